"""Time bidders that learn beside OpenSpiel's. This needs `pip install open-spiel`."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from common import auctions, show, timed

from posauc.agg.auction import AuctionGame
from posauc.auctions.profile import outcome_of
from posauc.extensions.learning.play import play
from posauc.runtime.seeds import stream
from posauc.settings.setting import Size


def _hedge(auction: AuctionGame, rounds: int, seed: int = 0) -> tuple[float, float]:
    """The largest regret, as a share of that bidder's largest payoff, and the seconds."""
    everyone, rng = ["hedge"] * auction.setting.bidders, stream(seed)
    run, seconds = timed(play, auction.arrays, everyone, rounds, rng)
    return float((run.regret / auction.arrays.scale).max()), seconds


def _tensors(auction: AuctionGame) -> np.ndarray:
    sizes = np.diff(auction.start)
    payoffs = np.zeros((len(sizes), *sizes))
    for actions in np.ndindex(*sizes):
        outcome = outcome_of(auction.arrays, np.array(actions))[0]
        payoffs[:, *actions] = (outcome.worth - outcome.payment) / auction.arrays.scale
    return payoffs


def _until(goal: float, payoffs: np.ndarray, advance: Callable[[], tuple], cap: float) -> float:
    """The seconds in `advance`, which returns a round's mixes, until their regret is `goal`."""
    gains, seconds = [np.zeros(size) for size in payoffs.shape[1:]], 0.0
    for rounds in itertools.count(1):
        mixes, taken = advance()
        seconds += taken
        for i, gain in enumerate(gains):
            others = [part for j, mix in enumerate(mixes) if j != i for part in (mix, [j])]
            each = np.einsum(payoffs[i], [0, 1, 2], *others, [i])
            gain += each - each @ mixes[i]
        if max(map(np.max, gains)) <= goal * rounds or seconds > cap:
            return seconds
    raise AssertionError


def _peers(payoffs: np.ndarray) -> dict[str, Callable[[], tuple[list, float]]]:
    import pyspiel
    from open_spiel.python.algorithms import regret_matching

    game = pyspiel.convert_to_turn_based(pyspiel.create_tensor_game(list(payoffs)))
    cfr, state, keys = pyspiel.CFRSolver(game), game.new_initial_state(), []
    for _ in payoffs:
        keys.append(state.information_state_string())
        state.apply_action(0)

    def with_cfr() -> tuple[list, float]:
        policy = cfr.current_policy()
        mixes = [np.array([p for _, p in sorted(policy.get_state_policy(key))]) for key in keys]
        return mixes, timed(cfr.evaluate_and_update_policy)[1]

    mixes = [np.full(size, 1 / size) for size in payoffs.shape[1:]]
    regrets = [np.full(size, 1e-6) for size in payoffs.shape[1:]]

    def with_matching() -> tuple[list, float]:
        played, began = list(mixes), time.perf_counter()
        # Its public function hides the rounds, and so their regret.
        mixes[:] = regret_matching._regret_matching_step(payoffs, played, regrets, 1e-6)
        return played, time.perf_counter() - began

    return {"CFR (C++)": with_cfr, "regret matching (NumPy)": with_matching}


def open_spiel() -> Iterator[dict]:
    """Seconds to the regret of a Hedge run, over five V-LN games of 3 bidders and 30 increments.

    OpenSpiel's learners get each game's payoff tensors for nothing, and use exact expectations.
    """
    own = auctions("V-LN", "wGSP", 5, Size(3, 3, 30))
    tensors = [_tensors(auction) for auction in own]
    _hedge(own[0], 10)
    for rounds in (1_000, 10_000, 100_000):
        regrets, seconds = zip(*(_hedge(auction, rounds) for auction in own), strict=True)
        row = {"rounds": rounds, "regret": float(np.mean(regrets)), "Hedge s": sum(seconds)}
        for payoffs, goal in zip(tensors, regrets, strict=True):
            for name, advance in _peers(payoffs).items():
                ratio = _until(goal, payoffs, advance, 60) / sum(seconds)
                row[f"{name}, times that"] = row.get(f"{name}, times that", 0) + ratio
        yield row


if __name__ == "__main__":
    show(pl.DataFrame(list(open_spiel())))
