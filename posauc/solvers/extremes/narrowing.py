"""Tighten a box by the conditions of equilibrium, until nothing moves.

A bidder's utility falls as the next score rises, and so does its gain from passing another group.
So each condition lifts a low end or drops a high end. A bid meant for one gap may land higher when
gaps are narrow; it then counts at the worst of the places where it can land. On a box that is one
point, the conditions are exact.
"""

from typing import NamedTuple

from posauc.auctions.contest import Contest, price_paid
from posauc.auctions.ladder import Ladder
from posauc.auctions.rungs import (
    ABOVE_ANY_LEVEL,
    action_above,
    bid_of,
    covered,
    last_action,
    level_of,
    level_of_bid,
    second_price,
    tie_period,
)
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
_FAR, _DEAR = ABOVE_ANY_LEVEL, 1 << 30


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
def price_below(amount: float, clicks: float) -> int:
    """The greatest whole price at which `clicks` cost less than `amount`."""
    if amount > clicks * _DEAR:
        return _DEAR
    return -1 if amount <= 0 else int(amount / clicks * (1 - 2e-16))


@firm
def own_prices(contest: Contest, box: Ints, i: int, g: int, end: int) -> tuple[int, int]:
    """The least or the greatest bid and last-of-tie price of i, a member of group g."""
    ladder, following = contest.ladder, box[end, g + 1]
    action = max(last_action(ladder, i, box[end, g]), ladder.first[i])
    bid = bid_of(ladder, i, action)
    if box[LOW, g] == box[HIGH, g] and box[LOW, g + 1] == box[HIGH, g + 1]:
        return bid, price_paid(contest, i, action, following)
    price = min(second_price(ladder, i, following), bid + contest.markup)
    return bid, min(price, bid) if end == LOW and contest.lexicographic else price


@hot
def payment(contest: Contest, page: Page, box: Ints, i: int, end: int) -> float:
    g = page.group_of[i]
    row, (bid, price) = page.terms[g, i], own_prices(contest, box, i, g, end)
    return (row[CLICKS] - row[LAST_CLICKS]) * bid + row[LAST_CLICKS] * price


@firm
def _held_by_rest(ladder: Ladder, space: Space, page: Page, low: int, high: int) -> tuple[int, int]:
    """The least and the greatest level from `low` to `high` that is 0 or an unplaced bidder's."""
    least, most = _FAR if low else 0, 0
    for j in space.strongest:
        if space.top_level[j] < low or (least == low and min(space.top_level[j], high) <= most):
            break
        if page.group_of[j] == UNPLACED:
            page.state[WORK] += 1
            if least > low:
                least = min(least, level_of(ladder, j, action_above(ladder, j, low - 1)))
            action = last_action(ladder, j, high)
            most = max(most, level_of(ladder, j, action) if action >= ladder.first[j] else 0)
    return least, most


@firm
def shared_level(
    ladder: Ladder, work: Ints, members: Ints, level: int, limit: int, up: bool
) -> int:
    """The first level from `level` towards `limit` that all `members` hold; if none, one past.

    It counts its steps in `work[WORK]`.
    """
    agreeing = k = 0
    period = tie_period(ladder, members) if len(members) > 1 else 1
    while agreeing < len(members):
        if period > 1:
            level += (1 - level) % period if up else -((level - 1) % period)
        if level > limit if up else level < limit:
            break
        i = members[k]
        action = action_above(ladder, i, level - 1) if up else last_action(ladder, i, level)
        if not ladder.first[i] <= action < ladder.start[i + 1]:
            break
        found = level_of(ladder, i, action)
        agreeing = agreeing + 1 if found == level else 1
        level, k = found, k + 1 if k + 1 < len(members) else 0
        work[WORK] += 1
    return level if agreeing == len(members) else limit + 1 if up else limit - 1


