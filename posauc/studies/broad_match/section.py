"""Write the report's section on broad match."""

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, at_ends, most_efficient, of_means

_EXACT = "wGSP, exact match"
_METHOD = (
    "Each bidder matches every query, with one quality and a value that varies log-normally "
    "between them. Under broad match it makes one bid for all. Under exact match it makes one for "
    "each, and each query is at the median of the equilibria found for it. "
    "Games are smaller than the paper's."
)


def _who_gains(means: pl.DataFrame) -> list[str]:
    """Compare broad with exact match under wGSP, at the widest spread of values."""
    widest = means.filter(pl.col("level") == pl.max("level"))
    if "wGSP" not in widest["mechanism"]:
        return []
    broad, exact = (pl.col("mean").filter(mechanism=name).mean() for name in ("wGSP", _EXACT))
    change = dict(widest.group_by("metric").agg(broad - exact).rows())
    return [
        f"At a spread of {widest['level'][0]:g}, broad match in place of exact match changes "
        f"wGSP's revenue by {change['revenue']:+.3f} of the optimal welfare, advertisers' profit "
        f"by {change['profit']:+.3f} and welfare by {change['efficiency']:+.3f}."
    ]


def _findings(means: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    broad = means.filter(pl.col("mechanism") != _EXACT)
    broad_tests = tests.filter(pl.col("a") != _EXACT, pl.col("b") != _EXACT)
    return (
        _who_gains(means) + most_efficient(broad, broad_tests, "spread") + at_ends(means, "spread")
    )


def section(name: str, evidence: RunEvidence) -> Section:
    return of_means(name, evidence, "Who gains from broad match?", _METHOD, _findings)
