"""Collect a game's equilibria, as the union of what its solvers found."""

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
    """All that the solvers found in one game.

    `runs` describes each solver's runs. A run's `found` numbers the first equilibrium that it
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
    envelope: Floats | None = None  # as in `Result`

    def weights(self) -> Floats:
        """Return how many equilibria each row of `pure`, and then each of `mixed`, stands for."""
        return np.concatenate((self.pure.sizes, np.ones(len(self.mixed))))

    @property
    def solved(self) -> bool:
        return bool(self.pure.rows or self.mixed)

    @property
    def max_regret(self) -> float | None:
        accepted = [run["regret"] for run in self.runs if run["status"] != "failed"]
        return max((regret for regret in accepted if regret is not None), default=None)


def _is_whole(result: Result) -> bool:
    """Return whether a result lists all pure equilibria, of which there may be none."""
    return result.status == "solved" and (result.extremes is None or result.extremes.none)


def _best_list(results: Mapping[str, list[Result]]) -> Result | None:
    """Return a whole list of pure equilibria, or else the extremes, or else part of a list."""
    lists = [result for starts in results.values() for result in starts if result.pure is not None]

    def merit(result: Result) -> tuple[bool, bool, bool]:
        assert result.pure is not None
        return _is_whole(result), result.pure.rows > 0, result.extremes is not None

    return max(lists, key=merit, default=None)


def _as_pure(game: AnyGame, profile: Floats) -> Array | None:
    """Return the actions of a profile in which nobody mixes, and None for any other."""
    certain = np.flatnonzero(profile > 1 - SAME_PROFILE)
    return certain - game.start[:-1] if len(certain) == len(game.start) - 1 else None


def _number_of(profile: Floats, distinct: list[Floats]) -> int:
    """Return the place of a profile among the `distinct` ones, to which a new one is added."""
    for number, other in enumerate(distinct):
        if np.abs(profile - other).max() <= SAME_PROFILE:
            return number
    distinct.append(profile)
    return len(distinct) - 1


def unite(game: AnyGame, results: Mapping[str, list[Result]]) -> Equilibria:
    """Merge the results of each solver's starts, so that every equilibrium counts once."""
    runs = []
    distinct: list[Floats] = []
    for solver, starts in results.items():
        for start, result in enumerate(starts):
            numbers = [_number_of(profile, distinct) for profile in result.mixed]
            runs.append(
                {
                    "solver": solver,
                    "start": start,
                    "status": result.status,
                    "work": result.work,
                    "regret": result.regret,
                    "lacks": result.lacks,
                    "found": numbers[0] if numbers else None,
                }
            )
    best = _best_list(results)
    pure = best.pure if best and best.pure else Boxes.empty(len(game.start) - 1)
    complete = bool(best and _is_whole(best))
    extremes = best.extremes if best and pure.rows else None
    cut_short = pure.rows > 0 and not complete and not (extremes and extremes.sample)
    mixed = []
    for profile in distinct:
        actions = _as_pure(game, profile)
        # A profile that is nearly pure counts as pure only if its actions are an equilibrium.
        is_pure = actions is not None and pure_regret(game, actions) <= 0
        # A complete list has it already, and may be too long to search.
        if (is_pure and complete) or (actions is not None and pure.holds(actions)):
            continue
        if actions is None or complete or not is_pure:
            mixed.append(profile)
        else:
            pure = pure.joined(Boxes.of(actions[None]))
    envelope = next((result.envelope for result in results.get("envelope", ())), None)
    return Equilibria(pure, mixed, complete, runs, extremes, cut_short, envelope)
