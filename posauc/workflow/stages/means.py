"""Write an experiment's means along its sweep as compact LaTeX tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from posauc.plots.captions import heading, quantity_in_words
from posauc.runtime.atomic import write_text
from posauc.workflow.analysis.outcomes import IS_AUCTION, distinct
from posauc.workflow.analysis.summary import with_interval
from posauc.workflow.stages.appendix import STAMP, TEX_TEXT
from posauc.workflow.storage.frames import read_csv

_MOST_COLUMNS, _MOST_ROWS = 12, 40  # This many fit on a page.


def _label(value: Any) -> str:
    return "{}" + value.translate(TEX_TEXT) if isinstance(value, str) else f"${value:.12g}$"


def _number(value: float | None) -> str:
    return "--" if value is None else f"${value:.3f}$"


def _tabular(
    rows: pl.DataFrame, along: str, others: list[str], title: str, unit: str
) -> Iterator[str]:
    """Yield a table with a column for each value of `along`, and a block for each quantity."""
    points = distinct(rows, along)
    stub = max(len(others), 1)
    width = stub + len(points) + 1
    yield r"\begin{center}\begin{minipage}{\linewidth}\centering\scriptsize"
    yield rf"\setlength{{\tabcolsep}}{{2pt}}\textbf{{{_label(title)}}}\par\smallskip"
    yield rf"\begin{{tabular}}{{{'r' * width}}}\toprule"
    yield rf"{'& ' * stub}\multicolumn{{{len(points)}}}{{c}}{{{_label(heading(along))}}} \\"
    heads = [_label(heading(name)) for name in others] or [""]
    yield " & ".join([*heads, *map(_label, points), r"$\pm$"]) + r" \\"
    for (metric, selection), block in rows.group_by("metric", "selection", maintain_order=True):
        words = _label(quantity_in_words(metric, selection, unit))
        yield rf"\midrule\multicolumn{{{width}}}{{l}}{{\emph{{{words}}}}} \\"
        for line in block.partition_by("metric", *others):
            means = dict(line.select(along, "mean").rows())
            labels = [_label(line[name][0]) for name in others] or [""]
            margin = line.select((pl.col("high") - pl.col("mean")).max()).item()
            numbers = [*map(means.get, points), margin]
            yield " & ".join([*labels, *map(_number, numbers)]) + r" \\"
    counts = " to ".join(map(str, dict.fromkeys([rows["n"].min(), rows["n"].max()])))
    note = rf"Means over {counts} instances; $\pm$ is the widest 95\% margin in the row."
    note += " Relevance is a share of the most clicks."
    for kind in ("unsolved", "undefined", "incomplete", "unproved"):
        if rows[kind].max():
            note += f" Up to {rows[kind].max()!s} games {kind}."
    yield rf"\bottomrule\end{{tabular}}\par\smallskip {note}\end{{minipage}}\end{{center}}"


def run(output: Path, summary: Path, swept: list[str], unit: str) -> None:
    """Write a table for each distribution and auction. The first of `swept` runs across it."""
    along, *others = swept
    means = with_interval(read_csv(summary).filter(IS_AUCTION))
    means = means.filter(pl.col("n").max().over("distribution", "mechanism", "metric") > 0)
    scale = "in money per search" if unit == "money" else "as shares of the optimal welfare"
    lines = [STAMP]
    for (name, mechanism), rows in means.group_by("distribution", "mechanism", maintain_order=True):
        points = distinct(rows, along)
        title = f"{mechanism} under {name}, {scale}"
        for first in range(0, len(points), _MOST_COLUMNS):
            part = rows.filter(pl.col(along).is_in(points[first : first + _MOST_COLUMNS]))
            is_long = part.n_unique(["metric", "selection", *others]) > _MOST_ROWS
            for page in part.partition_by("metric", "selection") if is_long else [part]:
                lines += _tabular(page, along, others, title, unit)
    write_text(output, "\n".join([*lines, "% end", ""]))
