"""One auction's totals at its least and its greatest revenue in equilibrium, and under Hedge."""

from collections.abc import Mapping

import numpy as np

from posauc.agg.auction import Sale
from posauc.learning.play import play
from posauc.metrics.equilibria import unite
from posauc.metrics.ranges import is_proved
from posauc.metrics.totals import totals
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.solvers.runs import run_solver


def scenario_totals(
    sale: Sale, seed: tuple[str | int, ...], budgets: Mapping[str, int], rounds: int
) -> dict[str, tuple[Floats | None, bool]]:
    """By scenario: worth, payment, clicks and envy, if any are known, and whether they are proved.

    At first price, the one mixed equilibrium that is found is both the worst and the best.
    """
    solver, more = ("logit", {}) if sale.rules.first_price else ("extremes", {"medians": False})
    runs = run_solver(solver, sale, budgets[solver], 1, True, seed, **more)
    found = unite(sale, {solver: runs})
    known = totals(sale, found.pure.low, found.mixed)
    ends = [known[:, pick(known[1])] if found.solved else None for pick in (np.argmin, np.argmax)]
    learnt = play(sale.contest, ["hedge"] * sale.setting.bidders, rounds, stream(*seed, "hedge"))
    proved = is_proved(found)
    return {"worst": (ends[0], proved), "best": (ends[1], proved), "hedge": (learnt.totals, True)}
