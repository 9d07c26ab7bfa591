"""Build a target's section of the report: that of a plain experiment, or of a small study."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.analysis.outcomes import distinct
from posauc.workflow.analysis.summary import study_means
from posauc.workflow.report.findings import coverage, limits, of_experiment
from posauc.workflow.storage.frames import read_frame


class Section(NamedTuple):
    """A section opens with its `findings`. Its `tables` are folded, unless their title is empty.

    The `template` is filled once for each `part` of the report, and can read `more`. A section that
    `leads` comes first, and gives the report its headline. `link` is its text in the menu, if the
    target's name will not do.
    """

    title: str
    findings: list[str]
    method: str = ""
    tables: Mapping[str, pl.DataFrame] = {}
    template: str = "section.html"
    more: Mapping[str, Any] = {}
    leads: bool = False
    link: str = ""


def section(name: str, evidence: RunEvidence, swept: Sequence[str]) -> Section:
    return Section(name, of_experiment(evidence, name, swept) + limits(evidence, name))


def interval_in_words(low: float | None, high: float | None) -> str:
    """Describe the 95% interval of a change."""
    if low is None:
        return "too few games for an interval"
    return f"95% interval {low:+.3f} to {high:+.3f}"


def in_order(means: pl.DataFrame, *metrics: str) -> str:
    """Rank the mechanisms in each metric, as in "efficiency is 0.951 for wGSP, 0.874 for uGSP"."""
    clauses = []
    for metric in metrics:
        by_mechanism = means.filter(metric=metric).group_by("mechanism", maintain_order=True)
        ranked = by_mechanism.agg(pl.mean("mean")).sort(
            "mean", descending=True, maintain_order=True
        )
        listed = ", ".join(f"{mean:.3f} for {name}" for name, mean in ranked.rows())
        clauses.append(f"{metric} is {listed}")
    return "; ".join(clauses)


def lead_of_wgsp(tests: pl.DataFrame) -> list[str]:
    """Say how wGSP's efficiency fares against the other auctions' in the paired tests."""
    if tests.is_empty():
        return []
    names = pl.concat_list("a", "b").list
    pairs = tests.filter(names.contains("wGSP"), ~names.contains("VCG"), metric="efficiency")
    if pairs.is_empty():
        return []
    ahead = pl.col("relation") == pl.when(a="wGSP").then(pl.lit("geq")).otherwise(pl.lit("leq"))
    losses = pairs.filter(~ahead, pl.col("relation").is_in(["geq", "leq"]))
    return [
        f"Against the other auctions, wGSP is significantly more efficient in "
        f"{len(pairs.filter(ahead))} of {len(pairs)} tests, and less efficient in {len(losses)}."
    ]


def most_efficient(means: pl.DataFrame, tests: pl.DataFrame, level_name: str) -> list[str]:
    """Say which auction has the highest mean at each level, and how wGSP fares in the tests."""
    auctions = means.filter(pl.col("mechanism") != "VCG", metric="efficiency")
    pooled = auctions.group_by("level", "mechanism", maintain_order=True).agg(pl.mean("mean"))
    best = pooled.filter(pl.col("mean") == pl.max("mean").over("level"))
    best = best.unique("level", keep="first", maintain_order=True)
    if best.is_empty():
        return []
    if best["mechanism"].n_unique() == 1:
        leader = (
            f"{best['mechanism'][0]} has the highest mean efficiency at every {level_name} tried."
        )
    else:
        each = ", ".join(f"{name} at {level:g}" for level, name, _ in best.rows())
        leader = (
            f"The auction with the highest mean efficiency depends on the {level_name}: {each}."
        )
    return [leader, *lead_of_wgsp(tests)]


def at_ends(means: pl.DataFrame, level_name: str) -> list[str]:
    """Rank the mechanisms at the least and at the greatest level."""
    sentences = []
    for level in dict.fromkeys(means["level"].sort()[[0, -1]]):
        ranking = in_order(means.filter(level=level), "efficiency", "revenue")
        sentences.append(f"At a {level_name} of {level:g}, {ranking}.")
    return sentences


def _on_same_games(name: str, evidence: RunEvidence) -> tuple[pl.DataFrame, str]:
    """Return a study's means on the markets that are solved throughout, and what they cover."""
    games = read_frame(evidence.files[name, "games.parquet"], "extension")
    market = ("distribution", "instance")
    common = games.filter(pl.col("revenue").is_not_null().all().over(market))
    if common.is_empty():
        return common, "No market is solved under every auction, so there is nothing to compare."
    covered = coverage(distinct(common, "distribution"), distinct(games, "distribution"))
    scope = f"Means are of the equilibria found, {covered}"
    if len(common) == len(games):
        return evidence.read(name, "summary").drop_nulls("mean"), f"{scope}."
    scope += (
        f", on the {common.n_unique(market):,} of {games.n_unique(market):,} markets solved under "
        "each auction."
    )
    return study_means(common, evidence.seed).drop_nulls("mean"), scope


def of_means(
    name: str,
    evidence: RunEvidence,
    title: str,
    method: str,
    describe: Callable[[pl.DataFrame, pl.DataFrame], list[str]],
    benchmarks: Sequence[str] = ("VCG",),
) -> Section:
    """Build a small study's section. `describe` turns its means and tests into findings.

    The `benchmarks` need no solver, so they do not count as games.
    """
    summary = evidence.read(name, "summary")
    tests = evidence.read(name, "comparisons")
    means, scope = _on_same_games(name, evidence)
    findings = describe(means, tests) if len(means) else []
    # The first finding may be read alone, as a headline, so it says which games it covers.
    findings[:1] = [" ".join([*findings[:1], scope])]
    counts = summary.filter(~pl.col("mechanism").is_in(benchmarks), metric="revenue")
    unsolved = int(counts["unsolved"].sum())
    findings.append(
        f"Of {counts['n'].sum() + unsolved:,} games, {unsolved:,} are unsolved. An unsolved game "
        "is left out of the means, and enters the tests with the bounds 0 and 1."
    )
    tables = {"Means, with 95% intervals": summary, "Every pair of mechanisms": tests}
    return Section(title, findings, method, tables)
