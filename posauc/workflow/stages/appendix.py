"""Lay out an experiment's means and relations as the paper's appendix does."""

from pathlib import Path

from posauc.runtime.atomic import write_text
from posauc.workflow.report.appendix import appendix_latex, appendix_table
from posauc.workflow.storage.frames import read_csv, write_csv


def run(
    csv: Path,
    latex: Path,
    summary: Path,
    comparisons: Path,
    swept: list[str],
    fitted: dict[str, str],
) -> None:
    table = appendix_table(read_csv(summary), read_csv(comparisons), swept)
    write_csv(csv, table)
    write_text(latex, appendix_latex(table, swept, fitted))
