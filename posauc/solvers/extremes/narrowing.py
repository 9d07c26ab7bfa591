"""Tighten a box by the conditions of equilibrium, until nothing moves.

A bidder's utility falls as the next score rises, and so does its gain from passing another group.
So each condition lifts a low end or drops a high end. A bid meant for one gap may land higher when
gaps are narrow; it then counts at the worst of the places where it can land. On a box that is one
point, the conditions are exact.
"""

from typing import NamedTuple

from posauc.auctions.contest import Contest, last_action, price_paid, second_price
from posauc.auctions.ladder import Ladder
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import firm, hot
from posauc.solvers.extremes.page import (
    CLICKS,
    GAP_CLICKS,
    GAP_WORTH,
    GROUPS,
    HIGH,
    LAST_CLICKS,
    LAST_WORTH,
    LOW,
    UNPLACED,
    WORK,
    WORTH,
    Page,
    entry_level,
    is_settled,
    setters_at,
)
from posauc.solvers.extremes.space import Space
from posauc.solvers.result import PURE_TOLERANCE

_ROUNDS = 60
_FAR = 1 << 30


class Verdict(NamedTuple):
    """If a box is not `possible`, the page's trace names the intervals involved."""

    possible: bool  # whether it may hold an equilibrium
    bidder: int  # the one that it cannot satisfy; UNPLACED if none, or if the levels cannot be bid


@hot
def _failed(page: Page) -> bool:
    return page.trace.failed[0] != 0


@hot
def _suspect(page: Page, tempting: int, adjacent: int) -> None:
    trace = page.trace
    trace.tempting[0], trace.adjacent[0], trace.pricing[0] = tempting, adjacent, tempting


@hot
def _tighten(page: Page, box: Ints, g: int, low: int, high: int) -> None:
    if low > box[LOW, g] or high < box[HIGH, g]:
        low, high = max(low, box[LOW, g]), min(high, box[HIGH, g])
        if low <= high:
            box[LOW, g], box[HIGH, g] = low, high
            page.trace.moved[0] = True
        elif not _failed(page):
            page.trace.failed[0], page.trace.emptied[0] = True, g


@hot
def _below(amount: float, clicks: float) -> int:
    """The greatest whole price at which `clicks` cost less than `amount`."""
    if amount > clicks * _FAR:
        return _FAR
    return -1 if amount <= 0 else int(amount / clicks * (1 - 2e-16))


@hot
def level_of_bid(ladder: Ladder, i: int, bid: int) -> int:
    """Of i's highest bid up to `bid`; 0 if that takes no part."""
    action = min(ladder.first[i] + bid - ladder.reserve[i], ladder.start[i + 1] - 1)
    return ladder.level[action] if action >= ladder.first[i] else 0


@hot
def _covered(ladder: Ladder, i: int, price: int) -> int:
    """The highest next level at which i's second price is at most `price`, or -1."""
    action = ladder.first[i] + price - ladder.reserve[i]
    if action >= ladder.start[i + 1]:
        return _FAR
    return ladder.covers[action] if action >= ladder.first[i] else -1


@hot
def action_above(ladder: Ladder, i: int, level: int) -> int:
    return max(last_action(ladder, i, level) + 1, ladder.first[i])


@firm
def own_prices(contest: Contest, box: Ints, i: int, g: int, end: int) -> tuple[int, int]:
    """The least or the greatest bid and last-of-tie price of i, a member of group g."""
    ladder, following = contest.ladder, box[end, g + 1]
    action = max(last_action(ladder, i, box[end, g]), ladder.first[i])
    bid = ladder.bid[action]
    if box[LOW, g] == box[HIGH, g] and box[LOW, g + 1] == box[HIGH, g + 1]:
        return bid, price_paid(contest, i, action, following)
    price = min(second_price(ladder, i, following), bid + contest.markup)
    return bid, min(price, bid) if end == LOW and contest.lexicographic else price


@hot
def payment(contest: Contest, page: Page, box: Ints, i: int, end: int) -> float:
    g = page.group_of[i]
    row, (bid, price) = page.terms[g, i], own_prices(contest, box, i, g, end)
    return (row[CLICKS] - row[LAST_CLICKS]) * bid + row[LAST_CLICKS] * price


