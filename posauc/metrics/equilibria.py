"""A game's equilibria: the union over solvers, and the range of each metric over it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from posauc.agg.auction import Auction
from posauc.arrays import Floats, Ints
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.metrics.selection import spread
from posauc.metrics.totals import Optimum, position_worth, totals
from posauc.solvers.result import Boxes, Result

# Two profiles are one equilibrium if no probability differs by more than this.
SAME_PROFILE = 1e-6
# A share of the optimal welfare; what is below it is rounding.
NO_ENVY = 1e-12


@dataclass(frozen=True)
class Equilibria:
    """`runs` describes each solver's runs. A run's `found` numbers the first equilibrium that it
    returned as a profile; runs on one game with the same number found the same one.
    """

    pure: Boxes
    mixed: list[Floats]
    complete: bool
    runs: list[dict[str, Any]]

    def weights(self) -> Floats:
        """How many equilibria each row of `pure`, and then each of `mixed`, stands for."""
        return np.concatenate((self.pure.sizes(), np.ones(len(self.mixed))))

    @property
    def max_regret(self) -> float | None:
        accepted = [run["regret"] for run in self.runs if run["status"] != "failed"]
        return max((regret for regret in accepted if regret is not None), default=None)


def _is_listed(start: Ints, profile: Floats, pure: Boxes) -> bool:
    certain = np.flatnonzero(profile > 1 - SAME_PROFILE)
    return len(certain) == len(start) - 1 and pure.holds(certain - start[:-1])


def unite(start: Ints, results: Mapping[str, list[Result]]) -> Equilibria:
    pure, complete, runs = Boxes.empty(len(start) - 1), False, []
    distinct: list[Floats] = []
    for solver, own in results.items():
        for number, result in enumerate(own):
            if result.pure is not None:
                pure, complete = result.pure, result.status == "solved"
            places = []
            for profile in result.mixed:
                same = (np.abs(profile - other).max() <= SAME_PROFILE for other in distinct)
                places.append(next((k for k, is_same in enumerate(same) if is_same), len(distinct)))
                if places[-1] == len(distinct):
                    distinct.append(profile)
            runs.append(
                {"solver": solver, "start": number, "status": result.status, "work": result.work}
                | {"regret": result.regret, "found": next(iter(places), None)}
            )
    mixed = [profile for profile in distinct if not _is_listed(start, profile, pure)]
    return Equilibria(pure, mixed, complete, runs)


def metric_values(game: Auction, found: Equilibria, optimum: Optimum) -> dict[str, Floats]:
    """Each metric that is defined, for each entry of `found.weights()`."""
    if optimum.welfare <= 0 or not (len(found.pure.low) or found.mixed):
        return {}
    values = optimum.shares(totals(game, found.pure.low, found.mixed))
    return dict(zip(METRICS[: 3 if game.externalities else 4], values, strict=False))


def describe(game: Auction, found: Equilibria) -> dict[str, Any]:
    """One row of a metric table. A metric that is undefined, or has no equilibrium, is absent."""
    optimum, weights = Optimum.of(game.clicks, game.value), found.weights()
    values, count = metric_values(game, found, optimum), found.pure.total()
    row: dict[str, Any] = {
        "pure_count": count if count < 2**63 else None,
        "mixed_count": len(found.mixed),
        "solved": len(weights) > 0,
        "complete": found.complete,
        "max_regret": found.max_regret,
        "welfare": optimum.welfare,
        "actions": int(game.start[-1]),
        "runs": found.runs,
    }
    for metric, column in values.items():
        names = (f"{metric}_{selection}" for selection in SELECTIONS)
        row.update(zip(names, spread(column, weights), strict=True))
    if optimum.welfare > 0 and not game.externalities:
        row["envy_bound"] = position_worth(game).max(axis=1).clip(0).sum() / optimum.welfare
        if values:
            envy_free = values["envy"][: len(found.pure.low)] <= NO_ENVY
            row["envy_free_count"] = weights[: len(envy_free)] @ envy_free
    return row
