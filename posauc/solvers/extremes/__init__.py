"""The least and greatest metrics over the pure equilibria of a second-price auction, unlisted.

Branch and bound fixes the page from the top, with ties as groups, and keeps an interval of scores
for each group (`page`, `narrowing`, `bounds`, `search`). On long pages a table bounds the open
slots (`tails`, `consulting`), and `pursuit` shares out the budget. A last pass keeps every page
that has an equilibrium, and count and medians are estimated from those (`sampling`, `estimates`).
"""

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.auctions.allocation import optimum_of
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import outcome_of
from posauc.solvers.extremes.bounds import ENVY
from posauc.solvers.extremes.estimates import estimate, prepare_draws
from posauc.solvers.extremes.pursuit import Pursuit
from posauc.solvers.extremes.space import build_space, without_dead_slots
from posauc.solvers.needs import INVERTIBLE_PRICES, SECOND_PRICE, WEIGHTED
from posauc.solvers.result import PURE_TOLERANCE, Extremes, Result
from posauc.solvers.traits import Traits

TRAITS = Traits((WEIGHTED, SECOND_PRICE, INVERTIBLE_PRICES), any_size=True)


def _search(
    auction: AuctionGame,
    arrays: AuctionArrays,
    budget: int,
    rng: np.random.Generator,
    envy_free: bool,
    medians: bool,
) -> Result:
    """Search among the profiles in which no gain exceeds PURE_TOLERANCE of `arrays.scale`."""
    n = auction.setting.bidders
    space = build_space(arrays, optimum_of(auction.setting), envy_free)
    pursuit = Pursuit(arrays, space, budget)
    survey, best, bound, proved = pursuit.survey, pursuit.best, pursuit.bound, pursuit.proved
    prepare_draws(arrays, space, pursuit.page, survey, best)
    pursuit.extremes()
    if not pursuit.found:
        none = bool(proved.any())
        return Result.of_extremes(none, pursuit.work, Extremes.of_none(n, proved=none))
    surveyed = medians and pursuit.list_pages()
    sample = estimate(arrays, space, pursuit.page, survey, best, rng) if surveyed else None
    bound[ENVY] = survey.envy if surveyed else (0.0, space.size[0].sum())
    if envy_free or arrays.externalities:
        proved[ENVY] = True
    reached = (bound - best.total) * [-1, 1] <= 1e-12 * space.optimum[[0, 0, 1, 0], None]
    proved |= reached
    extremes = Extremes(best.total, np.where(proved, best.total, bound), best.actions, sample)
    return Result.of_extremes(bool(proved[:ENVY].all()), pursuit.work, extremes)


def _is_sound(arrays: AuctionArrays, extremes: Extremes) -> bool:
    """Return whether the profiles behind the extremes and the estimates are all equilibria."""
    reach = np.sort(arrays.continuation)[: arrays.slots - 1].prod() * arrays.factor.min(initial=1)
    clicks = arrays.position_clicks
    fewest_clicks = reach * np.where(clicks > 0, clicks, np.inf).min(axis=1)
    rows = list(extremes.witnesses())
    # Only where the tolerance nears one increment on some slot can it inflate the count.
    if extremes.sample and (PURE_TOLERANCE * arrays.scale > 1e-4 * fewest_clicks).any():
        rows += list(extremes.sample.actions)
    return not any(outcome_of(arrays, row)[0].gain.any() for row in rows)


def _reached_by_equilibria(
    arrays: AuctionArrays, outer: Extremes, finer: Extremes, envy_counts: bool
) -> Extremes:
    """Keep the bounds of the outer search, and the true equilibria that either search came upon."""
    rows = np.concatenate((outer.witnesses(), finer.witnesses()))
    rows = rows[[not outcome_of(arrays, row)[0].gain.any() for row in rows]]
    if not len(rows):
        return Extremes.of_none(len(arrays.scale), proved=False)
    totals = np.array([outcome_of(arrays, row)[1] for row in rows]).T
    totals[ENVY] *= envy_counts
    ends = np.column_stack((totals.argmin(axis=1), totals.argmax(axis=1)))
    total = np.take_along_axis(totals, ends, axis=1)
    reached = np.isclose(total, outer.bound, rtol=1e-12, atol=0)
    sample = finer.sample if _is_sound(arrays, finer) else None
    return Extremes(total, np.where(reached, total, outer.bound), rows[ends], sample)


def solve(
    auction: AuctionGame,
    budget: int,
    rng: np.random.Generator,
    envy_free: bool = False,
    medians: bool = True,
) -> Result:
    """It is "solved" once all six extremes are proved, or that there is no pure equilibrium.

    The search's tolerance can hide a gain in a slot with very few clicks. Its bounds hold all the
    same, and a second search, with a finer tolerance, then looks for equilibria that reach them.
    """
    arrays = without_dead_slots(auction.arrays)
    outer = _search(auction, arrays, budget, rng, envy_free, medians)
    assert outer.extremes
    if _is_sound(arrays, outer.extremes):
        return outer
    finer_arrays = arrays._replace(scale=arrays.scale / 500)
    finer = _search(auction, finer_arrays, budget, rng, envy_free, medians)
    assert finer.extremes
    extremes = _reached_by_equilibria(arrays, outer.extremes, finer.extremes, not envy_free)
    proved = len(extremes.total) > 0 and (extremes.total == extremes.bound)[:ENVY].all()
    return Result.of_extremes(bool(proved), outer.work + finer.work, extremes)
