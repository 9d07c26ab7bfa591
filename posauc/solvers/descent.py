"""Find a pure profile of little regret, for a market in which no solver found an equilibrium.

This is a local search. From bids near the values, one or two bidders move at a time, to a best
reply or by a random step. A move is kept unless it raises the sum of squared regrets. The search
ends at an equilibrium, or after many moves in a row that hardly lower that sum.
"""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import outcome_of
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints

_PATIENCE = 150  # failed moves for each bidder who has a slot or nearly has one


def descend(arrays: AuctionArrays, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return each bidder's own action number, and what it would gain by leaving that action."""
    first = arrays.grid.start[:-1]
    sizes = np.diff(arrays.grid.start)
    actions = (0.9 * (sizes - 1)).astype(np.int64)
    failures = 0
    outcome = outcome_of(arrays, actions)[0]
    regret = outcome.gain / arrays.scale
    contenders = min(len(sizes), arrays.slots + 5)
    while regret.any() and failures < _PATIENCE * contenders:
        progress.report("an approximate equilibrium")
        trial = actions.copy()
        order = np.argsort(outcome.position + len(sizes) * (outcome.places == 0))
        if rng.random() < 0.3:
            i = (regret * rng.random(len(sizes))).argmax()
            trial[i] = outcome.best_action[i] - first[i]
        if (trial == actions).all() or rng.random() < 0.5:
            i = order[rng.integers(contenders)]
            step = rng.choice((-1, 1)) * int(np.ceil((sizes[i] / 4) ** rng.random()))
            trial[i] = min(max(trial[i] + step, 0), sizes[i] - 1)
        trial_outcome = outcome_of(arrays, trial)[0]
        trial_regret = trial_outcome.gain / arrays.scale
        failures = 0 if trial_regret @ trial_regret < 0.999 * (regret @ regret) else failures + 1
        if trial_regret @ trial_regret <= regret @ regret:
            actions = trial
            outcome = trial_outcome
            regret = trial_regret
    return actions, regret * arrays.scale
