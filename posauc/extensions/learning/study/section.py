"""The report's section on bidders that learn."""

import math

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.findings import listing
from posauc.workflow.report.section import Section

_TITLE = "Where do bidders that learn end up?"
_METHOD = (
    "All bidders follow one strategy, and metrics are means over the later half of a run and over "
    "the seeds. Best-response and balanced bidders answer the last round, one at a time. Hedge "
    "learns from what every bid would have earned, and exp3 and q-learning from the own payoff "
    "alone. Among hundreds of bids, zoom-weights and zoom-greedy do that on a dozen bids at a "
    "time, from coarse to fine. Balanced bidding is defined only for second price with one value "
    "a click and no externalities, so it covers fewer games. Runs first last {}. A run whose "
    "revenue is still moving is doubled, a few times at most, and is left out if that does not "
    "help. Where the optimal welfare is tiny, a learner's trial bids can earn many times that, so "
    "the median game is the safer guide."
)
_LANDING = (
    "Revenue by set, strategy and auction. Low and high bound a 95% interval; min and max are "
    "over the equilibria found. "
    "Inside, settled and cycled are shares of games, and unsteady of runs left out."
)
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
        f"In the set {name}, on a scale from {mechanism}'s least revenue among the equilibria "
        "found (0%) to its greatest (100%), "
        f"the median game (and the mean) lands so: {listing(parts)}."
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
            f"There, the order of two auctions in {metric} is that at the median of the "
            "equilibria found in "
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


def section(target: str, evidence: RunEvidence, rounds: dict[str, int]) -> Section:
    summary, ranking = (evidence.read(target, name) for name in ("summary", "ranking"))
    if summary.is_empty():
        return Section(_TITLE, [])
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
    lengths = ", ".join(f"{count:,} rounds for {name}" for name, count in rounds.items())
    pairs = ranking.drop("rounds").rename({"in_equilibrium": "at_median_equilibrium_found"})
    tables = {_LANDING: landing, "Every pair of auctions": pairs}
    return Section(_TITLE, said, _METHOD.format(lengths), tables)
