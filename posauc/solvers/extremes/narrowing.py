"""Tighten a box by the conditions of equilibrium, until nothing moves.

A bidder's utility falls as the next score rises, and so does its gain from passing another group.
So each condition lifts a low end or drops a high end. A bid meant for one gap may land higher when
gaps are narrow; it then counts at the worst of the places where it can land. On a box that is one
point, the conditions are exact. Each round of `narrow` has these steps:

    keep the groups in order, on levels that they can bid       _snap
    for each bidder:
        lift the scores that it would gain by passing           _deter
        lift the payments that it would envy, if that is asked  _prevent_envy
        drop its own price until it prefers to stay             _afford, _stay_tied
"""

from typing import NamedTuple

from posauc.auctions.actions import (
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
from posauc.auctions.arrays import AuctionArrays, price_paid
from posauc.auctions.bid_grid import BidGrid
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, step
from posauc.solvers.extremes.ranking import (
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
    PartialRanking,
    entry_level,
    is_settled,
    setters_at,
)
from posauc.solvers.extremes.space import Space
from posauc.solvers.result import PURE_TOLERANCE

_ROUNDS = 60
_ABOVE_ANY_PRICE = 1 << 30


class Verdict(NamedTuple):
    """The result of narrowing. If not `possible`, the ranking's `conflict` names the intervals."""

    possible: bool  # whether it may hold an equilibrium
    bidder: int  # the one that it cannot satisfy; UNPLACED if none, or if the levels cannot be bid


@inlined
def _failed(ranking: PartialRanking) -> bool:
    return ranking.conflict.failed[0] != 0


@inlined
def _blame(ranking: PartialRanking, tempting: int, adjacent: int) -> None:
    """Note the groups whose intervals are to blame if the next condition fails."""
    conflict = ranking.conflict
    conflict.tempting[0] = tempting
    conflict.adjacent[0] = adjacent
    conflict.pricing[0] = tempting


@inlined
def _tighten(ranking: PartialRanking, box: Ints, g: int, low: int, high: int) -> None:
    """Intersect group g's interval with [low, high], and note whether it moved or emptied."""
    if low > box[LOW, g] or high < box[HIGH, g]:
        low, high = max(low, box[LOW, g]), min(high, box[HIGH, g])
        if low <= high:
            box[LOW, g], box[HIGH, g] = low, high
            ranking.conflict.moved[0] = True
        elif not _failed(ranking):
            ranking.conflict.failed[0] = True
            ranking.conflict.emptied[0] = g


@inlined
def price_below(amount: float, clicks: float) -> int:
    """Return the greatest whole price at which `clicks` cost less than `amount`."""
    if amount > clicks * _ABOVE_ANY_PRICE:
        return _ABOVE_ANY_PRICE
    return -1 if amount <= 0 else int(amount / clicks * (1 - 2e-16))


@step
def bid_and_price(arrays: AuctionArrays, box: Ints, i: int, g: int, end: int) -> tuple[int, int]:
    """Return the least or the greatest bid of i in group g, and its price as last of that group."""
    grid = arrays.grid
    following = box[end, g + 1]
    action = max(last_action(grid, i, box[end, g]), grid.first[i])
    bid = bid_of(grid, i, action)
    if box[LOW, g] == box[HIGH, g] and box[LOW, g + 1] == box[HIGH, g + 1]:
        return bid, price_paid(arrays, i, action, following)
    price = min(second_price(grid, i, following), bid + arrays.markup)
    if end == LOW and arrays.lexicographic:
        price = min(price, bid)
    return bid, price


@inlined
def payment(arrays: AuctionArrays, ranking: PartialRanking, box: Ints, i: int, end: int) -> float:
    """Return the least or the greatest expected payment of the placed bidder i."""
    g = ranking.group_of[i]
    row = ranking.terms[g, i]
    (bid, price) = bid_and_price(arrays, box, i, g, end)
    return (row[CLICKS] - row[LAST_CLICKS]) * bid + row[LAST_CLICKS] * price


@step
def _held_by_rest(
    grid: BidGrid, space: Space, ranking: PartialRanking, low: int, high: int
) -> tuple[int, int]:
    """Return the least and greatest level in [low, high] that is 0 or an unplaced bidder's."""
    least, most = ABOVE_ANY_LEVEL if low else 0, 0
    for j in space.strongest:
        if space.top_level[j] < low or (least == low and min(space.top_level[j], high) <= most):
            break
        if ranking.group_of[j] == UNPLACED:
            ranking.state[WORK] += 1
            if least > low:
                least = min(least, level_of(grid, j, action_above(grid, j, low - 1)))
            action = last_action(grid, j, high)
            most = max(most, level_of(grid, j, action) if action >= grid.first[j] else 0)
    return least, most


@step
def shared_level(grid: BidGrid, work: Ints, members: Ints, level: int, limit: int, up: bool) -> int:
    """Return the first level from `level` towards `limit` that all `members` can bid.

    If there is none, return the level just past `limit`. Steps are counted in `work[WORK]`.
    """
    agreeing = k = 0
    period = tie_period(grid, members) if len(members) > 1 else 1
    while agreeing < len(members):
        if period > 1:
            level += (1 - level) % period if up else -((level - 1) % period)
        if level > limit if up else level < limit:
            break
        i = members[k]
        action = action_above(grid, i, level - 1) if up else last_action(grid, i, level)
        if not grid.first[i] <= action < grid.start[i + 1]:
            break
        held = level_of(grid, i, action)
        agreeing = agreeing + 1 if held == level else 1
        level = held
        k = k + 1 if k + 1 < len(members) else 0
        work[WORK] += 1
    if agreeing == len(members):
        return level
    return limit + 1 if up else limit - 1


@step
def _snap(arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints) -> None:
    """Keep the groups in order, with ends that their members can bid."""
    grid = arrays.grid
    groups = ranking.state[GROUPS]
    for g in range(groups):
        members = ranking.member[ranking.first[g] : ranking.first[g + 1]]
        high = shared_level(grid, ranking.state, members, box[HIGH, g], box[LOW, g], False)
        _tighten(ranking, box, g, 0, high)
        _tighten(ranking, box, g + 1, 0, box[HIGH, g] - 1)
    low, high = _held_by_rest(grid, space, ranking, box[LOW, groups], box[HIGH, groups])
    _tighten(ranking, box, groups, low, high)
    for g in range(groups - 1, -1, -1):
        members = ranking.member[ranking.first[g] : ranking.first[g + 1]]
        low = box[LOW, g + 1] + 1
        low = shared_level(grid, ranking.state, members, max(low, box[LOW, g]), box[HIGH, g], True)
        _tighten(ranking, box, g, low, ABOVE_ANY_LEVEL)


@inlined
def _alone_in(ranking: PartialRanking, i: int) -> int:
    """Return the group whose only member is i, which vanishes when i deviates; or else -1."""
    g = ranking.group_of[i]
    return g if g != UNPLACED and ranking.first[g + 1] == ranking.first[g] + 1 else -1


@inlined
def _landing_payoff(arrays: AuctionArrays, row: Floats, bid: int) -> float:
    """Return the least that `bid` earns in a tie with a group, or just above it."""
    payoff = row[GAP_WORTH] - row[GAP_CLICKS] * (bid + arrays.markup)
    if arrays.lexicographic:
        return payoff
    return min(payoff, row[WORTH] - row[CLICKS] * bid - row[LAST_CLICKS] * arrays.markup)


@inlined
def _last_tempting(arrays: AuctionArrays, row: Floats, need: float) -> int:
    """Return the highest bid whose `_landing_payoff` is above `need`."""
    bid = price_below(row[GAP_WORTH] - need, row[GAP_CLICKS]) - arrays.markup
    if arrays.lexicographic:
        return bid
    return min(bid, price_below(row[WORTH] - row[LAST_CLICKS] * arrays.markup - need, row[CLICKS]))


@inlined
def pass_group(
    arrays: AuctionArrays, ranking: PartialRanking, box: Ints, i: int, g: int, action: int
) -> float:
    """Return the least that i gets from `action`, which is above all of group g's interval."""
    grid = arrays.grid
    row = ranking.terms[g, i]
    vacated = _alone_in(ranking, i)
    if box[LOW, g] == box[HIGH, g]:
        price = price_paid(arrays, i, action, box[HIGH, g])
    else:
        price = second_price(grid, i, box[HIGH, g])
    payoff = row[GAP_WORTH] - row[GAP_CLICKS] * price
    for upper in range(g - 1, -1, -1):
        if upper != vacated:
            if box[LOW, upper] > level_of(grid, i, action):
                break
            bid = bid_of(grid, i, action)
            payoff = min(payoff, _landing_payoff(arrays, ranking.terms[upper, i], bid))
    return payoff


@step
def _join_group(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    box: Ints,
    i: int,
    g: int,
    need: float,
) -> float:
    """Return the least that i gets from tying with group g, whose level is known.

    Also lift the score that would price that tie, until it pays i at most `need`.
    """
    grid = arrays.grid
    row = ranking.terms[g, i]
    level = box[LOW, g]
    groups = ranking.state[GROUPS]
    action = last_action(grid, i, level)
    if action < grid.first[i] or level_of(grid, i, action) != level or ranking.group_of[i] == g:
        return 0.0
    bid = bid_of(grid, i, action)
    if g == groups:
        if ranking.first[groups] != arrays.slots or ranking.group_of[i] == UNPLACED:
            return 0.0
        chance = 1 / (setters_at(arrays, space, ranking, level) + 1)
        return chance * (row[GAP_WORTH] - row[GAP_CLICKS] * bid)
    following = g + 2 if g + 1 == _alone_in(ranking, i) else g + 1
    before_price = row[WORTH] - (row[CLICKS] - row[LAST_CLICKS]) * bid
    price = min(second_price(grid, i, box[HIGH, following]), bid + arrays.markup)
    if row[LAST_CLICKS] > 0:
        too_cheap = covered(grid, i, price_below(before_price - need, row[LAST_CLICKS]))
        ranking.conflict.pricing[0] = following
        _tighten(ranking, box, following, too_cheap + 1, ABOVE_ANY_LEVEL)
    return before_price - row[LAST_CLICKS] * price


@step
def _deter(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints, i: int, need: float
) -> float:
    """Lift each score until passing it pays i at most `need`. Return what i can get for sure."""
    grid = arrays.grid
    groups = ranking.state[GROUPS]
    vacated = _alone_in(ranking, i)
    safe = grid.start[i + 1] - 1  # Up to here, a bid that lands too high still tempts.
    secured = 0.0
    upper = -1
    for g in range(groups + 1):
        if g == vacated or space.top_level[i] < box[LOW, g]:
            continue
        ranking.state[WORK] += 2
        _blame(ranking, g, upper)
        row = ranking.terms[g, i]
        too_cheap = covered(grid, i, price_below(row[GAP_WORTH] - need, row[GAP_CLICKS]))
        if safe >= grid.first[i]:
            _tighten(ranking, box, g, min(too_cheap + 1, level_of(grid, i, safe)), ABOVE_ANY_LEVEL)
        action = action_above(grid, i, box[HIGH, g])
        if action < grid.start[i + 1]:
            if upper >= 0 and box[HIGH, g] <= too_cheap:  # Only a narrow gap keeps i out.
                _tighten(ranking, box, upper, 0, level_of(grid, i, action))
            secured = max(secured, pass_group(arrays, ranking, box, i, g, action))
        if box[LOW, g] == box[HIGH, g]:
            secured = max(secured, _join_group(arrays, space, ranking, box, i, g, need))
        if secured > need:
            _tighten(ranking, box, g, ABOVE_ANY_LEVEL, 0)
        if _failed(ranking):
            break
        if g < groups:
            tempting = grid.first[i] + _last_tempting(arrays, row, need) - grid.reserve[i]
            safe = min(safe, max(tempting, last_action(grid, i, box[LOW, g] - 1)))
        upper = g
    return secured


@step
def _afford(
    arrays: AuctionArrays, ranking: PartialRanking, box: Ints, i: int, limit: float
) -> None:
    """Drop i's own score and the next one, until its payment can be below `limit`."""
    grid = arrays.grid
    g = ranking.group_of[i]
    last = ranking.terms[g, i, LAST_CLICKS]
    at_bid = ranking.terms[g, i, CLICKS] - last
    bid, price = bid_and_price(arrays, box, i, g, LOW)
    most = price_below(limit - at_bid * bid, last)
    high = covered(grid, i, most)
    if arrays.markup and arrays.lexicographic and most >= bid:
        high = max(high, level_of_bid(grid, i, most) - 1)
    _tighten(ranking, box, g + 1, 0, high)
    _tighten(ranking, box, g, 0, level_of_bid(grid, i, price_below(limit - last * price, at_bid)))


@step
def _stay_tied(arrays: AuctionArrays, ranking: PartialRanking, box: Ints, i: int) -> None:
    """Narrow until i prefers its tie to a bid just under it, which is last at the same price."""
    grid = arrays.grid
    g = ranking.group_of[i]
    row = ranking.terms[g, i]
    size = ranking.first[g + 1] - ranking.first[g]
    at_bid = row[CLICKS] - row[LAST_CLICKS]
    saved = (size - 1) * row[LAST_CLICKS]
    lead = row[WORTH] - size * row[LAST_WORTH] + PURE_TOLERANCE * arrays.scale[i]
    most = price_below(lead + saved * second_price(grid, i, box[HIGH, g + 1]), at_bid)
    wedged = min(action_above(grid, i, box[HIGH, g + 1]), grid.start[i + 1] - 1)
    _tighten(ranking, box, g, 0, max(level_of_bid(grid, i, most), level_of(grid, i, wedged)))
    action = last_action(grid, i, box[LOW, g])
    if action > grid.first[i]:
        too_cheap = covered(grid, i, price_below(at_bid * bid_of(grid, i, action) - lead, saved))
        _tighten(
            ranking, box, g + 1, min(too_cheap + 1, level_of(grid, i, action - 1)), ABOVE_ANY_LEVEL
        )


@inlined
def group_worth(arrays: AuctionArrays, ranking: PartialRanking, i: int, g: int) -> float:
    """Return what the positions of group g are worth to i, on average."""
    worth = 0.0
    for p in range(ranking.first[g], min(ranking.first[g + 1], arrays.slots)):
        worth += arrays.position_clicks[i, p] * arrays.value[i, p]
    return worth / (ranking.first[g + 1] - ranking.first[g])


@step
def _prevent_envy(
    arrays: AuctionArrays, ranking: PartialRanking, box: Ints, i: int, need: float
) -> float:
    """Lift each payment until i does not envy it. Return the least that i must then earn."""
    grid = arrays.grid
    envied = 0.0
    for j in ranking.member[: ranking.first[ranking.state[GROUPS]]]:
        g = ranking.group_of[j]
        ranking.state[WORK] += 1
        worth = group_worth(arrays, ranking, i, g)
        if j == i or worth <= max(min(need, envied), 0.0):
            continue
        _blame(ranking, g, g + 1)
        last = ranking.terms[g, j, LAST_CLICKS]
        at_bid = ranking.terms[g, j, CLICKS] - last
        bid, price = bid_and_price(arrays, box, j, g, HIGH)
        envied = max(envied, worth - at_bid * bid - last * price)
        too_cheap = covered(grid, j, price_below(worth - need - at_bid * bid, last))
        too_low = level_of_bid(grid, j, price_below(worth - need - last * price, at_bid))
        _tighten(ranking, box, g + 1, too_cheap + 1, ABOVE_ANY_LEVEL)
        _tighten(
            ranking, box, g, ABOVE_ANY_LEVEL if envied > need else too_low + 1, ABOVE_ANY_LEVEL
        )
        if _failed(ranking):
            break
    return envied


@step
def _satisfy(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints, i: int, reaches: bool
) -> None:
    """Apply all of bidder i's conditions. `reaches` says whether it can bid enough for a slot."""
    g = ranking.group_of[i]
    tolerance = PURE_TOLERANCE * arrays.scale[i]
    if g != UNPLACED:
        most = ranking.terms[g, i, WORTH] - payment(arrays, ranking, box, i, LOW)
    else:
        most = 0.0 if is_settled(arrays, ranking, box) else ranking.best_open_payoff[i]
    least = -tolerance
    if reaches:
        ranking.secured[i] = _deter(arrays, space, ranking, box, i, most + tolerance)
        least += max(ranking.secured[i], ranking.assured[i])
    if space.envy_slack >= 0 and not _failed(ranking):
        envied = _prevent_envy(arrays, ranking, box, i, most + space.envy_slack)
        least = max(least, envied - space.envy_slack)
    if g != UNPLACED and not _failed(ranking):
        _afford(arrays, ranking, box, i, ranking.terms[g, i, WORTH] - least)
        if ranking.terms[g, i, LAST_CLICKS] > 0 and _alone_in(ranking, i) < 0:
            _stay_tied(arrays, ranking, box, i)


@step
def narrow(arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints) -> Verdict:
    """Narrow `box` in place, and return whether it may still hold an equilibrium."""
    ranking.conflict.failed[0] = False
    for _ in range(_ROUNDS):
        _snap(arrays, space, ranking, box)
        if _failed(ranking):
            return Verdict(False, UNPLACED)
        ranking.conflict.moved[0] = False
        # Any loser can envy a winner, even one that cannot outbid it.
        everyone = space.envy_slack >= 0 and is_settled(arrays, ranking, box)
        for i in space.strongest:
            reaches = space.top_level[i] >= entry_level(arrays, ranking, box)
            if not (reaches or everyone):
                break
            _satisfy(arrays, space, ranking, box, i, reaches)
            if _failed(ranking):
                return Verdict(False, i)
        if not ranking.conflict.moved[0]:
            break
    return Verdict(True, UNPLACED)
