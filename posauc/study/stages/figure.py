"""Draw one figure: the function `draw(source, **options)` of a module of `report.figures`."""

import importlib
from pathlib import Path
from typing import Any

from posauc.plots.saving import save
from posauc.study.report.figures.source import Source


def run(
    pdf: Path, png: Path, tables: list[Path], kind: str, fitted: list[str], options: dict[str, Any]
) -> None:
    draw = importlib.import_module(f"posauc.study.report.figures.{kind}").draw
    save(draw(Source(tables, fitted), **options), pdf, png)
