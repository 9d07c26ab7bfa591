"""Each claim beside this run's values."""

import math

import polars as pl

from posauc.paper.claims import externalities, no_externalities, sensitivity
from posauc.paper.claims.evidence import Evidence, NotRunError
from posauc.paper.claims.measures import AHEAD, Claim

SECTIONS = no_externalities.SECTIONS | externalities.SECTIONS | sensitivity.SECTIONS


def _test(claim: Claim) -> str:
    if claim.low == -math.inf:
        return f"at most {claim.high:g}"
    if claim.high == math.inf:
        return "above 0" if claim.low == AHEAD else f"at least {claim.low:g}"
    return f"from {claim.low:g} to {claim.high:g}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def judge(claim: Claim, evidence: Evidence) -> tuple[str, str]:
    """Our values in words, and "yes", "in part" (on some distributions), "no" or "not run"."""
    try:
        values = {name: claim.measure.value(evidence, name) for name in claim.on}
    except NotRunError:
        return "", "not run"
    held = [claim.low <= value <= claim.high for value in values.values()]
    ours = ", ".join(f"{name} {_number(value)}" for name, value in values.items())
    return ours, "yes" if all(held) else "in part" if any(held) else "no"


def claims_table(evidence: Evidence) -> pl.DataFrame:
    rows = [
        (section, claim.text, claim.measure.words, _test(claim), *judge(claim, evidence))
        for section, claims in SECTIONS.items()
        for claim in claims
    ]
    return pl.DataFrame(
        rows, ["section", "claim", "measure", "test", "ours", "holds"], orient="row"
    )
