"""A target's part of the report, and the usual ones."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from posauc.workflow.analysis import means as batch_means
from posauc.workflow.analysis.evidence import Evidence
from posauc.workflow.report.findings import coverage, of_experiment
from posauc.workflow.storage.frames import read_frame


class Section(NamedTuple):
    """It leads with what it `said`. A table without a title is shown unfolded.

    A `template` of its own is filled for each `part` of the page, and can read `more`. A section
    that `leads` comes first, and gives the page its headline.
    """

    title: str
    said: list[str]
    method: str = ""
    tables: Mapping[str, pl.DataFrame] = {}
    template: str = "section.html"
    more: Mapping[str, Any] = {}
    leads: bool = False


def section(name: str, evidence: Evidence, swept: Sequence[str]) -> Section:
    return Section(name, of_experiment(evidence, name, swept))


def in_order(rows: pl.DataFrame, metric: str) -> str:
    """Such as "wGSP 0.951, uGSP 0.874"."""
    means = (
        rows.filter(metric=metric).group_by("mechanism", maintain_order=True).agg(pl.mean("mean"))
    )
    ranked = means.sort("mean", descending=True, maintain_order=True)
    return ", ".join(f"{name} {mean:.3f}" for name, mean in ranked.rows())


def lead_of_wgsp(tests: pl.DataFrame) -> list[str]:
    """How it fares against the other auctions, by the paired tests."""
    names = pl.concat_list("a", "b").cast(pl.List(pl.String)).list
    pairs = (
        tests.filter(names.contains("wGSP"), ~names.contains("VCG"), metric="efficiency")
        if len(tests)
        else tests
    )
    if pairs.is_empty():
        return []
    ahead = pl.col("relation") == pl.when(a="wGSP").then(pl.lit("geq")).otherwise(pl.lit("leq"))
    losses = pairs.filter(~ahead, pl.col("relation").is_in(["geq", "leq"]))
    return [
        f"Against the other auctions, wGSP is significantly more efficient in "
        f"{len(pairs.filter(ahead))} of {len(pairs)} tests, and less so in {len(losses)}."
    ]


def most_efficient(rows: pl.DataFrame, tests: pl.DataFrame, what: str) -> list[str]:
    """Which auction has the highest mean at each level, and how wGSP fares in the tests."""
    auctions = rows.filter(pl.col("mechanism") != "VCG", metric="efficiency")
    means = auctions.group_by("level", "mechanism", maintain_order=True).agg(pl.mean("mean"))
    best = means.filter(pl.col("mean") == pl.max("mean").over("level")).unique(
        "level", keep="first", maintain_order=True
    )
    if best.is_empty():
        return []
    each = ", ".join(f"{name} at {level:g}" for level, name, _ in best.rows())
    first = (
        f"{best['mechanism'][0]} has the highest mean efficiency at every {what} tried."
        if best["mechanism"].n_unique() == 1
        else f"The auction with the highest mean efficiency depends on the {what}: {each}."
    )
    return [first, *lead_of_wgsp(tests)]


def at_ends(rows: pl.DataFrame, metrics: Sequence[str], what: str) -> list[str]:
    """The means in order, at the least and the greatest level."""
    levels = rows["level"].unique().sort().to_list()
    return [
        f"At {what} of {level:g}, "
        + "; ".join(
            f"{metric} is {in_order(rows.filter(level=level), metric)}" for metric in metrics
        )
        + "."
        for level in dict.fromkeys((levels[0], levels[-1]))
    ]


def _on_same_games(name: str, evidence: Evidence) -> tuple[pl.DataFrame, str]:
    """Return a study's means on the markets that are solved throughout, and what they cover."""
    games = read_frame(evidence.files[name, "games.parquet"], "extension")
    market = ("distribution", "instance")
    common = games.filter(pl.col("revenue").is_not_null().all().over(market))
    if common.is_empty():
        return common, "No market is solved under every auction, so there is nothing to compare."
    covered, distributions = (
        rows["distribution"].unique(maintain_order=True).to_list() for rows in (common, games)
    )
    scope = f"Means are of the equilibria found, {coverage(covered, distributions)}"
    if len(common) == len(games):
        return evidence.read(name, "summary").drop_nulls("mean"), f"{scope}."
    scope += (
        f", on the {common.n_unique(market):,} of {games.n_unique(market):,} markets solved under "
        "each auction."
    )
    return batch_means.summary(common, evidence.seed).drop_nulls("mean"), scope


def of_means(
    name: str,
    evidence: Evidence,
    title: str,
    method: str,
    findings: Callable[[pl.DataFrame, pl.DataFrame], list[str]],
    benchmarks: Sequence[str] = ("VCG",),
) -> Section:
    """Of a `BatchStudy`. `findings` gets its means and its tests. `benchmarks` are no games."""
    summary, tests = evidence.read(name, "summary"), evidence.read(name, "comparisons")
    counted = summary.filter(~pl.col("mechanism").is_in(benchmarks), metric="revenue")
    unsolved = int(counted["unsolved"].sum())
    solved, scope = _on_same_games(name, evidence)
    said = findings(solved, tests) if len(solved) else []
    said[:1] = [" ".join([*said[:1], scope])]
    said.append(
        f"Of {counted['n'].sum() + unsolved:,} games, {unsolved:,} are unsolved; those are in no "
        "mean, and enter the tests with their bounds."
    )
    tables = {"Means, with 95% intervals": summary, "Every pair of mechanisms": tests}
    return Section(title, said, method, tables)
