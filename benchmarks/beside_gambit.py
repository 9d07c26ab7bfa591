"""Time each solver beside Gambit's, on the same default-size games, with a cap on each run.

Every run is a forked process on one core. Times leave out reading the file, on both sides, but the
general path pays for turning its tables into arrays. A run that meets the cap counts at the cap,
so ratios marked > are lower bounds. An answer counts as solved if our check finds its regret to be
at most 1e-7 of the largest payoff; Gambit's, which it is asked to bring to 1e-7, may reach 1e-4.
"""

import argparse
import multiprocessing
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pygambit as gambit
from common import games, show, timed

from posauc.agg.auction import PayoffTables
from posauc.agg.gambit import format_agg, read_agg
from posauc.agg.general import tabulate
from posauc.settings.setting import Size
from posauc.solvers.regret import regret
from posauc.solvers.runs import run_solver

NAMES = ["EOS-UNI", "V-LN", "CAS-UNI", "V-UNI", "EOS-LN", "BSS", "HYB-UNI", "GIM-LN"]
BUDGETS = {"sem": 10**12, "logit": 20_000, "gnm": 20_000, "simpdiv": 10**9}
LENIENT = 1e-4
Outcome = tuple[float, int | None]  # seconds, and the number of equilibria unless unsolved


def ours(solver: str, game: PayoffTables, path: Path | None, seed: int) -> Outcome:
    subject = read_agg(path) if path else game
    other = games("V-LN", "GFP" if game.first_price else "wGSP", 1, Size(3, 3, 10))[0]
    # A new process first loads the kernels, as it would once for a whole batch.
    run_solver(solver, tabulate(other) if path else other, 20_000)
    (result,), seconds = timed(run_solver, solver, subject, BUDGETS[solver], seed=(seed,))
    if result.status != "solved":
        return seconds, None
    return seconds, result.pure.total() if result.pure else 1


def theirs(solver: str, game: PayoffTables, path: Path, seed: int) -> Outcome:
    """gnm starts from a random ray, and simpdiv from a random pure profile, as ours do."""
    peer, rng, sizes = gambit.read_agg(str(path)), np.random.default_rng(seed), np.diff(game.start)
    if solver == "sem":
        result, seconds = timed(gambit.nash.enumpure_solve, peer)
        return seconds, len(result.equilibria)
    if solver == "logit":
        call = partial(gambit.nash.logit_solve, peer, maxregret=1e-7)
    elif solver == "gnm":
        ray = peer.mixed_strategy_profile([rng.random(size).tolist() for size in sizes])
        call = partial(gambit.nash.gnm_solve, ray)
    else:
        start = [np.eye(size, dtype=int)[rng.integers(size)].tolist() for size in sizes]
        profile = peer.mixed_strategy_profile(start, rational=True)
        call = partial(gambit.nash.simpdiv_solve, profile, maxregret=gambit.Rational(1, 10**7))
    result, seconds = timed(call)
    for found in result.equilibria:
        mixes = [np.array([max(float(found[s]), 0) for s in p.strategies]) for p in peer.players]
        if regret(game, np.concatenate([mix / mix.sum() for mix in mixes])) <= LENIENT:
            return seconds, 1
    return seconds, None


def capped(run: Callable[[], Outcome], cap: float) -> Outcome:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def quietly() -> None:
        for stream in (1, 2):  # Gambit's gnm prints thousands of warnings.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        sender.send(run())

    child = context.Process(target=quietly)
    child.start()
    sender.close()
    ready, waited = timed(receiver.poll, cap)
    try:
        return receiver.recv() if ready else (cap, None)
    except EOFError:  # It crashed.
        print("a run crashed, and counts as unsolved")
        return waited, None
    finally:
        child.kill()
        child.join()


def compare(solver: str, count: int, cap: float, folder: Path) -> list[dict]:
    mechanism = "wGSP" if solver == "sem" else "GFP"
    runs = {"Gambit": [], "auction": [], "general": []}
    path = folder / "game.agg"
    (small,) = games("V-UNI", mechanism, 1)
    for form in (small, tabulate(small)):  # Compiling does not count against a cap.
        run_solver(solver, form, 20_000)
    # The two path followers have a tenth of Gambit's time.
    own_cap = cap / 10 if solver in ("gnm", "simpdiv") else cap
    for seed in range(count):
        game = games(NAMES[seed % len(NAMES)], mechanism, seed // len(NAMES) + 1)[-1]
        path.write_text(format_agg(tabulate(game)))
        runs["Gambit"].append(capped(partial(theirs, solver, game, path, seed), cap))
        runs["auction"].append(capped(partial(ours, solver, game, None, seed), own_cap))
        runs["general"].append(capped(partial(ours, solver, game, path, seed), own_cap))
        print(solver, NAMES[seed % len(NAMES)], {k: v[-1] for k, v in runs.items()}, flush=True)
    total = {side: sum(seconds for seconds, _ in own) for side, own in runs.items()}
    bound = ">" if any(seconds >= cap for seconds, _ in runs["Gambit"]) else ""
    return [
        {
            "solver": solver,
            "run by": "Gambit" if side == "Gambit" else f"posauc, {side} path",
            "cap, s": float(cap if side == "Gambit" else own_cap),
            "solved": f"{sum(found is not None for _, found in own)} of {count}",
            "mean s": total[side] / count,
            "times faster": ""
            if side == "Gambit"
            else f"{bound}{total['Gambit'] / total[side]:,.0f}",
        }
        for side, own in runs.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=8, help="for each solver")
    parser.add_argument("--cap", type=float, default=30, help="seconds for one run")
    parser.add_argument("--pure-cap", type=float, default=120, help="the same, for sem")
    parser.add_argument("--solvers", nargs="+", default=list(BUDGETS), choices=list(BUDGETS))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            row
            for name in given.solvers
            for row in compare(
                name, given.games, given.pure_cap if name == "sem" else given.cap, Path(scratch)
            )
        ]
    show(pl.DataFrame(rows))
