"""Define the result of every solver, and the tolerances that make a profile an equilibrium."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Array, Floats
from posauc.solvers.boxes import Boxes

# These are shares of the deviating player's scale: in an auction, its largest payoff. Searches may
# prune with the first, but a pure equilibrium is judged by `regret.pure_gains`, which is finer.
PURE_TOLERANCE = 1e-12
MIXED_TOLERANCE = 1e-7
# A general game's payoffs are looked up and not computed, so they carry only their file's rounding.
TYPED_NOISE = 1e-14
# A share of the optimal welfare; envy below it is rounding.
NO_ENVY = 1e-12

# Kernels return an index into this.
STATUSES = ("solved", "out of budget", "failed")
SOLVED, OUT_OF_BUDGET, FAILED = range(3)


class PureEstimates(NamedTuple):
    """These estimates come from a weighted sample of the pure equilibria.

    Each is a triple: the estimate, and the two ends of its 95% interval.
    """

    log10_count: Floats
    median: Floats  # [metric, 3], as totals
    median_actions: Array  # [metric, bidder]
    actions: Array  # [draw, bidder]: the equilibria drawn
    worth: float  # the effective sample size
    rows: float  # about how many rows of `Boxes` a list would take


class Extremes(NamedTuple):
    """These are the least and greatest welfare, revenue, clicks and envy of the pure equilibria.

    Arrays are indexed by [metric, end]. The profiles in `actions` reach `total`, and no pure
    equilibrium passes `bound`. Where no equilibrium was found the arrays are empty, and `none` says
    whether it is proved that there is none.
    """

    total: Floats
    bound: Floats
    actions: Array  # [metric, end, bidder]
    sample: PureEstimates | None = None
    none: bool = False

    @classmethod
    def of_none(cls, bidders: int, proved: bool) -> "Extremes":
        """Return the extremes of a search that found no equilibrium."""
        actions = np.zeros((0, 2, bidders), np.uint16)
        return cls(np.zeros((0, 2)), np.zeros((0, 2)), actions, none=proved)

    def witnesses(self) -> Array:
        """Return the distinct equilibria behind the extremes and the medians."""
        medians = [self.sample.median_actions] if self.sample else []
        ends = self.actions.reshape(-1, self.actions.shape[2])
        return np.unique(np.concatenate([ends, *medians]), axis=0)


@dataclass(frozen=True)
class Result:
    """A result describes one run of one solver.

    An enumeration is "solved" once it is complete, even if it found nothing. `mixed` holds
    profiles as all players' probabilities end to end. `work` is in the unit of the solver's
    budget. `regret` is the largest that the independent check found.
    """

    status: str
    work: int
    pure: Boxes | None = None
    mixed: tuple[Floats, ...] = ()
    regret: float | None = None
    extremes: Extremes | None = None
    envelope: Floats | None = None  # [value, payment or clicks; end]: no equilibrium passes these
    lacks: str = ""  # what the solver needs, if it did not start for want of that

    @classmethod
    def of_extremes(cls, solved: bool, work: int, extremes: Extremes) -> "Result":
        """Return the result of a search for extremes, with the equilibria that reach them."""
        status = STATUSES[SOLVED if solved else OUT_OF_BUDGET]
        return cls(status, work, Boxes.of(extremes.witnesses()), extremes=extremes)

    @classmethod
    def of_path(cls, status: int, work: int, profile: Floats) -> "Result":
        """Return the result of a kernel that follows a path to one equilibrium."""
        return cls(STATUSES[status], work, mixed=(profile,) if status == SOLVED else ())
