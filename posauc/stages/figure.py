"""Draw one figure: the function `draw(source, **options)` of a module of `report.figures`."""

import importlib
from pathlib import Path
from typing import Any

from posauc.report.figures.source import Source
from posauc.report.saving import save


def run(
    pdf: Path, png: Path, drawer: str, folder: str, fitted: list[str], options: dict[str, Any]
) -> None:
    save(importlib.import_module(drawer).draw(Source(Path(folder), fitted), **options), pdf, png)
