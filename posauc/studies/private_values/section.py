"""Write the report's section on private values."""

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, in_order, lead_of_wgsp, of_means

_METHOD = (
    "Qualities and position effects are those of the main comparison. "
    "Values follow each model's own distribution given the qualities, and only their owner sees "
    "them. Each game counts with the one Bayes-Nash equilibrium that was found, with a regret of "
    "at most 0.0001; others may exist. Its "
    "totals are shares of the expected optimal welfare, while with known values each game has a "
    "share of its own, so the two differ a little even under VCG."
)


def _findings(means: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    """Rank the mechanisms, and place wGSP's revenue within its range with known values."""
    findings = [
        f"With private values, {in_order(means, 'efficiency', 'revenue')}.",
        *lead_of_wgsp(tests),
    ]
    place = (pl.col("mean") - pl.col("known_min")) / (pl.col("known_max") - pl.col("known_min"))
    revenues = means.filter(mechanism="wGSP", metric="revenue")
    places = revenues.select("distribution", place).drop_nulls().drop_nans().rows()
    if places:
        listed = ", ".join(f"{share:.0%} under {distribution}" for distribution, share in places)
        findings.append(
            "On a scale from the least revenue found with known values (0%) to the greatest "
            f"(100%), wGSP earns {listed}."
        )
    return findings


def section(name: str, evidence: RunEvidence) -> Section:
    return of_means(name, evidence, "What changes when values are private?", _METHOD, _findings)