@hot
def _held_by_rest(space: Space, page: Page, level: int) -> bool:
    for j in space.holder[space.holder_start[level] : space.holder_start[level + 1]]:
        if page.group_of[j] == UNPLACED:
            return True
    return level == 0


@firm
def shared_level(
    ladder: Ladder, page: Page, members: Ints, level: int, limit: int, up: bool
) -> int:
    """The first level from `level` towards `limit` that all `members` hold; if none, one past."""
    agreeing = k = 0
    while agreeing < len(members) and (level <= limit if up else level >= limit):
        i = members[k]
        action = action_above(ladder, i, level - 1) if up else last_action(ladder, i, level)
        if not ladder.first[i] <= action < ladder.start[i + 1]:
            return limit + 1 if up else limit - 1
        agreeing = agreeing + 1 if ladder.level[action] == level else 1
        level, k = ladder.level[action], k + 1 if k + 1 < len(members) else 0
        page.state[WORK] += 1
    return level


@firm
def _snap(contest: Contest, space: Space, page: Page, box: Ints) -> None:
    """Keep the groups in order, with ends that their members can bid."""
    ladder, groups = contest.ladder, page.state[GROUPS]
    for g in range(groups):
        members = page.member[page.first[g] : page.first[g + 1]]
        _tighten(
            page, box, g, 0, shared_level(ladder, page, members, box[HIGH, g], box[LOW, g], False)
        )
        _tighten(page, box, g + 1, 0, box[HIGH, g] - 1)
    low, high = box[LOW, groups], box[HIGH, groups]
    while low <= high and not _held_by_rest(space, page, low):
        low += 1
    while low < high and not _held_by_rest(space, page, high):
        high -= 1
    page.state[WORK] += (low - box[LOW, groups] + box[HIGH, groups] - high) >> 3
    _tighten(page, box, groups, low, high)
    for g in range(groups - 1, -1, -1):
        members, low = page.member[page.first[g] : page.first[g + 1]], box[LOW, g + 1] + 1
        low = shared_level(ladder, page, members, max(low, box[LOW, g]), box[HIGH, g], True)
        _tighten(page, box, g, low, _FAR)


@hot
def _alone_in(page: Page, i: int) -> int:
    """The group whose only member is i, which i's deviations pass over; else -1."""
    g = page.group_of[i]
    return g if g != UNPLACED and page.first[g + 1] == page.first[g] + 1 else -1


@hot
def _landing(contest: Contest, row: Floats, bid: int) -> float:
    """The least that `bid` pays in a tie with a group, or just above it."""
    payoff = row[GAP_WORTH] - row[GAP_CLICKS] * (bid + contest.markup)
    if contest.lexicographic:
        return payoff
    return min(payoff, row[WORTH] - row[CLICKS] * bid - row[LAST_CLICKS] * contest.markup)


@hot
def _last_tempting(contest: Contest, row: Floats, need: float) -> int:
    """The highest bid whose `_landing` is above `need`."""
    bid = _below(row[GAP_WORTH] - need, row[GAP_CLICKS]) - contest.markup
    if contest.lexicographic:
        return bid
    return min(bid, _below(row[WORTH] - row[LAST_CLICKS] * contest.markup - need, row[CLICKS]))


@hot
def pass_group(contest: Contest, page: Page, box: Ints, i: int, g: int, action: int) -> float:
    """The least that i gets from `action`, which is above all of group g's interval."""
    ladder, row, own = contest.ladder, page.terms[g, i], _alone_in(page, i)
    if box[LOW, g] == box[HIGH, g]:
        price = price_paid(contest, i, action, box[HIGH, g])
    else:
        price = second_price(ladder, i, box[HIGH, g])
    payoff = row[GAP_WORTH] - row[GAP_CLICKS] * price
    for upper in range(g - 1, -1, -1):
        if upper != own:
            if box[LOW, upper] > ladder.level[action]:
                break
            payoff = min(payoff, _landing(contest, page.terms[upper, i], ladder.bid[action]))
    return payoff


