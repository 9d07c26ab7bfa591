"""Write the report's section on a design search."""

from typing import Any

from posauc.studies.design.search import goal_in_words, reserve_in_words
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, interval_in_words


def _finding(row: dict[str, Any]) -> str:
    """Describe a chosen design, and its gain over plain wGSP on fresh instances."""
    within = interval_in_words(row["gain_low"], row["gain_high"])
    finding = (
        f"Under {row['distribution']}, at the median of the equilibria found, the best design has "
        f"a reserve of {reserve_in_words(row)}, which is {row['reserve_kind']}, and squashing "
        f"{row['squashing']:g}. On fresh instances its {', '.join(goal_in_words(row))}, is "
        f"{row['fresh_mean']:.3f} against plain wGSP's {row['baseline_mean']:.3f}: a change of "
        f"{row['gain_mean']:+.3f} ({within})."
    )
    if row["unsolved"]:
        finding += f" Of its {row['n']:,} games, {row['unsolved']:,} are unsolved and count as 0."
    return finding


def section(name: str, evidence: RunEvidence) -> Section:
    table = evidence.read(name, "holdout")
    medians = table.filter(selection="median").drop_nulls("gain_mean")
    findings = [_finding(row) for row in medians.rows(named=True)]
    title = "Which reserve and ranking earn the most?" if name == "design" else name
    return Section(title, findings, tables={"The chosen designs on fresh instances": table})
