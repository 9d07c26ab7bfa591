"""Draw one figure, as PDF and as PNG."""

import importlib
from pathlib import Path
from typing import Any

from posauc.plots.theme import save
from posauc.workflow.report.figures.source import Source
from posauc.workflow.stages.naming import module_of


def run(
    pdf: Path, png: Path, tables: list[Path], kind: str, fitted: list[str], options: dict[str, Any]
) -> None:
    """Call `draw` in the module of this `kind`, or the function that the option "plot" names."""
    module = importlib.import_module(module_of("figure", kind))
    draw = getattr(module, options.get("plot", "draw"))
    arguments = {key: value for key, value in options.items() if key != "plot"}
    save(draw(Source(tables, fitted), **arguments), pdf, png)
