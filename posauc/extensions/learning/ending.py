"""Tell whether the later rounds of a run settled or cycled, in memory that does not grow."""

import numpy as np

from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel

# A run has settled if welfare and revenue are the same in this share of its later rounds.
STEADY = 0.99
_SEEN, _LEAD, _SINCE, _WAIT, _LEFT, _PERIOD = range(6)


@inlined
def _same(action: Array, anchor: Ints) -> bool:
    for i in range(len(anchor)):  # noqa: SIM110 (numba has no generators)
        if action[i] != anchor[i]:
            return False
    return True


@kernel
def _watch(action: Array, totals: Floats, state: Ints, usual: Floats, anchor: Ints) -> None:
    """Boyer and Moore's vote finds the usual outcome, and Brent's method a return to old bids."""
    for t in range(len(action)):
        state[_SEEN] += 1
        if state[_LEAD] == 0:
            usual[0], usual[1] = totals[t, 0], totals[t, 1]
        gap = abs(usual[0] - totals[t, 0]) + abs(usual[1] - totals[t, 1])
        state[_LEAD] += 1 if gap <= 1e-12 * abs(usual[0]) else -1
        state[_SINCE] += 1
        if not _same(action[t], anchor):
            state[_LEFT] = 1
        elif state[_LEFT] and not state[_PERIOD]:
            state[_PERIOD] = state[_SINCE]
        if state[_SINCE] > state[_WAIT]:
            state[_WAIT], state[_SINCE], state[_LEFT] = 2 * state[_SINCE], 0, 0
            for i in range(len(anchor)):
                anchor[i] = action[t, i]


class Watch:
    def __init__(self, bidders: int) -> None:
        self.state = np.zeros(6, np.int64)
        self.usual = np.zeros(2)
        self.anchor = np.full(bidders, -1)

    def see(self, action: Array, totals: Floats) -> None:
        _watch(action, totals, self.state, self.usual, self.anchor)

    def ending(self, myopic: bool) -> tuple[str, int | None]:
        """With a cycle's rounds. Bids that return by a learner's chance are no cycle."""
        if myopic and self.state[_PERIOD]:
            return "cycled", int(self.state[_PERIOD])
        steady = self.state[_SEEN] > 1 and self.state[_LEAD] >= (2 * STEADY - 1) * self.state[_SEEN]
        return "settled" if steady else "neither", None
