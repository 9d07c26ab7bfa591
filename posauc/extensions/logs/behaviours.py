"""Compute the likelihood of a bidder's bids under each behaviour, at each of a grid of values.

A behaviour gives the density of a revised bid, and says whether a revision could have left the bid
as it was. Amounts are in units of the bidder's highest bid, so all bidders share one grid. A cell
is one value of that grid.

1. For each recent round, list the slots that were open against the rivals of the round before, and
   find the best of them at each value.
2. If the bid moved, multiply in its density under each behaviour that responds to the last round.
   If it stayed, count the round for each behaviour that would have stayed too.
3. Score the fixed share by the mean bid, and learners by what each bid earns over all rounds.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing, fill_runs
from posauc.extensions.logs.curves import Curve, Histories, fill_curve
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, step

CELLS = 40
STEP = 0.04  # between the logarithms of neighbouring values
_BELOW = 5  # the number of cells under the highest bid
GRID = np.exp(STEP * (np.arange(CELLS) - _BELOW))

# What a behaviour aims at, against the last round's rivals: the balanced bid of Cary et al., the
# lowest or the highest bid for the best slot, or any bid, the better the likelier. A learner weighs
# bids by what they earn over all rounds, and a settled one scatters about a level that it chose so.
# A share is a fixed part of the value.
BALANCED, LOWEST, HIGHEST, ANY_GOOD, LEARNER, SETTLED, SHARE = range(7)
# With each: the noise about its rule, as a share of the bid, or else how sharply it prefers gain.
BEHAVIOURS = (
    (BALANCED, 0.02),
    (BALANCED, 0.12),
    (LOWEST, 0.02),
    (LOWEST, 0.15),
    (HIGHEST, 0.05),
    (ANY_GOOD, 400.0),
    (ANY_GOOD, 40.0),
    (ANY_GOOD, 8.0),
    (LEARNER, 0.0),
    (LEARNER, 5.0),
    (LEARNER, 15.0),
    (LEARNER, 50.0),
    (LEARNER, 200.0),
    (SETTLED, 60.0),
    (SHARE, 0.0),
)
_RULE, _SETTING = map(np.array, zip(*BEHAVIOURS, strict=True))
# Any behaviour may slip into a bid anywhere up to the value, and seldom into one above it.
SLIP, _OVERBID = 0.06, 0.002
_MOST_ROUNDS, _MOST_MOVES = 300, 60
# The inner bins of bids lie under the highest, and the rest widen above it.
_BINS, _INNER_BINS = 24, 16
# The rows of the arrays in `Scratch`.
_FROM, _UNTIL, _CLICKS, _COST = range(4)
_PROFIT, _BEST_FROM, _BEST_UNTIL, _BALANCED_BID = range(4)
_BIN_CLICKS, _BIN_COST, _BIN_MOVES, _BIN_WEIGHT = range(4)


class BidLikelihood(NamedTuple):
    """Holds the factors of one bidder's likelihood."""

    density: Floats  # [behaviour, cell]: the product over its first bid and its revisions
    content: Floats  # [behaviour, cell]: the rounds without one in which the behaviour would stay
    counts: Ints  # its revisions, and its rounds without one


class Scratch(NamedTuple):
    """Holds working arrays. An option is a range of bids that all win the same slot."""

    option: Floats  # [_FROM to _COST, option], the top slot first
    best: Floats  # [_PROFIT to _BALANCED_BID, cell]: the best option at each value
    row: Floats  # [2, cell]: a density, and its normalising constant
    bins: Floats  # [_BIN_CLICKS to _BIN_WEIGHT, bin of bids]


class BidScale(NamedTuple):
    """Relates one bidder's bids to the grid of values."""

    top: float  # its highest bid, in increments
    least_share: float  # the prior holds that fixed shares are mostly from here to 1


class Level(NamedTuple):
    """Describes bids as scatter about one level."""

    bid: float  # the mean
    density: float  # of the bids' scatter about it


def new_work(pricing: Pricing) -> tuple[BidLikelihood, Scratch]:
    """Allocate the arrays that `weigh_behaviours` fills."""
    density, content = np.zeros((2, len(BEHAVIOURS), CELLS))
    likelihood = BidLikelihood(density, content, np.zeros(2, np.int64))
    options = np.zeros((4, 2 * len(pricing.effect) + 2))
    return likelihood, Scratch(
        options, np.zeros((4, CELLS)), np.zeros((2, CELLS)), np.zeros((4, _BINS))
    )


