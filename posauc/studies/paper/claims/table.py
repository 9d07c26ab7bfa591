"""Each claim beside this run's values, and the paper's own."""

import math

import numpy as np
import polars as pl

from posauc.runtime.arrays import Floats
from posauc.studies.paper.claims import externalities, no_externalities, sensitivity
from posauc.studies.paper.published import Published
from posauc.workflow.analysis.evidence import (
    Evidence,
    NotRunError,
    UntestedError,
    interval,
)
from posauc.workflow.analysis.measures import AHEAD, Claim

SECTIONS = no_externalities.SECTIONS | externalities.SECTIONS | sensitivity.SECTIONS
CLOSE = "too close to call"


def _test(claim: Claim) -> str:
    if claim.low == -math.inf:
        return f"at most {claim.high:g}"
    if claim.high == math.inf:
        return "above 0" if claim.low == AHEAD else f"at least {claim.low:g}"
    return f"from {claim.low:g} to {claim.high:g}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 12) + 0:.3g}"


def _shown(name: str, figure: Floats) -> str:
    if np.isnan(figure[1:]).all() and len(figure) > 1:
        return f"{name} {_number(figure[0])} (too few games)"
    low, high = map(_number, interval(figure))
    return f"{name} {_number(figure[0])}" + f" ({low} to {high})" * (low != high)


def _verdict(claim: Claim, figure: Floats) -> str:
    low, high = interval(figure)
    low, high = min(low, figure[0]), max(high, figure[0])
    if claim.low <= low and high <= claim.high:
        return "yes"
    return "no" if high < claim.low or low > claim.high else CLOSE


def judge(claim: Claim, evidence: Evidence) -> tuple[str, str]:
    """Our values in words, and the verdict.

    On one distribution, it holds or fails only if its whole 95% interval says so. Over several it
    is "in part" if it holds on one and fails on another, and "no" if it fails and holds on none.
    """
    try:
        with np.errstate(all="ignore"):
            figures = {name: claim.measure.value(evidence, name) for name in claim.on}
    except UntestedError:
        return "no game of this run is of that kind", "untested"
    except NotRunError:
        return "", "not run"
    found = {_verdict(claim, figure) for figure in figures.values()}
    failed = "in part" if "yes" in found else "no"
    verdict = failed if "no" in found else CLOSE if CLOSE in found else "yes"
    return ", ".join(_shown(name, figure) for name, figure in figures.items()), verdict


def _on_the_papers_tables(claim: Claim, paper: Published) -> tuple[str | None, str | None]:
    """On those of its distributions that the appendix has."""
    known = [name for name in claim.on if judge(claim._replace(on=[name]), paper)[0]]
    return judge(claim._replace(on=known), paper) if known else (None, None)


def claims_table(evidence: Evidence) -> pl.DataFrame:
    paper = Published()
    rows = [
        (
            *(section, claim.text, claim.measure.words, _test(claim)),
            *judge(claim, evidence),
            *_on_the_papers_tables(claim, paper),
        )
        for section, claims in SECTIONS.items()
        for claim in claims
    ]
    names = ["section", "claim", "measure", "test", "ours", "holds", "paper", "holds_in_paper"]
    return pl.DataFrame(rows, dict.fromkeys(names, str), orient="row")
