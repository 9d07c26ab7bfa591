"""Measure the total value, payment, clicks and envy of pure and mixed profiles.

Neighbours in a list of pure equilibria differ only in their top positions. So a `Ranking` keeps,
for each position, the sums over the ads from there down. For the next profile, the changed bids are
moved to their places, and only the positions above the lowest change are added up again. A profile
in which a shown ad ties is measured bidder by bidder instead.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, at, rivals_of, serve, serve_last
from posauc.agg.by_profile import ProfileGame
from posauc.agg.called import CalledGame
from posauc.agg.games import AnyAuction
from posauc.agg.outcomes import expected
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.profile import outcome_of
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel

# Tabulating a large auction pays from this many profiles on.
_FEW = 5_000
# The columns of `Ranking.sums`. From BEST on there is one for each bidder, which holds the most
# that it would gain from any ad's slot at that ad's payment.
SUM_VALUE, SUM_PAYMENT, SUM_CLICKS, SUM_TIES, BEST = range(5)


class Ranking(NamedTuple):
    """A profile's ads by position, with one more entry that marks the end."""

    bidder: Ints
    action: Ints  # the bidder's own number for it
    level: Ints
    above: Ints  # the set of bidders above, as a bit mask
    sums: Floats  # over this position and those below
    worth: Floats  # [position, bidder]


def new_ranking(worth: Floats) -> Ranking:
    """Return a ranking that matches no profile, so that the first is measured in full."""
    n = len(worth)
    action, level, above = np.zeros((3, n + 1), np.int64)
    action[:] = -1
    above[n] = (1 << n) - 1
    sums = np.zeros((n + 1, BEST + n))
    sums[n, BEST:] = -np.inf
    return Ranking(np.arange(n), action, level, above, sums, worth.T.copy())


@inlined
def _rank(game: PayoffTables, ranking: Ranking, actions: Array, row: int) -> int:
    """Sink each changed bid to its place, and return how many of the top positions changed."""
    bidder, action, level = ranking.bidder, ranking.action, ranking.level
    changed = len(bidder)
    while changed and actions[at(bidder[at(changed - 1)]), row] == action[at(changed - 1)]:
        changed -= 1
    for position in range(changed - 1, -1, -1):
        i = bidder[at(position)]
        place = position
        new_action = np.int64(actions[at(i), row])
        height = game.level[at(game.start[at(i)] + new_action)]
        while height < level[at(place + 1)]:
            here, below = at(place), at(place + 1)
            bidder[here], action[here], level[here] = bidder[below], action[below], level[below]
            place += 1
        bidder[at(place)], action[at(place)], level[at(place)] = i, new_action, height
        changed = max(changed, place + 1)
    return changed


@inlined
def _add_position(game: PayoffTables, ranking: Ranking, position: int) -> None:
    """Add the ad at `position` to the sums over those below it."""
    here, below = at(position), at(position + 1)
    sums = ranking.sums
    i = ranking.bidder[here]
    level, next_level = ranking.level[here], ranking.level[below]
    above = ranking.above[here] = ranking.above[below] ^ (1 << i)
    action = game.start[at(i)] + ranking.action[here]
    shown = 1.0 if level else 0.0
    served = serve_last(game, at(i), action, above, next_level)
    payment = shown * served.payment
    tied = 0 < level == next_level and position < game.slots
    sums[here, SUM_VALUE] = sums[below, SUM_VALUE] + shown * served.value
    sums[here, SUM_PAYMENT] = sums[below, SUM_PAYMENT] + payment
    sums[here, SUM_CLICKS] = sums[below, SUM_CLICKS] + shown * served.clicks
    sums[here, SUM_TIES] = sums[below, SUM_TIES] + tied
    if not game.externalities:
        for j in range(len(ranking.bidder)):  # One who stays out can be envied too.
            envied = shown * ranking.worth[here, at(j)] - payment
            best = sums[below, at(BEST + j)]
            sums[here, at(BEST + j)] = envied if envied > best else best


