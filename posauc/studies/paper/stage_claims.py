"""Test the paper's claims on this run, and on the paper's own tables."""

import math
from pathlib import Path

import numpy as np
import polars as pl

from posauc.runtime.arrays import Floats
from posauc.runtime.words import plural
from posauc.studies.paper.claims import externalities, no_externalities, sensitivity
from posauc.studies.paper.published import Published
from posauc.workflow.analysis.evidence import NotRunError, RunEvidence, UntestedError, interval
from posauc.workflow.analysis.measures import AHEAD, Claim
from posauc.workflow.storage.frames import write_csv

SECTIONS = no_externalities.SECTIONS | externalities.SECTIONS | sensitivity.SECTIONS
CLOSE = "too close to call"
_COLUMNS = ("section", "claim", "measure", "test", "ours", "holds", "paper", "holds_in_paper")


def _range_in_words(claim: Claim) -> str:
    if claim.low == -math.inf:
        return f"at most {claim.high:g}"
    if claim.high == math.inf:
        return "above 0" if claim.low == AHEAD else f"at least {claim.low:g}"
    return f"from {claim.low:g} to {claim.high:g}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 12) + 0:.3g}"


def _estimate_in_words(estimate: Floats) -> str:
    value = _number(estimate[0])
    if len(estimate) > 1 and np.isnan(estimate[1:]).all():
        return f"{value} (too few games)"
    low, high = map(_number, interval(estimate))
    return value if low == high else f"{value} ({low} to {high})"


def _verdict(claim: Claim, estimate: Floats) -> str:
    """Judge a claim under one distribution. It holds or fails only if the whole interval does."""
    low, high = interval(estimate)
    low, high = min(low, estimate[0]), max(high, estimate[0])
    if claim.low <= low and high <= claim.high:
        return "yes"
    return "no" if high < claim.low or low > claim.high else CLOSE


def judge(claim: Claim, evidence: RunEvidence) -> tuple[str, str]:
    """Return the run's values in words, and the verdict over all the claim's distributions.

    The verdict is "in part" if the claim holds under one distribution and fails under another, and
    "no" if it fails under one and holds under none.
    """
    try:
        with np.errstate(all="ignore"):
            estimates, left_out = evidence.on_same_games(
                lambda run: {name: claim.measure.value(run, name) for name in claim.on}
            )
    except UntestedError:
        return "no game of this run is of that kind", "untested"
    except NotRunError:
        return "", "not run"
    values = ", ".join(f"{name} {_estimate_in_words(estimates[name])}" for name in claim.on)
    if left_out:
        values += f"; without {plural(left_out, 'market')} with an unsolved game"
    verdicts = {_verdict(claim, estimate) for estimate in estimates.values()}
    if "no" in verdicts:
        return values, "in part" if "yes" in verdicts else "no"
    return values, CLOSE if CLOSE in verdicts else "yes"


def _judge_in_paper(claim: Claim, paper: Published) -> tuple[str | None, str | None]:
    """Judge a claim under those of its distributions that the paper's appendix has."""
    known = [name for name in claim.on if judge(claim._replace(on=[name]), paper)[0]]
    return judge(claim._replace(on=known), paper) if known else (None, None)


def run(
    output: Path, tables: list[Path], experiments: list[str], fitted: list[str], seed: int
) -> None:
    evidence = RunEvidence(tables, experiments, fitted, seed)
    paper = Published()
    rows = []
    for section, claims in SECTIONS.items():
        for claim in claims:
            labels = (section, claim.text, claim.measure.words, _range_in_words(claim))
            rows.append(labels + judge(claim, evidence) + _judge_in_paper(claim, paper))
    write_csv(output, pl.DataFrame(rows, dict.fromkeys(_COLUMNS, str), orient="row"))
