"""The report's section on bidders that learn."""

import math
from typing import Any

import polars as pl

from posauc.study.config.learning import TARGET
from posauc.study.paper.claims.evidence import Evidence
from posauc.study.paper.findings import listing

_USUAL = (pl.col("step") == 1) & (pl.col("length") == 1)


def _landing(name: str, rows: pl.DataFrame) -> list[str]:
    revenue = rows.filter(_USUAL, metric="revenue").drop_nulls(["position", "median_position"])
    if revenue.is_empty():
        return []
    mechanism = "wGSP" if "wGSP" in revenue["mechanism"] else revenue["mechanism"][0]
    own = revenue.filter(mechanism=mechanism).rows(named=True)
    parts = [f"{r['strategy']} at {r['median_position']:.0%} ({r['position']:.0%})" for r in own]
    moving = rows.filter(_USUAL, pl.col("unsteady") > 0, metric="revenue")
    shares = moving.group_by("strategy", maintain_order=True).agg(pl.max("unsteady")).rows()
    left_out = (
        listing([f"{math.ceil(100 * share)}% under {name}" for name, share in shares])
        if shares
        else ""
    )
    return [
        f"In the set {name}, on a scale from {mechanism}'s least equilibrium revenue (0%) to its "
        f"greatest (100%), the median game (and the mean) lands so: {listing(parts)}."
        + f" Runs that had not become steady are left out; in one auction, up to {left_out}."
        * bool(shares)
    ]


def _orders(name: str, rows: pl.DataFrame) -> list[str]:
    said = []
    for (metric,), own in rows.filter(
        _USUAL, pl.col("metric").is_in(["efficiency", "revenue"])
    ).group_by("metric", maintain_order=True):
        flips = own.filter(order="reversed").group_by("a", "b", maintain_order=True).agg("strategy")
        turned = "; ".join(
            f"{a} against {b} under {listing(which)}" for a, b, which in flips.rows()
        )
        said.append(
            f"There, the order of two auctions in {metric} is that of the median equilibria in "
            f"{len(own.filter(order='same'))} of {len(own)} cases, unclear in "
            f"{len(own.filter(order='unclear'))}, and reversed in "
            f"{len(own.filter(order='reversed'))}" + (f": {turned}." if turned else ".")
        )
    return said


def _sensitivity(summary: pl.DataFrame, ranking: pl.DataFrame) -> list[str]:
    said, revenue = [], summary.filter(metric="revenue").drop_nulls("mean")
    keys = ["set", "strategy", "mechanism"]
    moved = revenue.filter(~_USUAL).join(revenue.filter(_USUAL), keys, maintain_order="left")
    for factor, words in (("step", "step size"), ("length", "length of the run")):
        own = moved.filter(pl.col(factor) != 1)
        if own.is_empty():
            continue
        most = own.group_by("strategy", maintain_order=True).agg(
            (pl.col("mean") - pl.col("mean_right")).abs().max()
        )
        pair = ["set", "strategy", "metric", "a", "b"]
        both = ranking.filter(pl.col(factor) != 1).join(ranking.filter(_USUAL), pair)
        changed = (both["order"] != both["order_right"]).sum()
        factors = listing([f"{x:g}" for x in own[factor].unique().sort()])
        said.append(
            f"Multiplying the {words} by {factors} moves an auction's revenue by up to "
            f"{listing([f'{x:.3f} under {name}' for name, x in most.rows()])}, and changes the "
            f"verdict on {changed} of {len(both)} orders."
        )
    return said


def section(evidence: Evidence) -> dict[str, Any]:
    summary, ranking = (evidence.read(TARGET, name) for name in ("summary", "ranking"))
    if summary.is_empty():
        return {"said": [], "landing": summary, "ranking": ranking}
    said, varied = [], set(summary.filter(~_USUAL)["set"])
    names = summary["set"].unique(maintain_order=True).to_list()
    for name in [name for name in names if name not in varied] or names:
        said += _landing(name, summary.filter(set=name))
        said += _orders(name, ranking.filter(set=name)) if len(ranking) else []
    shown = (
        "mean",
        "low",
        "high",
        "min",
        "max",
        "position",
        "median_position",
        "inside",
        "settled",
        "cycled",
        "unsteady",
        "n",
        "left_out",
    )
    landing = summary.filter(_USUAL, metric="revenue").select(
        "set", "strategy", "mechanism", *shown
    )
    said += _sensitivity(summary, ranking) if len(ranking) else []
    return {"said": said, "landing": landing, "ranking": ranking.drop("rounds")}
