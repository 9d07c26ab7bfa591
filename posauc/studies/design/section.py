"""Write the report's section on a design search."""

from typing import Any

from posauc.studies.design.search import EQUILIBRIA, goal_in_words, reserve_in_words
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, interval_in_words


def _finding(row: dict[str, Any]) -> str:
    """Describe a chosen design, and its gain over plain wGSP on fresh instances."""
    within = interval_in_words(row["gain_low"], row["gain_high"])
    design = f"design of the family {row['family']}" if "family" in row else "design"
    finding = (
        f"Under {row['distribution']}, at the {EQUILIBRIA[row['selection']].lower()}, "
        f"the best {design} has "
        f"a reserve of {reserve_in_words(row)}, which is {row['reserve_kind']}, and squashing "
        f"{row['squashing']:g}. On fresh instances its {', '.join(goal_in_words(row))}, is "
        f"{row['fresh_mean']:.3f} against {row['baseline_mean']:.3f} for wGSP with a reserve of "
        f"one increment: a change of {row['gain_mean']:+.3f} ({within})."
    )
    if row["unsolved"]:
        finding += f" Of its {row['n']:,} games, {row['unsolved']:,} are unsolved and count as 0."
    if row.get("not_equilibria"):
        finding += f" In {row['not_equilibria']:,} games, GSP's prices do not support that outcome."
    return finding


def section(name: str, evidence: RunEvidence) -> Section:
    table = evidence.read(name, "holdout")
    selection = "median" if "median" in table["selection"] else table["selection"][0]
    shown = table.filter(selection=selection).drop_nulls("gain_mean")
    tables = {"The chosen designs on fresh instances": table}
    if "family" in table:
        shown = shown.sort("fresh_mean", descending=True, maintain_order=True)
        tables["Paired tests between the families' winners"] = evidence.read(name, "winners")
    findings = [_finding(row) for row in shown.rows(named=True)]
    title = "Which reserve and ranking earn the most?" if name == "design" else name
    return Section(title, findings, tables=tables)