@firm
def _snap(contest: Contest, space: Space, page: Page, box: Ints) -> None:
    """Keep the groups in order, with ends that their members can bid."""
    ladder, groups = contest.ladder, page.state[GROUPS]
    for g in range(groups):
        members = page.member[page.first[g] : page.first[g + 1]]
        _tighten(
            page,
            box,
            g,
            0,
            shared_level(ladder, page.state, members, box[HIGH, g], box[LOW, g], False),
        )
        _tighten(page, box, g + 1, 0, box[HIGH, g] - 1)
    low, high = _held_by_rest(ladder, space, page, box[LOW, groups], box[HIGH, groups])
    _tighten(page, box, groups, low, high)
    for g in range(groups - 1, -1, -1):
        members, low = page.member[page.first[g] : page.first[g + 1]], box[LOW, g + 1] + 1
        low = shared_level(ladder, page.state, members, max(low, box[LOW, g]), box[HIGH, g], True)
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
    bid = price_below(row[GAP_WORTH] - need, row[GAP_CLICKS]) - contest.markup
    if contest.lexicographic:
        return bid
    return min(bid, price_below(row[WORTH] - row[LAST_CLICKS] * contest.markup - need, row[CLICKS]))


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
            if box[LOW, upper] > level_of(ladder, i, action):
                break
            payoff = min(payoff, _landing(contest, page.terms[upper, i], bid_of(ladder, i, action)))
    return payoff


@firm
def _join_group(
    contest: Contest, space: Space, page: Page, box: Ints, i: int, g: int, need: float
) -> float:
    """The least that i gets from tying with group g, whose level is known."""
    ladder, row, level, groups = contest.ladder, page.terms[g, i], box[LOW, g], page.state[GROUPS]
    action = last_action(ladder, i, level)
    if action < ladder.first[i] or level_of(ladder, i, action) != level or page.group_of[i] == g:
        return 0.0
    if g == groups:
        if page.first[groups] != contest.slots or page.group_of[i] == UNPLACED:
            return 0.0
        chance = 1 / (setters_at(contest, space, page, level) + 1)
        return chance * (row[GAP_WORTH] - row[GAP_CLICKS] * bid_of(ladder, i, action))
    following = g + 2 if g + 1 == _alone_in(page, i) else g + 1
    before_price = row[WORTH] - (row[CLICKS] - row[LAST_CLICKS]) * bid_of(ladder, i, action)
    price = min(
        second_price(ladder, i, box[HIGH, following]), bid_of(ladder, i, action) + contest.markup
    )
    if row[LAST_CLICKS] > 0:
        too_cheap = covered(ladder, i, price_below(before_price - need, row[LAST_CLICKS]))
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
        too_cheap = covered(ladder, i, price_below(row[GAP_WORTH] - need, row[GAP_CLICKS]))
        if safe >= ladder.first[i]:
            _tighten(page, box, g, min(too_cheap + 1, level_of(ladder, i, safe)), _FAR)
        action = action_above(ladder, i, box[HIGH, g])
        if action < ladder.start[i + 1]:
            if upper >= 0 and box[HIGH, g] <= too_cheap:  # Only a narrow gap keeps i out.
                _tighten(page, box, upper, 0, level_of(ladder, i, action))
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
    most = price_below(limit - at_bid * bid, last)
    high = covered(ladder, i, most)
    if contest.markup and contest.lexicographic and most >= bid:
        high = max(high, level_of_bid(ladder, i, most) - 1)
    _tighten(page, box, g + 1, 0, high)
    _tighten(page, box, g, 0, level_of_bid(ladder, i, price_below(limit - last * price, at_bid)))


@firm
def _stay_tied(contest: Contest, page: Page, box: Ints, i: int) -> None:
    """A member of a tie could bid just under it, and be last at the same price."""
    ladder, g = contest.ladder, page.group_of[i]
    row, size = page.terms[g, i], page.first[g + 1] - page.first[g]
    at_bid, saved = row[CLICKS] - row[LAST_CLICKS], (size - 1) * row[LAST_CLICKS]
    lead = row[WORTH] - size * row[LAST_WORTH] + PURE_TOLERANCE * contest.scale[i]
    most = price_below(lead + saved * second_price(ladder, i, box[HIGH, g + 1]), at_bid)
    wedged = min(action_above(ladder, i, box[HIGH, g + 1]), ladder.start[i + 1] - 1)
    _tighten(page, box, g, 0, max(level_of_bid(ladder, i, most), level_of(ladder, i, wedged)))
    action = last_action(ladder, i, box[LOW, g])
    if action > ladder.first[i]:
        too_cheap = covered(
            ladder, i, price_below(at_bid * bid_of(ladder, i, action) - lead, saved)
        )
        _tighten(page, box, g + 1, min(too_cheap + 1, level_of(ladder, i, action - 1)), _FAR)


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
        too_cheap = covered(ladder, j, price_below(worth - need - at_bid * bid, last))
        too_low = level_of_bid(ladder, j, price_below(worth - need - last * price, at_bid))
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
        least += max(page.secured[i], page.assured[i])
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
