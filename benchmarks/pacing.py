"""Time `pace` beside a convex solver, and count how often skewed markets reach an equilibrium.

python benchmarks/pacing.py skewed FIRST STOP | skewed-convex FIRST STOP
python benchmarks/pacing.py convex
"""

import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

import posauc
from posauc.auctions.rules import Rules
from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.reader import read_campaigns
from posauc.extensions.pacing.starts import search
from posauc.readers.big_tables import Reading

EFFECTS = [1, 0.6, 0.4]


def campaigns(
    advertisers: int, keywords: int, seed: int = 0, targets: float = 0.3, each: int = 8
) -> pl.DataFrame:
    """Half of the advertisers have a budget, and a share of them has a target."""
    rng, each = np.random.default_rng(seed), min(each, advertisers)
    gaps = rng.integers(1, advertisers // each + 1, (keywords, each))
    name = (
        (rng.integers(advertisers, size=(keywords, 1)) + gaps.cumsum(axis=1)) % advertisers
    ).ravel()
    searches = np.ceil(rng.lognormal(2, 1, keywords)).repeat(each)
    value = rng.lognormal(0, 0.7, len(name)).round(2) + 0.01
    quality = rng.uniform(0.01, 0.1, len(name)).round(4)
    usual = np.bincount(name, searches * value * quality, advertisers) / 4
    budget = np.where(
        rng.random(advertisers) < 0.5, (usual * rng.uniform(0.1, 1, advertisers)).round(4), np.nan
    )
    target = np.where(
        rng.random(advertisers) < targets, rng.uniform(1, 3, advertisers).round(1), np.nan
    )
    rows = {
        "keyword": np.arange(keywords).repeat(each),
        "name": name,
        "value": value,
        "quality": quality,
        "searches": searches,
    }
    table = pl.DataFrame(rows | {"budget": budget[name], "target_roas": target[name]}).fill_nan(
        None
    )
    return table.with_columns(keyword=pl.format("kw{}", "keyword"), name=pl.format("ad{}", "name"))


def _convex_revenue(rows: pl.DataFrame) -> float | None:
    """By Clarabel, on the dual of the Eisenberg-Gale program in logarithms."""
    import cvxpy as cp

    name, keyword = (rows[key].rank("dense").to_numpy() - 1 for key in ("name", "keyword"))
    budget = np.zeros(name.max() + 1)
    budget[name] = rows["budget"].fill_null(0)
    worth = (rows["value"] * rows["quality"] * rows["searches"]).to_numpy()
    x, price = cp.Variable(len(budget)), cp.Variable(keyword.max() + 1)
    unit = np.minimum(np.where(budget > 0, budget, np.inf), np.bincount(name, worth)).sum()
    limits = [price[keyword] >= np.log(worth / unit) + x[name], x <= 0, x[budget == 0] == 0]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(price)) - budget / unit @ x), limits)
    try:
        problem.solve(
            cp.CLARABEL, **dict.fromkeys(("tol_gap_rel", "tol_gap_abs", "tol_feas"), 1e-12)
        )
    except cp.SolverError:
        return None
    revenue = np.zeros(keyword.max() + 1)
    np.maximum.at(revenue, keyword, worth * np.exp(x.value[name]))
    return float(revenue.sum())


def skewed(first: int, stop: int, convex: bool) -> None:
    """On the markets of those seeds. Each answer is replayed by the tests' own code."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from campaigns import campaigns as drawn
    from campaigns import faults

    solved, seconds, gaps = 0, [], []
    for seed in range(first, stop):
        (rows, options), began = drawn(seed, convex=convex), time.process_time()
        found = posauc.pace(rows, **options)
        seconds.append(time.process_time() - began)
        wrong = faults(rows, options, found) if found.equilibrium else "no equilibrium"
        solved += not wrong
        if convex and (theirs := _convex_revenue(rows)):
            gaps.append(abs(found.money["revenue"] / theirs - 1))
        if wrong or (seed + 1 - first) % 50 == 0 or seed + 1 == stop:
            print(seed, wrong or "", f"{solved} of {seed + 1 - first};", end=" ")
            print(f"median {np.median(seconds):.2f} s, longest {max(seconds):.0f} s", flush=True)
            if gaps:
                close = sum(gap < 1e-6 for gap in gaps)
                print(f"{close} of {len(gaps)} within 1e-6; at most {max(gaps):.1e}", flush=True)


def convex() -> None:
    """One slot at first price, beside the dual of the Eisenberg-Gale program in Clarabel."""
    import cvxpy as cp

    posauc.pace(campaigns(20, 300, targets=0), position_effects=[1], mechanism="wGFP")
    for size in ((200, 20_000), (1_000, 100_000)):
        table, began = campaigns(*size, targets=0), time.perf_counter()
        found = posauc.pace(table, position_effects=[1], mechanism="wGFP")
        ours = time.perf_counter() - began
        arrays, began = read_campaigns(table, Reading()).campaigns, time.perf_counter()
        alone = search(PacedMarket(arrays, Rules("wGFP", reserve=0), np.ones(1), 1), 1, 0)
        solving = time.perf_counter() - began
        assert found.equilibrium and alone.reached
        name, keyword = (table[c].str.slice(2).cast(int).to_numpy() for c in ("name", "keyword"))
        budget = np.zeros(size[0])
        budget[name] = table["budget"].fill_null(0)
        worth = (table["value"] * table["quality"] * table["searches"]).to_numpy()
        began = time.perf_counter()
        # Unless each price counts in its keyword's top value, Clarabel fails on these markets.
        top, limited = worth.reshape(size[1], -1).max(axis=1), np.flatnonzero(budget)
        multiplier, price = cp.Variable(size[0]), cp.Variable(size[1])
        limits = [
            price[keyword] >= cp.multiply(worth / top[keyword], multiplier[name]),
            multiplier[limited] <= 1,
            multiplier[budget == 0] == 1,
        ]
        cost = (top @ price - budget[limited] @ cp.log(multiplier[limited])) / budget.max()
        loose = dict.fromkeys(("tol_gap_rel", "tol_gap_abs", "tol_feas"), 1e-6)
        cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, **loose)
        theirs = time.perf_counter() - began
        own = np.array([b.multiplier for b in sorted(found.bidders, key=lambda b: int(b.name[2:]))])
        reached = [
            (worth * x[name]).reshape(size[1], -1).max(axis=1).sum() - budget @ np.log(x)
            for x in (own, multiplier.value)
        ]
        print(
            f"{size}: {theirs:.1f} s, which is {theirs / solving:.0f} times our {solving:.2f} s "
            f"from arrays, and {theirs / ours:.0f} times all of pace's {ours:.2f} s; "
            f"our objective is higher by {reached[0] / reached[1] - 1:.1e} of theirs"
        )


if __name__ == "__main__":
    first, *rest = sys.argv[1:]
    if first in ("skewed", "skewed-convex"):
        skewed(int(rest[0]), int(rest[1]), first != "skewed")
    elif first == "convex":
        convex()
    else:
        sys.exit(__doc__)
