"""How likely a bidder's bids are under each behaviour of bidding, at each of a grid of values.

A behaviour gives the density of a revised bid, and says whether a revision could have left the bid
as it was. Amounts are in units of the bidder's highest bid, so the grid is the same for all.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing, fill_runs
from posauc.extensions.logs.curves import Curve, Histories, fill_curve
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, step

STEP, _BELOW, CELLS = 0.04, 5, 40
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
_RULE, _SETTING = np.array([rule for rule, _ in BEHAVIOURS]), np.array([x for _, x in BEHAVIOURS])
# Any behaviour may slip into a bid anywhere up to the value, and seldom into one above it.
SLIP, _OVERBID = 0.06, 0.002
_MOST_ROUNDS, _MOST_MOVES = 300, 60
# The inner bins of bids lie under the highest, and the rest widen above it.
_BINS, _INNER_BINS = 24, 16


class Evidence(NamedTuple):
    """Of one bidder. `counts` has its revisions, and its rounds without one."""

    density: Floats  # [behaviour, cell]: the product over its first bid and its revisions
    content: Floats  # [behaviour, cell]: the rounds without one in which the behaviour would stay
    counts: Ints


class Work(NamedTuple):
    """Scratch space."""

    option: Floats  # [lowest bid, end of the bids, clicks or cost; option], the top slot first
    best: Floats  # [profit, lowest bid, end of the bids or balanced bid; cell] of the best option
    row: Floats  # [2, cell]
    bins: Floats  # [clicks, cost, revisions or weight; bin of bids]


class Bidder(NamedTuple):
    top: float  # its highest bid, in increments
    least_share: float  # the prior holds that fixed shares are mostly from here to 1


class Level(NamedTuple):
    bid: float  # the mean
    density: float  # of the bids' scatter about it


def new_work(pricing: Pricing) -> tuple[Evidence, Work]:
    density, content = np.zeros((2, len(BEHAVIOURS), CELLS))
    evidence = Evidence(density, content, np.zeros(2, np.int64))
    options = np.zeros((4, 2 * len(pricing.effect) + 2))
    return evidence, Work(options, np.zeros((4, CELLS)), np.zeros((2, CELLS)), np.zeros((4, _BINS)))


@inlined
def _near(gap: float, width: float) -> float:
    """Student's density with three degrees of freedom, whose tails forgive a misjudged round."""
    spread = 1 + gap * gap / (3 * width * width)
    return 0.3676 / (width * spread * spread)


@inlined
def _slipped(bid: float, value: float) -> float:
    """Noise that is cut off at the value piles up there."""
    at_value = 5.0 if bid > 0.97 * value else 0.0
    return SLIP * (0.85 + at_value) / value if bid <= 1.001 * value else _OVERBID


@inlined
def _as_share(bid: float, value: float, least: float) -> float:
    share = bid / value
    if share > 1.001:
        return _OVERBID
    return min(1.0, (share / least) ** 8) / (1 - least * 8 / 9) / value


@inlined
def _list_options(pricing: Pricing, curve: Curve, runs: int, top: float, work: Work) -> int:
    """The slots open to a bidder, without ties, and last the option of none."""
    option, own, count, end = work.option, curve.runs, 0, np.inf
    for run in range(runs):
        if pricing.first_price or own.at_bid[run] == 0:
            option[0, count] = own.first[run] / top
            option[1, count] = end
            option[2, count] = own.clicks[run]
            option[3, count] = (own.at_bid[run] * own.first[run] + own.fixed[run]) / top
            end, count = option[0, count], count + 1
    option[0, count], option[1, count], option[2, count], option[3, count] = 0.0, end, 0.0, 0.0
    return count + 1


