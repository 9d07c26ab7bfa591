"""Write the report."""

from pathlib import Path
from typing import Any

from posauc.report.page import render
from posauc.storage.atomic import write_text


def run(output: Path, results: str, **contents: Any) -> None:
    write_text(output, render(Path(results), **contents))
