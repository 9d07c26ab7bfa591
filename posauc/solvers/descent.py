"""A pure profile of little regret, for a market in which no solver found an equilibrium."""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import outcome_of
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints

_PATIENCE = 150  # failed moves for each bidder near the page


def descend(arrays: AuctionArrays, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each bidder's own action number, and what it would gain by leaving it.

    From bids near the values, one or two bidders move at a time, to a best reply or by a random
    step. A move is kept unless it raises the sum of squared regrets.
    """
    first, sizes = arrays.grid.start[:-1], np.diff(arrays.grid.start)
    actions, failed = (0.9 * (sizes - 1)).astype(np.int64), 0
    outcome = outcome_of(arrays, actions)[0]
    regret, near = outcome.gain / arrays.scale, min(len(sizes), arrays.slots + 5)
    while regret.any() and failed < _PATIENCE * near:
        progress.report("an approximate equilibrium")
        trial = actions.copy()
        order = np.argsort(outcome.position + len(sizes) * (outcome.places == 0))
        if rng.random() < 0.3:
            i = (regret * rng.random(len(sizes))).argmax()
            trial[i] = outcome.best_action[i] - first[i]
        if (trial == actions).all() or rng.random() < 0.5:
            i = order[rng.integers(near)]
            step = rng.choice((-1, 1)) * int(np.ceil((sizes[i] / 4) ** rng.random()))
            trial[i] = min(max(trial[i] + step, 0), sizes[i] - 1)
        found = outcome_of(arrays, trial)[0]
        after = found.gain / arrays.scale
        failed = 0 if after @ after < 0.999 * (regret @ regret) else failed + 1
        if after @ after <= regret @ regret:
            actions, outcome, regret = trial, found, after
    return actions, regret * arrays.scale
