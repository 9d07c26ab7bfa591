"""The report's sections on budgets and on private values."""

from typing import Any

import polars as pl

from posauc.study.config.extensions import AUTOBIDDERS, PRIVATE
from posauc.study.paper.claims.evidence import Evidence

_TITLES = {
    AUTOBIDDERS: "Does the ranking survive budgets and return targets?",
    PRIVATE: "What changes when values are private?",
}
_METHODS = {
    AUTOBIDDERS: "Each advertiser bids one multiple of its values on all its keywords. "
    "Those with a limit have, in turn, a budget of 20% to 80% of their spend under VCG, or a "
    "target from 1 to 2. One without a limit bids its value, even at first price, so a share of 0 "
    "is no Nash equilibrium of the paper's game, and flatters the revenue of GFP and GSP. "
    "Efficiency is liquid welfare: value, counted up to what an advertiser's limits let it pay. "
    "Each market has one pacing equilibrium here, with limits met to 0.1%; others may exist.",
    PRIVATE: "Qualities and position effects are those of the main comparison. "
    "Values follow each model's own distribution given the qualities, and only their owner sees "
    "them. Each game has one Bayes-Nash equilibrium here, with a regret of at most 0.0001. Its "
    "totals are shares of the expected optimal welfare, while with known values each game has a "
    "share of its own, so the two differ a little even under VCG.",
}


def _order(rows: pl.DataFrame) -> str:
    means = (
        rows.group_by("mechanism", maintain_order=True)
        .agg(pl.mean("mean"))
        .sort("mean", descending=True, maintain_order=True)
    )
    return ", ".join(f"{name} {mean:.3f}" for name, mean in means.rows())


def _lead(tests: pl.DataFrame) -> list[str]:
    """How wGSP fares against the other auctions, by the paired tests."""
    pairs = (
        tests.filter(
            pl.col("metric") == "efficiency",
            (pl.col("a") == "wGSP") | (pl.col("b") == "wGSP"),
            pl.col("a") != "VCG",
            pl.col("b") != "VCG",
        )
        if len(tests)
        else tests
    )
    if pairs.is_empty():
        return []
    ahead = pl.when(pl.col("a") == "wGSP").then(pl.lit("geq")).otherwise(pl.lit("leq")) == pl.col(
        "relation"
    )
    wins = len(pairs.filter(ahead))
    losses = len(pairs.filter(~ahead, pl.col("relation").is_in(["geq", "leq"])))
    return [
        f"Against the other auctions, wGSP is significantly more efficient in {wins} of "
        f"{len(pairs)} tests, and less so in {losses}."
    ]


def _findings(name: str, rows: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    if name == AUTOBIDDERS:
        ends = [
            rows.filter(share=share)
            for share in dict.fromkeys((rows["share"].max(), rows["share"].min()))
        ]
        return _lead(tests) + [
            f"When {own['share'][0]:.0%} of advertisers have a limit, efficiency is "
            f"{_order(own.filter(metric='efficiency'))}; revenue is "
            f"{_order(own.filter(metric='revenue'))}."
            for own in ends
        ]
    said = [
        f"With private values, efficiency is {_order(rows.filter(metric='efficiency'))}; revenue "
        f"is {_order(rows.filter(metric='revenue'))}.",
        *_lead(tests),
    ]
    place = (pl.col("mean") - pl.col("known_min")) / (pl.col("known_max") - pl.col("known_min"))
    places = (
        rows.filter(mechanism="wGSP", metric="revenue")
        .select("distribution", place)
        .drop_nulls()
        .drop_nans()
        .rows()
    )
    if places:
        listed = ", ".join(f"{x:.0%} under {distribution}" for distribution, x in places)
        said.append(
            "On a scale from its least revenue with known values (0%) to its greatest (100%), "
            f"wGSP earns {listed}."
        )
    return said


def section(name: str, evidence: Evidence) -> dict[str, Any]:
    summary, tests = evidence.read(name, "summary"), evidence.read(name, "comparisons")
    counted = summary.filter(
        pl.col("metric") == "revenue", (pl.col("mechanism") != "VCG") | pl.lit(name == AUTOBIDDERS)
    )
    unsolved, solved = int(counted["unsolved"].sum()), summary.drop_nulls("mean")
    said = _findings(name, solved, tests) if len(solved) else []
    said.append(
        f"Of {counted['n'].sum() + unsolved:,} games, {unsolved:,} are unsolved; those are in no "
        "mean, and enter the tests with their bounds."
    )
    return {
        "title": _TITLES[name],
        "method": _METHODS[name],
        "said": said,
        "summary": summary,
        "tests": tests,
    }