@inlined
def _near(gap: float, width: float) -> float:
    """Return Student's density with three degrees of freedom, whose tails forgive an odd round."""
    spread = 1 + gap * gap / (3 * width * width)
    return 0.3676 / (width * spread * spread)


@inlined
def _slipped(bid: float, value: float) -> float:
    """Return the density of a slip. Noise that is cut off at the value piles up there."""
    at_value = 5.0 if bid > 0.97 * value else 0.0
    return SLIP * (0.85 + at_value) / value if bid <= 1.001 * value else _OVERBID


@inlined
def _as_share(bid: float, value: float, least: float) -> float:
    """Return the density of a bid that is a fixed share of the value, mostly above `least`."""
    share = bid / value
    if share > 1.001:
        return _OVERBID
    return min(1.0, (share / least) ** 8) / (1 - least * 8 / 9) / value


@inlined
def _list_options(pricing: Pricing, curve: Curve, run_count: int, top: float, work: Scratch) -> int:
    """List the slots that a bidder can win without a tie, then losing, and return their number."""
    option, runs = work.option, curve.runs
    count = 0
    end = np.inf
    for run in range(run_count):
        if pricing.first_price or runs.at_bid[run] == 0:
            option[_FROM, count] = runs.first[run] / top
            option[_UNTIL, count] = end
            option[_CLICKS, count] = runs.clicks[run]
            option[_COST, count] = (runs.at_bid[run] * runs.first[run] + runs.fixed[run]) / top
            end = option[_FROM, count]
            count += 1
    option[_FROM, count] = option[_CLICKS, count] = option[_COST, count] = 0.0
    option[_UNTIL, count] = end
    return count + 1


@inlined
def _find_best(options: int, work: Scratch) -> None:
    """Find the most profitable option at each value, and the balanced bid for it."""
    option, best = work.option, work.best
    for cell in range(CELLS):
        best[_PROFIT, cell] = best[_BEST_FROM, cell] = 0.0
        best[_BEST_UNTIL, cell] = option[_UNTIL, options - 1]
        best[_BALANCED_BID, cell] = GRID[cell]
    for k in range(options - 2, -1, -1):
        low, end = option[_FROM, k], option[_UNTIL, k]
        clicks, cost = option[_CLICKS, k], option[_COST, k]
        # The balanced bid is indifferent to the slot above. The top slot has none, and takes half.
        if k == 0:
            click_ratio = 0.5
        elif option[_CLICKS, k - 1] > clicks:
            click_ratio = clicks / option[_CLICKS, k - 1]
        else:
            click_ratio = 1.0
        price = cost / max(clicks, 1e-300)
        for cell in range(CELLS):  # Without branches, this loop is vectorised.
            profit = clicks * GRID[cell] - cost
            balanced = GRID[cell] - click_ratio * (GRID[cell] - price)
            better = profit > best[_PROFIT, cell]
            best[_PROFIT, cell] = profit if better else best[_PROFIT, cell]
            best[_BEST_FROM, cell] = low if better else best[_BEST_FROM, cell]
            best[_BEST_UNTIL, cell] = end if better else best[_BEST_UNTIL, cell]
            best[_BALANCED_BID, cell] = balanced if better else best[_BALANCED_BID, cell]


@inlined
def _rule_density(behaviour: int, bid: float, step: float, work: Scratch) -> None:
    """Put in `work.row[0]` the density of `bid` under a behaviour that aims at one bid.

    If no slot is worth its price, any losing bid will do. `step` is one increment.
    """
    rule, noise = _RULE[behaviour], _SETTING[behaviour]
    best, out = work.best, work.row[0]
    for cell in range(CELLS):
        value = GRID[cell]
        highest = min(best[_BEST_UNTIL, cell] - step, value)
        extreme = best[_BEST_FROM, cell] if rule == LOWEST else highest
        target = best[_BALANCED_BID, cell] if rule == BALANCED else extreme
        grid_error = 0.0 if rule == LOWEST else STEP / 4 * value
        density = _near(bid - target, noise * target + step / 2 + grid_error)
        anywhere = 0.5 / max(highest, step) if bid <= highest else 0.0
        losing = anywhere + 0.25 * (density + _near(bid - value, step + STEP / 2))
        out[cell] = losing if rule == LOWEST and best[_PROFIT, cell] == 0 else density


