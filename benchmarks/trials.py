"""Follow `design` in a closed loop, on simulated markets that share no code with posauc.

python benchmarks/trials.py [--seeds 200:204] [--kinds asleep,software] [--skew 0.7] [--show]
"""

import argparse
import copy
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import posauc
from posauc.extensions.logs.advice import advise
from posauc.extensions.logs.bid_log import open_bid_log
from posauc.extensions.logs.candidates import LossLimits
from posauc.runtime.words import columns

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import market as simulated


def advised(log: pl.DataFrame) -> tuple[dict, pl.DataFrame, pl.DataFrame]:
    """`design` without its files: the fields, next.csv and reserves.csv."""
    result, keywords, _ = advise(open_bid_log(log, simulated.PAGE), LossLimits(), 0)
    return vars(result), *(keywords.select("keyword", reserve=name) for name in ("next", "advised"))


def closed_loop(skew: float, show: bool, kind: str, seed: int) -> dict:
    """A third of the logs lack the bids under the reserve."""
    market = simulated.Market(kind, seed, skew=skew, losers=seed % 3 > 0)
    count, start = len(market.value), copy.deepcopy(market)
    log = start.logged(np.full(count, simulated.RESERVE), 28)[0]
    today = start.settled(simulated.RESERVE).sum()

    def gain(reserve: float | np.ndarray) -> float:
        return start.settled(reserve).sum() / today - 1

    median = np.median(market.value[market.seated])
    tries = [round(median * part, 2) for part in (0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5)]
    gains = [*map(gain, tries)]
    found = posauc.forecast(log, [{"reserve": x} for x in tries[:5]], **simulated.PAGE).forecasts
    answers, changes, last, twin = simulated.follow(market, advised)
    clear = [
        *(fields["rules"]["reserve"] for fields, *_ in answers if fields["forecast"]["clear"]),
        *(simulated.reserves_in(t, count) for own, _, t in answers if own["by_keyword"]["clear"]),
        *(x for x, own in zip(tries, found, strict=False) if own.clear),
    ]
    end = market.settled(last).sum() / twin.settled(simulated.RESERVE).sum() - 1
    latest = [
        (fields["measured"], truth)
        for (fields, *_), (_, truth) in zip(answers[1:], changes, strict=True)
    ]
    held = [
        own["low"] is None or own["low"] - own["spillover"] <= truth <= own["high"]
        for own, truth in latest
        if own["rounds"] == 28
    ]
    # A step that waits goes on under the risk that was last stated.
    risks = [0.0]
    for fields, *_ in answers[: len(changes)]:
        risks.append(fields["trial"]["risk"] if fields["trial"] else risks[-1])
    verdicts = " ".join(fields["verdict"] for fields, *_ in answers)
    if show:
        print(
            f"{kind} {seed}: {verdicts}; {end:+.1%} of {max(gains):+.1%}",
            np.round(changes, 3).tolist(),
            np.round(risks[1:], 3).tolist(),
            flush=True,
        )
    return {
        "kind": kind,
        "best": max(gains),
        "end": end,
        "common": gain(answers[-1][0]["rules"]["reserve"]),
        "worst step": min((change for change, _ in changes), default=0.0),
        "over risk": sum(
            -change > risk for (change, _), risk in zip(changes, risks[1:], strict=True)
        ),
        "steps": len(changes),
        "intervals held": all(held),
        "shipped": answers[-1][0]["verdict"] == "ship",
        "clear losses": sum(gain(own) < 0 for own in clear),
        "held": np.mean(
            [o.revenue.low <= g <= o.revenue.high for o, g in zip(found, gains, strict=False)]
        ),
        "width": np.median([own.revenue.high - own.revenue.low for own in found]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="200:204")
    parser.add_argument(
        "--kinds", default=",".join((*simulated.KINDS, *simulated.UNSEEN, *simulated.QUITTERS))
    )
    parser.add_argument("--skew", type=float, default=0.7)
    parser.add_argument("--show", action="store_true", help="print each run")
    parser.add_argument("--cores", type=int, help="all of them by default")
    given = parser.parse_args()
    seeds = range(*map(int, given.seeds.split(":")))
    cases = [(kind, seed) for kind in given.kinds.split(",") for seed in seeds]
    os.environ["NUMBA_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"
    with ProcessPoolExecutor(given.cores, mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = pl.DataFrame(
            pool.map(partial(closed_loop, given.skew, given.show), *zip(*cases, strict=True))
        )
    has_gain = pl.mean("best") > 0.02
    table = rows.group_by("kind", maintain_order=True).agg(
        pl.mean("best", "end"),
        pl.when(has_gain).then(pl.sum("end") / pl.sum("best")).alias("share"),
        pl.when(has_gain).then(pl.sum("common") / pl.sum("best")).alias("share of `rules`"),
        pl.min("end").alias("worst end"),
        pl.min("worst step"),
        pl.mean("shipped", "intervals held", "held"),
        pl.median("width"),
        pl.mean("steps").round(1).cast(str),
        pl.sum("over risk", "clear losses").cast(str),
    )
    cells = [
        [f"{x:.1%}" if isinstance(x, float) else x or "-" for x in row] for row in table.rows()
    ]
    print(columns([table.columns, *cells]))


if __name__ == "__main__":
    main()
