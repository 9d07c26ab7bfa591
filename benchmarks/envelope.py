"""Time the envelope on one core, beside the coarse range from a table of all profiles."""

import time

import numpy as np
from common import auctions

from posauc.auctions.allocation import optimum_of
from posauc.markets.concepts import ends_by_profile
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Size
from posauc.solvers.runs import run_solver

# (distribution, mechanism, size, games, games that are also solved by profile)
CASES = [
    ("V-LN", "wGSP", Size(5, 5, 30), 20, 10),
    ("V-LN", "uGSP", Size(5, 5, 30), 20, 10),
    ("V-UNI", "wGSP", Size(5, 5, 30), 20, 0),
    ("V-LN", "GFP", Size(5, 5, 30), 20, 10),
    ("V-UNI", "GFP", Size(5, 5, 30), 20, 0),
    ("V-LN", "wGSP", Size(8, 5, 30), 7, 0),
    ("V-LN", "uGSP", Size(8, 5, 30), 7, 0),
    ("V-LN", "wGSP", Size(5, 4, 100), 1, 0),
]


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def main() -> None:
    print("games | median s | revenue envelope | cut short | by profile: median s, ratio, refused")
    for name, mechanism, size, count, by_profile in CASES:
        games = auctions(name, mechanism, count, size)
        run_solver("envelope", games[0], 10**8)  # This loads the kernels.
        runs = [timed(run_solver, "envelope", game, 15 * 10**9) for game in games]
        shares = [
            results[0].envelope[1] / optimum_of(game.setting).welfare
            for (results, _), game in zip(runs, games, strict=True)
        ]
        sweeps = []
        for game, (_, seconds) in zip(games[:by_profile], runs, strict=False):
            try:
                sweep = timed(ends_by_profile, game, "coarse")[1]
            except PosaucError:
                continue
            sweeps.append((sweep, sweep / seconds))
        print(
            f"{name} {mechanism} {tuple(size)} | {np.median([run[1] for run in runs]):.2f} |",
            f"{np.mean(shares, axis=0).round(3)} |",
            f"{sum(results[0].status != 'solved' for results, _ in runs)} |",
            np.median(sweeps, axis=0).round(1) if sweeps else "",
            f"{by_profile - len(sweeps)} of {by_profile}" if by_profile else "",
            flush=True,
        )


if __name__ == "__main__":
    main()
