"""The report's section on broad match."""

import polars as pl

from posauc.workflow.analysis.evidence import Evidence
from posauc.workflow.report.section import Section, at_ends, most_efficient, of_means

_EXACT = "wGSP, exact match"
_METHOD = (
    "Each bidder matches every query, with one quality and a value that varies log-normally "
    "between them. Under broad match it makes one bid for all. Under exact match it makes one for "
    "each, and each query is at the median of the equilibria found for it. "
    "Games are smaller than the paper's."
)


def _who_gains(rows: pl.DataFrame) -> list[str]:
    last = rows.filter(pl.col("level") == pl.col("level").max())
    means = {key: own["mean"].mean() for key, own in last.group_by("mechanism", "metric")}
    if not {("wGSP", "revenue"), (_EXACT, "revenue")} <= set(means):
        return []
    seller, bidders, both = (
        means["wGSP", metric] - means[_EXACT, metric]  # type: ignore[operator]
        for metric in ("revenue", "profit", "efficiency")
    )
    return [
        f"At a spread of {last['level'][0]:g}, broad match in place of exact match changes wGSP's "
        f"revenue by {seller:+.3f} of the optimal welfare, advertisers' profit by {bidders:+.3f} "
        f"and welfare by {both:+.3f}."
    ]


def _findings(rows: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    broad = rows.filter(pl.col("mechanism") != _EXACT)
    among = tests.filter(pl.col("a") != _EXACT, pl.col("b") != _EXACT) if len(tests) else tests
    return [
        *_who_gains(rows),
        *most_efficient(broad, among, "spread"),
        *at_ends(rows, ("efficiency", "revenue"), "a spread"),
    ]


def section(name: str, evidence: Evidence) -> Section:
    return of_means(name, evidence, "Who gains from broad match?", _METHOD, _findings)
