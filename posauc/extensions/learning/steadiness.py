"""Tell whether a run's revenue has stopped moving, and play on until it has."""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.extensions.learning.names import MYOPIC
from posauc.extensions.learning.play import Run, play

# Shares of the optimal welfare, and of a bidder's largest payoff.
MOST_DRIFT, MOST_REGRET = 0.02, 0.05


def is_steady(arrays: AuctionArrays, run: Run, welfare: float, myopic: bool) -> bool:
    """Myopic bidders can climb slowly, so their last three quarters must agree, and others' two.

    Learners who still bid at random have a steady revenue too, which their regret gives away. At
    first price it does not: few such games have a point of rest, so some regret always remains.
    """
    drift = np.ptp(run.quarters[1 if myopic else 2 :])
    learning = not (myopic or arrays.first_price)
    unlearnt = learning and (run.later_regret > MOST_REGRET * arrays.scale).any()
    return bool(run.ending == "settled" or drift <= MOST_DRIFT * welfare) and not unlearnt


def play_until_steady(
    arrays: AuctionArrays,
    strategy: str,
    rounds: int,
    doublings: int,
    welfare: float,
    rng: np.random.Generator,
    step: float = 1.0,
) -> tuple[Run, int, bool]:
    """The last run, its rounds, and whether it is steady.

    Myopic bidders go on from their last bids. Learners start again, as their steps depend on the
    length of the run.
    """
    everyone, myopic, start = [strategy] * len(arrays.scale), strategy in MYOPIC, None
    for doubled in range(doublings + 1):
        run = play(arrays, everyone, rounds << doubled, rng, step=step, start=start)
        if steady := is_steady(arrays, run, welfare, myopic):
            break
        start = run.last if myopic else None
    return run, rounds << doubled, steady
