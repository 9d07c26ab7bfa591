"""Write the report, or the page of one experiment."""

from pathlib import Path
from typing import Any

from posauc.report.page import render
from posauc.storage.atomic import write_text


def run(output: Path, files: list[Path], **contents: Any) -> None:
    write_text(output, render(files, **contents))