@firm
def _join_group(
    contest: Contest, space: Space, page: Page, box: Ints, i: int, g: int, need: float
) -> float:
    """The least that i gets from tying with group g, whose level is known."""
    ladder, row, level, groups = contest.ladder, page.terms[g, i], box[LOW, g], page.state[GROUPS]
    action = last_action(ladder, i, level)
    if action < ladder.first[i] or ladder.level[action] != level or page.group_of[i] == g:
        return 0.0
    if g == groups:
        if page.first[groups] != contest.slots or page.group_of[i] == UNPLACED:
            return 0.0
        chance = 1 / (setters_at(contest, space, page, level) + 1)
        return chance * (row[GAP_WORTH] - row[GAP_CLICKS] * ladder.bid[action])
    following = g + 2 if g + 1 == _alone_in(page, i) else g + 1
    before_price = row[WORTH] - (row[CLICKS] - row[LAST_CLICKS]) * ladder.bid[action]
    price = min(second_price(ladder, i, box[HIGH, following]), ladder.bid[action] + contest.markup)
    if row[LAST_CLICKS] > 0:
        too_cheap = _covered(ladder, i, _below(before_price - need, row[LAST_CLICKS]))
        page.trace.pricing[0] = following
        _tighten(page, box, following, too_cheap + 1, _FAR)
    return before_price - row[LAST_CLICKS] * price


@firm
def _deter(contest: Contest, space: Space, page: Page, box: Ints, i: int, need: float) -> float:
    """Lift each score until passing it pays i at most `need`. Returns what i can get for sure."""
    ladder, groups, own = contest.ladder, page.state[GROUPS], _alone_in(page, i)
    safe = ladder.start[i + 1] - 1  # Up to here, a bid that lands too high still tempts.
    secured, upper = 0.0, -1
    for g in range(groups + 1):
        if g == own or space.top_level[i] < box[LOW, g]:
            continue
        page.state[WORK] += 2
        _suspect(page, g, upper)
        row = page.terms[g, i]
        too_cheap = _covered(ladder, i, _below(row[GAP_WORTH] - need, row[GAP_CLICKS]))
        if safe >= ladder.first[i]:
            _tighten(page, box, g, min(too_cheap + 1, ladder.level[safe]), _FAR)
        action = action_above(ladder, i, box[HIGH, g])
        if action < ladder.start[i + 1]:
            if upper >= 0 and box[HIGH, g] <= too_cheap:  # Only a narrow gap keeps i out.
                _tighten(page, box, upper, 0, ladder.level[action])
            secured = max(secured, pass_group(contest, page, box, i, g, action))
        if box[LOW, g] == box[HIGH, g]:
            secured = max(secured, _join_group(contest, space, page, box, i, g, need))
        if secured > need:
            _tighten(page, box, g, _FAR, 0)
        if _failed(page):
            break
        if g < groups:
            tempting = ladder.first[i] + _last_tempting(contest, row, need) - ladder.reserve[i]
            safe = min(safe, max(tempting, last_action(ladder, i, box[LOW, g] - 1)))
        upper = g
    return secured


@firm
def _afford(contest: Contest, page: Page, box: Ints, i: int, limit: float) -> None:
    """Drop i's own score and the next one, until its payment can be below `limit`."""
    ladder, g = contest.ladder, page.group_of[i]
    last = page.terms[g, i, LAST_CLICKS]
    at_bid = page.terms[g, i, CLICKS] - last
    bid, price = own_prices(contest, box, i, g, LOW)
    most = _below(limit - at_bid * bid, last)
    high = _covered(ladder, i, most)
    if contest.markup and contest.lexicographic and most >= bid:
        high = max(high, level_of_bid(ladder, i, most) - 1)
    _tighten(page, box, g + 1, 0, high)
    _tighten(page, box, g, 0, level_of_bid(ladder, i, _below(limit - last * price, at_bid)))