@inlined
def _graded_density(sharpness: float, bid: float, options: int, step: float, work: Scratch) -> None:
    """Put in `work.row[0]` the density of `bid`, if bids are less likely the more they lose."""
    option, density, total = work.option, work.row[0], work.row[1]
    scale = sharpness / 4 / max(option[_CLICKS, 0], 1e-300)
    for cell in range(CELLS):
        density[cell] = total[cell] = 0.0
    for k in range(options):
        low, end = option[_FROM, k], option[_UNTIL, k]
        clicks, cost = option[_CLICKS, k], option[_COST, k]
        chosen = 1.0 if low <= bid < end else 0.0
        for cell in range(CELLS):
            loss = work.best[_PROFIT, cell] - (clicks * GRID[cell] - cost)
            root = 1 + scale * loss / GRID[cell]
            weight = 1 / (root * root * root * root)
            total[cell] += weight * max(min(end, GRID[cell] + step) - low, 0.0)
            density[cell] += weight * chosen
    for cell in range(CELLS):
        density[cell] = (
            density[cell] / max(total[cell], 1e-12) if bid <= 1.001 * GRID[cell] else 0.0
        )


@inlined
def _add_move(
    bidder: BidScale,
    bid: float,
    options: int,
    is_first: bool,
    used: Array,
    likelihood: BidLikelihood,
    work: Scratch,
) -> None:
    """Multiply in the density of a revised bid. A first bid may predate the behaviour."""
    for behaviour in range(len(_RULE)):
        if _RULE[behaviour] > ANY_GOOD or not used[behaviour]:
            continue
        if _RULE[behaviour] == ANY_GOOD:
            _graded_density(_SETTING[behaviour], bid, options, 1 / bidder.top, work)
        else:
            _rule_density(behaviour, bid, 1 / bidder.top, work)
        for cell in range(CELLS):
            density = (1 - SLIP) * work.row[0, cell] + _slipped(bid, GRID[cell])
            if is_first:
                early = (
                    _as_share(bid, GRID[cell], bidder.least_share)
                    + _slipped(bid, GRID[cell]) / SLIP
                )
                density = density / 2 + early / 4
            likelihood.density[behaviour, cell] *= density


@inlined
def _add_stay(
    bid: float, step: float, used: Array, likelihood: BidLikelihood, work: Scratch
) -> None:
    """Count an unchanged bid for each behaviour and value that would have left it so."""
    best = work.best
    for behaviour in range(len(_RULE)):
        if _RULE[behaviour] > ANY_GOOD or not used[behaviour]:
            continue
        for cell in range(CELLS):
            if _RULE[behaviour] == BALANCED:
                stays = abs(bid - best[_BALANCED_BID, cell]) <= step + STEP / 2 * GRID[cell]
            else:
                in_best_slot = best[_BEST_FROM, cell] <= bid < best[_BEST_UNTIL, cell]
                stays = in_best_slot and bid <= 1.001 * GRID[cell]
            likelihood.content[behaviour, cell] += stays


@inlined
def _bin_of(bid: float) -> int:
    return min(int(bid * _INNER_BINS), _INNER_BINS - 1)


@inlined
def _bin_start(k: int) -> float:
    return k / _INNER_BINS if k <= _INNER_BINS else 1 + 0.05 * (k - _INNER_BINS) ** 2


