"""Draw one figure: the function `draw(source, **options)` of its module."""

import importlib
from pathlib import Path
from typing import Any

from posauc.plots.theme import save
from posauc.workflow.report.figures.source import Source
from posauc.workflow.stages.naming import module_of


def run(
    pdf: Path, png: Path, tables: list[Path], kind: str, fitted: list[str], options: dict[str, Any]
) -> None:
    draw = importlib.import_module(module_of("figure", kind)).draw
    save(draw(Source(tables, fitted), **options), pdf, png)