@inlined
def end_ranking_at(ranking: Ranking, bidders: int, count: int) -> None:
    """Restrict the sums to the top `count` positions, which the set `bidders` holds."""
    ranking.above[count] = bidders
    for column in range(ranking.sums.shape[1]):
        ranking.sums[count, column] = ranking.sums[-1, column]
    for position in range(len(ranking.action)):
        ranking.action[position] = -1


@inlined
def add_up(game: PayoffTables, ranking: Ranking, actions: Array, row: int, count: int) -> None:
    """Update the sums of the top `count` positions for one row of `actions[bidder, row]`."""
    for position in range(min(_rank(game, ranking, actions, row), count) - 1, -1, -1):
        _add_position(game, ranking, position)


@inlined
def envy_of(best: float, value: float, payment: float) -> float:
    """Return the envy, given the sum of each bidder's `best` gain. Rounding errors count as 0."""
    envy = best - (value - payment)
    return envy if envy > 1e-14 * (abs(best) + payment) else 0.0


@inlined
def _set_totals(
    game: PayoffTables, ranking: Ranking, actions: Array, row: int, out: Floats
) -> bool:
    """Write one row's totals to `out[total, row]`, or return False if a shown ad ties."""
    add_up(game, ranking, actions, row, len(ranking.bidder))
    sums = ranking.sums[0]
    if sums[SUM_TIES]:
        return False
    out[0, row], out[1, row], out[2, row] = sums[SUM_VALUE], sums[SUM_PAYMENT], sums[SUM_CLICKS]
    if not game.externalities:
        best = 0.0
        for j in range(len(ranking.bidder)):
            best += sums[at(BEST + j)]
        out[3, row] = envy_of(best, sums[SUM_VALUE], sums[SUM_PAYMENT])
    return True


class RowOutcome(NamedTuple):
    """The outcome of a profile with ties, by bidder."""

    level: Ints
    first: Ints  # the positions that it is equally likely to get are first .. first + places - 1
    places: Ints
    payment: Floats
    utility: Floats


def new_outcome(n: int) -> RowOutcome:
    return RowOutcome(*np.zeros((3, n), np.int64), *np.zeros((2, n)))


@inlined
def enter(game: PayoffTables, outcome: RowOutcome, i: int, action: int) -> tuple[float, float]:
    """Fill in bidder i's outcome, and return its expected (value, clicks)."""
    rivals = rivals_of(outcome.level, i, outcome.level[i])
    value, clicks, payment = serve(game, i, action, rivals)
    outcome.first[i] = game.set_size[rivals.above]
    outcome.places[i] = game.set_size[rivals.tied] + 1 if outcome.level[i] else 0
    outcome.payment[i], outcome.utility[i] = payment, value - payment
    return value, clicks


@inlined
def in_place_of(worth: Floats, outcome: RowOutcome, i: int, j: int) -> float:
    """Return bidder i's utility from j's lottery over positions, at j's payment."""
    value = worth[i, outcome.first[j]] if outcome.places[j] else 0.0
    if outcome.places[j] > 1:
        for position in range(outcome.first[j] + 1, outcome.first[j] + outcome.places[j]):
            value += worth[i, position]
        value /= outcome.places[j]
    return value - outcome.payment[j]


@inlined
def _envy(worth: Floats, outcome: RowOutcome) -> float:
    """Return the sum over bidders of the most that each would gain in another's place."""
    total = 0.0
    for i in range(len(worth)):
        most = 0.0
        for j in range(len(worth)):
            if j != i:
                most = max(most, in_place_of(worth, outcome, i, j) - outcome.utility[i])
        total += most
    return total


