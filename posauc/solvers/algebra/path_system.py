"""The linear equations that logit and gnm solve at each step of their paths.

For each action a of player i, with q the change in probabilities and du the change in payoffs:

    stiffness * q[a] = gain[a] * (precision * du[a] - level[i] + drift[a] * t + residual[a])

and each player's q add up to its `excess`. An action with no gain keeps its probability. There is
one unknown more than equations, so a row of arbitrary weights picks a `PARTICULAR` solution and
scales the `TANGENT`, which solves the equations without residuals. A path combines the two.
"""

from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats, Ints

PARTICULAR, TANGENT = range(2)


class System(NamedTuple):
    owner: Ints
    utility: Floats
    gain: Floats
    drift: Floats
    residual: Floats
    excess: Floats  # [player]
    arbitrary: Floats  # [action]: the weight of q in the last row; that of t is 1
    q: Floats  # [solution, action]
    du: Floats  # [solution, action]
    tail: Floats  # [solution]: each player's level, and then t


def new_system(start: Ints) -> System:
    n, actions = len(start) - 1, int(start[-1])
    # Far from any pattern in a game, so that no tangent is orthogonal to them.
    arbitrary = np.sin(np.arange(1.0, actions + 1) ** 2)
    return System(
        np.repeat(np.arange(n), np.diff(start)),
        utility=np.zeros(actions),
        gain=np.zeros(actions),
        drift=np.zeros(actions),
        residual=np.zeros(actions),
        excess=np.zeros(n),
        arbitrary=arbitrary,
        q=np.zeros((2, actions)),
        du=np.zeros((2, actions)),
        tail=np.zeros((2, n + 1)),
    )