@inlined
def _find_best(options: int, work: Work) -> None:
    option, best = work.option, work.best
    for cell in range(CELLS):
        best[0, cell], best[1, cell], best[2, cell] = 0.0, 0.0, option[1, options - 1]
        best[3, cell] = GRID[cell]
    for k in range(options - 2, -1, -1):
        low, end, clicks, cost = option[0, k], option[1, k], option[2, k], option[3, k]
        kept = clicks / option[2, k - 1] if k and option[2, k - 1] > clicks else (1.0 if k else 0.5)
        price = cost / max(clicks, 1e-300)
        for cell in range(CELLS):
            profit = clicks * GRID[cell] - cost
            better = profit > best[0, cell]
            best[0, cell] = profit if better else best[0, cell]
            best[1, cell] = low if better else best[1, cell]
            best[2, cell] = end if better else best[2, cell]
            best[3, cell] = GRID[cell] - kept * (GRID[cell] - price) if better else best[3, cell]


@inlined
def _rule_density(behaviour: int, bid: float, step: float, work: Work) -> None:
    """Into `work.row[0]`. With no slot worth its price, any losing bid will do."""
    rule, noise, best, out = _RULE[behaviour], _SETTING[behaviour], work.best, work.row[0]
    for cell in range(CELLS):
        value = GRID[cell]
        highest = min(best[2, cell] - step, value)
        target = best[3, cell] if rule == BALANCED else best[1, cell] if rule == LOWEST else highest
        grid_error = 0.0 if rule == LOWEST else STEP / 4 * value
        density = _near(bid - target, noise * target + step / 2 + grid_error)
        anywhere = 0.5 / max(highest, step) if bid <= highest else 0.0
        losing = anywhere + 0.25 * (density + _near(bid - value, step + STEP / 2))
        out[cell] = losing if rule == LOWEST and best[0, cell] == 0 else density


@inlined
def _graded_density(sharpness: float, bid: float, options: int, step: float, work: Work) -> None:
    """Into `work.row[0]`: each bid up to the value, with a weight that falls with its loss."""
    option, own, total = work.option, work.row[0], work.row[1]
    scale = sharpness / 4 / max(option[2, 0], 1e-300)
    for cell in range(CELLS):
        own[cell] = total[cell] = 0.0
    for k in range(options):
        low, end, clicks, cost = option[0, k], option[1, k], option[2, k], option[3, k]
        chosen = 1.0 if low <= bid < end else 0.0
        for cell in range(CELLS):
            loss = work.best[0, cell] - (clicks * GRID[cell] - cost)
            root = 1 + scale * loss / GRID[cell]
            weight = 1 / (root * root * root * root)
            total[cell] += weight * max(min(end, GRID[cell] + step) - low, 0.0)
            own[cell] += weight * chosen
    for cell in range(CELLS):
        own[cell] = own[cell] / max(total[cell], 1e-12) if bid <= 1.001 * GRID[cell] else 0.0


@inlined
def _add_move(
    bidder: Bidder,
    bid: float,
    options: int,
    is_first: bool,
    used: Array,
    found: Evidence,
    work: Work,
) -> None:
    """A first bid may be from before the behaviour set in."""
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
            found.density[behaviour, cell] *= density


@inlined
def _add_stay(bid: float, step: float, used: Array, found: Evidence, work: Work) -> None:
    best = work.best
    for behaviour in range(len(_RULE)):
        if _RULE[behaviour] > ANY_GOOD or not used[behaviour]:
            continue
        for cell in range(CELLS):
            if _RULE[behaviour] == BALANCED:
                stays = abs(bid - best[3, cell]) <= step + STEP / 2 * GRID[cell]
            else:
                stays = best[1, cell] <= bid < best[2, cell] and bid <= 1.001 * GRID[cell]
            found.content[behaviour, cell] += stays


@inlined
def _bin_of(bid: float) -> int:
    return min(int(bid * _INNER_BINS), _INNER_BINS - 1)


@inlined
def _bin_start(k: int) -> float:
    return k / _INNER_BINS if k <= _INNER_BINS else 1 + 0.05 * (k - _INNER_BINS) ** 2