@inlined
def _add_learners(
    bidder: BidScale,
    level: Level,
    curve: Curve,
    count: int,
    used: Array,
    likelihood: BidLikelihood,
    work: Scratch,
) -> None:
    """Set the learners' densities: a logit choice of bid, by what it earns over all rounds."""
    bins, place = work.bins, 0
    for k in range(_BINS):
        bid = (_bin_start(k) + _bin_start(k + 1)) / 2 * bidder.top
        while place + 1 < count and curve.bid[place + 1] <= bid:
            place += 1
        bins[_BIN_CLICKS, k] = curve.clicks[place]
        bins[_BIN_COST, k] = (curve.at_bid[place] * bid + curve.fixed[place]) / bidder.top
    most_clicks = max(curve.clicks[count - 1], 1e-300)
    for behaviour in range(len(_RULE)):
        if _RULE[behaviour] not in (LEARNER, SETTLED) or not used[behaviour]:
            continue
        for cell in range(CELLS):
            value, total, best = GRID[cell], 0.0, 0.0
            for k in range(_BINS):
                if _bin_start(k) < value:
                    best = max(best, bins[_BIN_CLICKS, k] * value - bins[_BIN_COST, k])
            for k in range(_BINS):
                width = min(_bin_start(k + 1), value) - _bin_start(k)
                loss = (best - bins[_BIN_CLICKS, k] * value + bins[_BIN_COST, k]) / (
                    most_clicks * value
                )
                bins[_BIN_WEIGHT, k] = np.exp(-_SETTING[behaviour] * loss) if width > 0 else 0.0
                total += bins[_BIN_WEIGHT, k] * max(width, 0.0)
            product = 1.0 if value > 0.999 else _OVERBID
            for k in range(_BINS):
                density = (
                    (1 - SLIP) * bins[_BIN_WEIGHT, k] / total + SLIP / value
                    if bins[_BIN_WEIGHT, k]
                    else _OVERBID
                )
                for _ in range(int(bins[_BIN_MOVES, k]) if _RULE[behaviour] == LEARNER else 0):
                    product *= density
                if _RULE[behaviour] == SETTLED and k == _bin_of(level.bid):
                    product *= density * level.density
            likelihood.density[behaviour, cell] = product


@inlined
def _level_of(bidder: BidScale, total: float, squares: float, moves: int) -> Level:
    """Fit a normal distribution to the bids, from their `total` and the sum of their `squares`."""
    level = total / (moves + 1)
    width = np.sqrt(max(squares / (moves + 1) - level * level, 0.0)) + 0.5 / bidder.top
    # The normal density at its fitted width, less the price of fitting. Wide scatter is no share.
    scatter = (0.242 / width) ** moves / (moves + 1) if moves else 1.0
    scatter *= np.exp(-((width / max(0.15 * level, 1 / bidder.top)) ** 2))
    return Level(level, scatter)


@step
def weigh_behaviours(
    pricing: Pricing,
    entries: Entries,
    histories: Histories,
    number: int,
    bidder: BidScale,
    used: Array,
    space: tuple,
) -> None:
    """Fill the likelihood of each behaviour that is `used`, from bidder `number`'s last rounds.

    `space` holds the arrays of `new_work`, and a curve.
    """
    likelihood, work, curve = space
    rows = histories.row[histories.start[number] : histories.start[number + 1]]
    first = len(rows) - 1
    moves = 0
    while first and moves < _MOST_MOVES and len(rows) - first < _MOST_ROUNDS:
        moves += entries.bid[rows[first]] != entries.bid[rows[first - 1]]
        first -= 1
    responds = learns = False
    for behaviour in range(len(_RULE)):
        responds |= used[behaviour] and _RULE[behaviour] <= ANY_GOOD
        learns |= used[behaviour] and _RULE[behaviour] in (LEARNER, SETTLED)
        for cell in range(CELLS):
            likelihood.density[behaviour, cell], likelihood.content[behaviour, cell] = 1.0, 0.0
    for k in range(_BINS):
        work.bins[_BIN_MOVES, k] = 0.0
    likelihood.counts[0] = -1  # The first bid is no revision.
    likelihood.counts[1] = options = 0
    total = squares = 0.0
    for turn in range(first, len(rows)):
        seen = rows[max(turn - 1, first)]  # the row whose rivals it responds to
        bid = entries.bid[rows[turn]]
        stays = turn > first and bid == entries.bid[seen]
        if not stays and turn > first + 1 and bid == entries.bid[rows[turn - 2]]:
            continue  # A return from an experiment says nothing new.
        bid /= bidder.top
        if responds:
            runs = fill_runs(pricing, entries, histories.auction[seen], seen, curve.runs)
            options = _list_options(pricing, curve, runs, bidder.top, work)
            _find_best(options, work)
        likelihood.counts[int(stays)] += 1
        if stays:
            _add_stay(bid, 1 / bidder.top, used, likelihood, work)
        else:
            _add_move(bidder, bid, options, turn == first, used, likelihood, work)
            work.bins[_BIN_MOVES, _bin_of(bid)] += 1
            total += bid
            squares += bid * bid
    level = _level_of(bidder, total, squares, likelihood.counts[0])
    for cell in range(CELLS):
        likelihood.density[-1, cell] = level.density * _as_share(
            level.bid, GRID[cell], bidder.least_share
        )
    if learns:
        count = fill_curve(pricing, entries, histories, number, curve)
        _add_learners(bidder, level, curve, count, used, likelihood, work)
