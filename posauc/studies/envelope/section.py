"""Write the report's section on the conclusions that hold for every equilibrium."""

import polars as pl

from posauc.studies.envelope.table_conclusions import EVERY, FOUND, NEITHER, SAME
from posauc.workflow.analysis.evidence import POOLED, RunEvidence
from posauc.workflow.analysis.outcomes import envelope_status
from posauc.workflow.report.section import Section

_METHOD = (
    "Each conclusion is about means over simulated markets. A ranking holds for every equilibrium "
    "if one auction's lower bound is above the other's upper bound. It holds only for those found "
    "if it passes just the paper's test, at the least, median and greatest found alike. The worst "
    "cases are ordered if one's lower bound is above the other's least value found, and the best "
    "cases likewise. A ranking is reversible if some choice of equilibria turns it round, so that "
    "no tighter bound could prove it. That a range is wide is proved by the equilibria found. The "
    "tests are paired and one-sided, at 5% after Bonferroni's correction within each distribution. "
    "The last three columns count distributions, without those in which uGSP and wGSP coincide."
)
_OPENINGS = {
    EVERY: "These rankings hold for every equilibrium",
    FOUND: "These hold only for the equilibria found",
    NEITHER: "These are not shown even for those found",
}


def _findings(pooled: pl.DataFrame) -> list[str]:
    """Count the pooled verdicts, and name the conclusions that have each."""
    rankings, ranges = pooled.filter(kind="ranking"), pooled.filter(kind="range")
    every, only_found, neither = (len(rankings.filter(holds_for=x)) for x in _OPENINGS)
    unproved = rankings.filter(pl.col("holds_for") != EVERY)
    both_ends = unproved.filter("worst_case", "best_case")
    headline = (
        f"Of the paper's {len(rankings)} main rankings, pooled over the distributions, {every} "
        f"hold for every equilibrium, pure or mixed, {only_found} only for those found, and "
        f"{neither} are not shown. Of the {len(unproved)} that are not proved for every "
        f"equilibrium, {len(both_ends)} are proved at both the worst and the best one."
    )
    groups = {opening: rankings.filter(holds_for=x) for x, opening in _OPENINGS.items()}
    groups |= {
        "These hold at both the worst and the best of all equilibria": both_ends,
        "Some choice of equilibria reverses these": unproved.filter("reversible"),
        "These statements on ranges hold over all equilibria": ranges.filter(holds_for=EVERY),
        "These on ranges hold only over those found": ranges.filter(holds_for=FOUND),
        "These on ranges are not shown": ranges.filter(holds_for=NEITHER),
    }
    listed = {opening: "; ".join(rows["conclusion"]) for opening, rows in groups.items()}
    return [headline, *(f"{opening}: {texts}." for opening, texts in listed.items() if texts)]


def section(name: str, evidence: RunEvidence) -> Section:
    games = envelope_status(evidence.read(name, "outcomes"))
    defined = games.filter(pl.col("welfare") > 0)
    bounded = defined.filter("solved")
    scope = (
        f"Of {len(games):,} games, {len(bounded):,} have an envelope, of which "
        f"{(~bounded['complete']).sum():,} were cut short and may be wider than they need be. "
        f"{len(defined) - len(bounded):,} are out of reach: they enter the tests with the bounds 0 "
        f"and 1, and are left out of the outer whiskers. {len(games) - len(defined):,} have no "
        "welfare to share."
    )
    title = "Which conclusions hold for every equilibrium?"
    rows = evidence.read(name, "conclusions")
    if rows.is_empty():
        return Section(title, [scope])
    is_pooled = pl.col("distribution") == POOLED
    pooled = rows.filter(is_pooled, pl.col("holds_for") != SAME)
    counts = (
        rows.filter(~is_pooled)
        .group_by("conclusion")
        .agg((pl.col("holds_for") == verdict).sum().alias(verdict) for verdict in _OPENINGS)
    )
    cases = pl.col("worst_case", "best_case", "reversible").cast(pl.Boolean)
    pooled = pooled.with_columns(cases)
    in_words = cases.replace_strict({True: "yes", False: "not shown"}, default="")
    overview = pooled.select("conclusion", pl.col("holds_for").alias("pooled, holds for"), in_words)
    tables = {
        "": overview.join(counts, "conclusion", maintain_order="left"),
        "Each conclusion by distribution, with its tests": rows,
    }
    return Section(title, [*_findings(pooled), scope], _METHOD, tables)