@inlined
def _add_learners(
    bidder: Bidder, level: Level, curve: Curve, count: int, used: Array, found: Evidence, work: Work
) -> None:
    """Logit choice among the bids up to the value, by what each earns over all rounds."""
    bins, place = work.bins, 0
    for k in range(_BINS):
        bid = (_bin_start(k) + _bin_start(k + 1)) / 2 * bidder.top
        while place + 1 < count and curve.bid[place + 1] <= bid:
            place += 1
        bins[0, k] = curve.clicks[place]
        bins[1, k] = (curve.at_bid[place] * bid + curve.fixed[place]) / bidder.top
    most_clicks = max(curve.clicks[count - 1], 1e-300)
    for behaviour in range(len(_RULE)):
        if _RULE[behaviour] not in (LEARNER, SETTLED) or not used[behaviour]:
            continue
        for cell in range(CELLS):
            value, total, best = GRID[cell], 0.0, 0.0
            for k in range(_BINS):
                if _bin_start(k) < value:
                    best = max(best, bins[0, k] * value - bins[1, k])
            for k in range(_BINS):
                width = min(_bin_start(k + 1), value) - _bin_start(k)
                loss = (best - bins[0, k] * value + bins[1, k]) / (most_clicks * value)
                bins[3, k] = np.exp(-_SETTING[behaviour] * loss) if width > 0 else 0.0
                total += bins[3, k] * max(width, 0.0)
            product = 1.0 if value > 0.999 else _OVERBID
            for k in range(_BINS):
                density = (1 - SLIP) * bins[3, k] / total + SLIP / value if bins[3, k] else _OVERBID
                for _ in range(int(bins[2, k]) if _RULE[behaviour] == LEARNER else 0):
                    product *= density
                if _RULE[behaviour] == SETTLED and k == _bin_of(level.bid):
                    product *= density * level.density
            found.density[behaviour, cell] = product


@inlined
def _level_of(bidder: Bidder, total: float, squares: float, moves: int) -> Level:
    """Bids scatter about one level, by an amount of their own. The sums are over those counted."""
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
    bidder: Bidder,
    used: Array,
    space: tuple,
) -> None:
    """Fill the evidence for the behaviours that are `used`, from the bidder's latest rounds."""
    found, work, curve = space
    rows = histories.row[histories.start[number] : histories.start[number + 1]]
    first, moves = len(rows) - 1, 0
    while first and moves < _MOST_MOVES and len(rows) - first < _MOST_ROUNDS:
        moves += entries.bid[rows[first]] != entries.bid[rows[first - 1]]
        first -= 1
    responds = learns = False
    for behaviour in range(len(_RULE)):
        responds |= used[behaviour] and _RULE[behaviour] <= ANY_GOOD
        learns |= used[behaviour] and _RULE[behaviour] in (LEARNER, SETTLED)
        for cell in range(CELLS):
            found.density[behaviour, cell], found.content[behaviour, cell] = 1.0, 0.0
    for k in range(_BINS):
        work.bins[2, k] = 0.0
    found.counts[0], found.counts[1], total, squares, options = -1, 0, 0.0, 0.0, 0
    for turn in range(first, len(rows)):
        seen, bid = rows[max(turn - 1, first)], entries.bid[rows[turn]]
        stays = turn > first and bid == entries.bid[seen]
        if not stays and turn > first + 1 and bid == entries.bid[rows[turn - 2]]:
            continue  # A return from an experiment says nothing new.
        bid /= bidder.top
        if responds:
            runs = fill_runs(pricing, entries, histories.auction[seen], seen, curve.runs)
            options = _list_options(pricing, curve, runs, bidder.top, work)
            _find_best(options, work)
        found.counts[int(stays)] += 1
        if stays:
            _add_stay(bid, 1 / bidder.top, used, found, work)
        else:
            _add_move(bidder, bid, options, turn == first, used, found, work)
            work.bins[2, _bin_of(bid)] += 1
            total, squares = total + bid, squares + bid * bid
    level = _level_of(bidder, total, squares, found.counts[0])
    for cell in range(CELLS):
        found.density[-1, cell] = level.density * _as_share(
            level.bid, GRID[cell], bidder.least_share
        )
    if learns:
        count = fill_curve(pricing, entries, histories, number, curve)
        _add_learners(bidder, level, curve, count, used, found, work)
