"""Check the paper's claims against this run."""

from pathlib import Path

from posauc.studies.paper.claims.table import claims_table
from posauc.workflow.analysis.evidence import Evidence
from posauc.workflow.storage.frames import write_csv


def run(
    output: Path, tables: list[Path], experiments: list[str], fitted: list[str], seed: int
) -> None:
    write_csv(output, claims_table(Evidence(tables, experiments, fitted, seed)))