@kernel
def _pure_totals(
    game: PayoffTables,
    actions: Array,
    worth: Floats,
    outcome: RowOutcome,
    ranking: Ranking,
    out: Floats,
) -> None:
    """Fill `out[total, profile]` for the profiles in `actions[bidder, profile]`."""
    n = len(game.scale)
    for row in range(actions.shape[1]):
        if _set_totals(game, ranking, actions, row, out):
            continue
        for i in range(n):
            outcome.level[i] = game.level[game.start[i] + actions[i, row]]
        for i in range(n):
            value, clicks = enter(game, outcome, i, game.start[i] + actions[i, row])
            out[0, row] += value
            out[1, row] += outcome.payment[i]
            out[2, row] += clicks
        if not game.externalities:
            out[3, row] = _envy(worth, outcome)


@kernel
def _envies(worth: Floats, served: Floats, out: Floats) -> None:
    """Add each profile's envy to `out`, from a tabulated game's `served[profile, bidder]`."""
    for row in range(len(served)):
        for i in range(len(worth)):
            most = current = 0.0
            for j in range(len(worth)):
                gain = -served[row, j, PAYMENT]
                for position in range(worth.shape[1]):
                    gain += worth[i, position] * served[row, j, UTILITY + 1 + position]
                most = gain if j == 0 else max(most, gain)
                current = gain if j == i else current
            out[row] += most - current


def has_envy(auction: AnyAuction) -> bool:
    """Return whether envy is defined, which it is not with externalities or broad match."""
    return not (auction.setting.has_externalities or len(getattr(auction, "shares", ())) > 1)


def position_worth(auction: AnyAuction) -> Floats:
    """Return what each slot is worth to each bidder, by [bidder, slot], without externalities."""
    setting = auction.setting
    worth = setting.slot_clicks() * setting.value
    # An outcome function may leave a slot empty, and fill a later one.
    return worth if isinstance(auction, ProfileGame | CalledGame) else worth[:, : setting.bidders]


def mixed_totals(auction: AnyAuction, profile: Floats) -> list[float]:
    """Return the expected value, payment and clicks of a mixed profile, and its envy."""
    clicks, value, payment, lottery = expected(auction, profile)
    gain = position_worth(auction) @ lottery.T - payment
    envy = 0.0 if not has_envy(auction) else (gain.max(axis=1) - gain.diagonal()).sum()
    return [value.sum(), payment.sum(), clicks.sum(), envy]


def _tabulated_totals(auction: TabulatedGame, actions: Array) -> Floats:
    served = auction.served(actions)
    out = np.zeros((4, len(actions)))
    over_queries = served[:, 0] if served.shape[1] == 1 else served.sum(axis=1)
    out[:3] = np.einsum("pic->cp", over_queries[..., :UTILITY])[[VALUE, PAYMENT, CLICKS]]
    if has_envy(auction):
        _envies(np.ascontiguousarray(position_worth(auction)), over_queries, out[3])
    return out


def totals(auction: AnyAuction, actions: Array, mixed: list[Floats]) -> Floats:
    """Return the total value, payment, clicks and envy, by [total, profile].

    The profiles are the rows of `actions`, and then those in `mixed`.
    Envy is 0 where there are externalities, for which it is not defined.
    """
    out = np.zeros((4, len(actions) + len(mixed)))
    if isinstance(auction, TabulatedGame):
        for first in range(0, len(actions), _FEW):
            block = actions[first : first + _FEW]
            out[:, first : first + len(block)] = _tabulated_totals(auction, block)
    elif auction.large and (len(actions) < _FEW or not auction.small):
        for column, row in enumerate(actions):
            out[:, column] = outcome_of(auction.arrays, row)[1]
    elif len(actions):
        game = auction.tables
        outcome = new_outcome(auction.setting.bidders)
        columns = np.ascontiguousarray(actions.T, np.uint16)
        worth = game.position_clicks * game.value
        _pure_totals(game, columns, worth, outcome, new_ranking(worth), out)
    for column, profile in enumerate(mixed, len(actions)):
        out[:, column] = mixed_totals(auction, profile)
    return out