@firm
def _stay_tied(contest: Contest, page: Page, box: Ints, i: int) -> None:
    """A member of a tie could bid just under it, and be last at the same price."""
    ladder, g = contest.ladder, page.group_of[i]
    row, size = page.terms[g, i], page.first[g + 1] - page.first[g]
    at_bid, saved = row[CLICKS] - row[LAST_CLICKS], (size - 1) * row[LAST_CLICKS]
    lead = row[WORTH] - size * row[LAST_WORTH] + PURE_TOLERANCE * contest.scale[i]
    most = _below(lead + saved * second_price(ladder, i, box[HIGH, g + 1]), at_bid)
    wedged = min(action_above(ladder, i, box[HIGH, g + 1]), ladder.start[i + 1] - 1)
    _tighten(page, box, g, 0, max(level_of_bid(ladder, i, most), ladder.level[wedged]))
    action = last_action(ladder, i, box[LOW, g])
    if action > ladder.first[i]:
        too_cheap = _covered(ladder, i, _below(at_bid * ladder.bid[action] - lead, saved))
        _tighten(page, box, g + 1, min(too_cheap + 1, ladder.level[action - 1]), _FAR)


@hot
def group_worth(contest: Contest, page: Page, i: int, g: int) -> float:
    """What the positions of group g are worth to i, on average."""
    worth = 0.0
    for p in range(page.first[g], min(page.first[g + 1], contest.slots)):
        worth += contest.position_clicks[i, p] * contest.value[i, p]
    return worth / (page.first[g + 1] - page.first[g])


@firm
def _spare_envy(contest: Contest, page: Page, box: Ints, i: int, need: float) -> float:
    """Lift each payment until i does not envy it. Returns the least that i must then earn."""
    ladder, envied = contest.ladder, 0.0
    for j in page.member[: page.first[page.state[GROUPS]]]:
        g = page.group_of[j]
        page.state[WORK] += 1
        worth = group_worth(contest, page, i, g)
        if j == i or worth <= max(min(need, envied), 0.0):
            continue
        _suspect(page, g, g + 1)
        last = page.terms[g, j, LAST_CLICKS]
        at_bid = page.terms[g, j, CLICKS] - last
        bid, price = own_prices(contest, box, j, g, HIGH)
        envied = max(envied, worth - at_bid * bid - last * price)
        too_cheap = _covered(ladder, j, _below(worth - need - at_bid * bid, last))
        too_low = level_of_bid(ladder, j, _below(worth - need - last * price, at_bid))
        _tighten(page, box, g + 1, too_cheap + 1, _FAR)
        _tighten(page, box, g, _FAR if envied > need else too_low + 1, _FAR)
        if _failed(page):
            break
    return envied


@firm
def _satisfy(contest: Contest, space: Space, page: Page, box: Ints, i: int, reaches: bool) -> None:
    g, tolerance = page.group_of[i], PURE_TOLERANCE * contest.scale[i]
    if g != UNPLACED:
        most = page.terms[g, i, WORTH] - payment(contest, page, box, i, LOW)
    else:
        most = 0.0 if is_settled(contest, page, box) else page.hope[i]
    least = -tolerance
    if reaches:
        page.secured[i] = _deter(contest, space, page, box, i, most + tolerance)
        least += page.secured[i]
    if space.envy_slack >= 0 and not _failed(page):
        envied = _spare_envy(contest, page, box, i, most + space.envy_slack)
        least = max(least, envied - space.envy_slack)
    if g != UNPLACED and not _failed(page):
        _afford(contest, page, box, i, page.terms[g, i, WORTH] - least)
        if page.terms[g, i, LAST_CLICKS] > 0 and _alone_in(page, i) < 0:
            _stay_tied(contest, page, box, i)


@firm
def narrow(contest: Contest, space: Space, page: Page, box: Ints) -> Verdict:
    page.trace.failed[0] = False
    for _ in range(_ROUNDS):
        _snap(contest, space, page, box)
        if _failed(page):
            return Verdict(False, UNPLACED)
        page.trace.moved[0] = False
        # Any loser can envy a winner, even one that cannot outbid it.
        everyone = space.envy_slack >= 0 and is_settled(contest, page, box)
        for i in space.strongest:
            reaches = space.top_level[i] >= entry_level(contest, page, box)
            if not (reaches or everyone):
                break
            _satisfy(contest, space, page, box, i, reaches)
            if _failed(page):
                return Verdict(False, i)
        if not page.trace.moved[0]:
            break
    return Verdict(True, UNPLACED)
