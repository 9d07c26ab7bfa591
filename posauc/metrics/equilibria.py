"""A game's equilibria: the union over solvers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from posauc.runtime.arrays import Array, Floats
from posauc.solvers.boxes import Boxes
from posauc.solvers.regret import AnyGame, pure_regret
from posauc.solvers.result import Extremes, Result

# Two profiles are one equilibrium if no probability differs by more than this.
SAME_PROFILE = 1e-6


@dataclass(frozen=True)
class Equilibria:
    """`runs` describes each solver's runs. A run's `found` numbers the first equilibrium that it
    returned as a profile; runs on one game with the same number found the same one.

    `pure` is the list of all pure equilibria if `complete`. Otherwise it holds those behind
    `extremes`, or those of a list that was `cut_short`, or those that mixed solvers came upon.
    """

    pure: Boxes
    mixed: list[Floats]
    complete: bool
    runs: list[dict[str, Any]]
    extremes: Extremes | None = None
    cut_short: bool = False

    def weights(self) -> Floats:
        """How many equilibria each row of `pure`, and then each of `mixed`, stands for."""
        return np.concatenate((self.pure.sizes, np.ones(len(self.mixed))))

    @property
    def solved(self) -> bool:
        return bool(self.pure.rows or self.mixed)

    @property
    def max_regret(self) -> float | None:
        accepted = [run["regret"] for run in self.runs if run["status"] != "failed"]
        return max((regret for regret in accepted if regret is not None), default=None)


def _best_list(results: Mapping[str, list[Result]]) -> Result | None:
    """A whole list, else the extremes, else part of a list."""
    lists = [result for own in results.values() for result in own if result.pure is not None]

    def merit(result: Result) -> tuple[bool, bool, bool]:
        assert result.pure is not None
        return _is_whole(result), result.pure.rows > 0, result.extremes is not None

    return max(lists, key=merit, default=None)


def _is_whole(result: Result) -> bool:
    return result.status == "solved" and (result.extremes is None or result.extremes.none)


def _certain(game: AnyGame, profile: Floats) -> Array | None:
    certain = np.flatnonzero(profile > 1 - SAME_PROFILE)
    return certain - game.start[:-1] if len(certain) == len(game.start) - 1 else None


def unite(game: AnyGame, results: Mapping[str, list[Result]]) -> Equilibria:
    runs, distinct = [], list[Floats]()
    for solver, own in results.items():
        for number, result in enumerate(own):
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
    best = _best_list(results)
    pure = best.pure if best and best.pure else Boxes.empty(len(game.start) - 1)
    complete, extremes = bool(best and _is_whole(best)), best.extremes if best else None
    extremes = extremes if pure.rows else None
    cut_short = pure.rows > 0 and not complete and not (extremes and extremes.sample)
    mixed = []
    for profile in distinct:
        if (actions := _certain(game, profile)) is None:
            mixed.append(profile)
        elif not pure.holds(actions):
            if complete or pure_regret(game, actions) > 0:
                mixed.append(profile)
            else:
                pure = pure.joined(Boxes.of(actions[None]))
    return Equilibria(pure, mixed, complete, runs, extremes, cut_short)
