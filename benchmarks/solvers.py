"""Milliseconds per game for each solver and for the metrics, on one core."""

import argparse

import numpy as np
import polars as pl
from common import DEFAULT_SIZE, DISTRIBUTIONS, STUDY, auctions, show, timed

from posauc.metrics.equilibria import unite
from posauc.metrics.ranges import describe
from posauc.settings.setting import Size
from posauc.solvers.runs import run_solver


def measure(solver: str, names: list[str], mechanisms: list[str], count: int, size: Size) -> dict:
    """Times include the regret check."""
    options = {key: value for key, value in STUDY.solvers[solver].items() if key != "games"}
    seconds, metrics, solved = [], [], []
    for name in names:
        for mechanism in mechanisms:
            for index, game in enumerate(auctions(name, mechanism, count, size)):
                runs, taken = timed(run_solver, solver, game, seed=(index,), **options)
                seconds.append(taken)
                solved.append(runs[-1].status == "solved")
                metrics.append(timed(describe, game, unite(game, {solver: runs}))[1])
    return {
        "solver": solver,
        "games": f"{', '.join(mechanisms)}, {size.bidders} bidders",
        "count": len(seconds),
        "solved": sum(solved),
        "mean ms": 1000 * np.mean(seconds),
        "longest ms": 1000 * max(seconds),
        "metrics, mean ms": 1000 * np.mean(metrics),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=100, help="of each distribution")
    count, second = parser.parse_args().instances, ["uGSP", "wGSP"]
    plan = [("sem", DISTRIBUTIONS, second, DEFAULT_SIZE)]
    plan += [(solver, DISTRIBUTIONS, ["GFP"], DEFAULT_SIZE) for solver in ("logit", "gnm")]
    plan += [("sem", ["V-LN", "CAS-LN"], [name], Size(10, 10, 30)) for name in ("GFP", *second)]
    for solver, _, mechanisms, _ in plan:  # Loads the kernels.
        measure(solver, ["V-LN"], mechanisms, 1, DEFAULT_SIZE)
    show(pl.DataFrame([measure(s, names, m, count, size) for s, names, m, size in plan]))
