"""Write the workflow report's section on advice from a log."""

import json

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section


def section(name: str, evidence: RunEvidence) -> Section:
    """Return the recommendation's summary, and point to its own report."""
    summary = json.loads(evidence.files[name, "recommendation.json"].read_text())["summary"]
    details = f"The details are in {name}/recommendation.html."
    return Section(f"{name}: a recommendation from a log", summary, details)
