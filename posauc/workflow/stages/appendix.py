"""Lay out an experiment's means and relations as the paper's appendix does, in CSV and LaTeX."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from posauc.auctions.mechanisms import AUCTIONS
from posauc.metrics.names import BENCHMARKS, SYMMETRIC
from posauc.runtime.atomic import write_text
from posauc.workflow.analysis.outcomes import distinct
from posauc.workflow.storage.frames import read_csv, write_csv
from posauc.workflow.storage.stamps import FORMAT_VERSION

STAMP = f"% posauc format {FORMAT_VERSION}. For \\input; needs the package booktabs."
_HEADS = {"min": "Least", "median": "Median", "max": "Greatest"}
_HEADS |= {name: name.replace("-", " ").capitalize() for name in SYMMETRIC}
_SYMBOLS = {"geq": "≥", "leq": "≤", "within": "⊆", "spans": "⊇", "none": "∼"}
_TEX_SYMBOLS = str.maketrans(
    {"≥": r"\geq", "≤": r"\leq", "⊆": r"\subseteq", "⊇": r"\supseteq", "∼": r"\sim"}
    | {"†": r"\dagger", "*": r"{\star}"}
)
TEX_TEXT = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
)


def appendix_table(
    summary: pl.DataFrame, comparisons: pl.DataFrame, swept: Sequence[str]
) -> pl.DataFrame:
    """Return a row per mechanism, in which the column `vs_x` relates it to a later mechanism x."""
    keys = ["distribution", *swept, "metric", "mechanism"]
    selections = [name for name in _HEADS if name in summary["selection"]]
    table = summary.group_by(keys, maintain_order=True).agg(
        *(
            pl.col(figure).filter(pl.col("selection") == selection).first().alias(name)
            for selection in selections
            for figure, name in (("mean", selection), ("sd", f"{selection}_sd"))
        ),
        pl.col("n", "unsolved", "undefined", "incomplete", "unproved", "^(solvers|unit)$").first(),
    )
    if "selection" in comparisons:  # A test at one selection has a column of its own.
        named = pl.concat_str("b", pl.col("selection").cast(str), separator=" ", ignore_nulls=True)
        comparisons = comparisons.with_columns(b=named)
    against = comparisons.partition_by("b", as_dict=True)
    auctions = [name for name in distinct(summary, "mechanism") if name not in BENCHMARKS]
    for other in dict.fromkeys((*AUCTIONS, *auctions, *BENCHMARKS, *distinct(comparisons, "b"))):
        rows = against.get((other,))
        if rows is None:
            continue
        sign = pl.concat_str(
            pl.col("relation").replace_strict(_SYMBOLS),
            pl.col("robust").replace_strict({0: "", 1: "†"}),
            pl.col("stars").replace_strict({0: "", 1: "*", 2: "**"}),
        )
        signs = rows.select(*keys[:-1], sign.alias(f"vs_{other}"), mechanism="a")
        table = table.join(signs, keys, "left", maintain_order="left")
    return table


def _mean(row: Mapping[str, Any], selection: str) -> str:
    mean, sd = row[selection], row[f"{selection}_sd"]
    if mean is None:
        return "--"
    return f"${mean:.3f}$" if sd is None else rf"${mean:.3f}$ $(\sigma={sd:.3f})$"


def _sign(sign: str | None) -> str:
    if not sign:
        return ""
    return f"${sign[0].translate(_TEX_SYMBOLS)}^{{{sign[1:].translate(_TEX_SYMBOLS)}}}$"


def _tabular(rows: pl.DataFrame, caption: str) -> Iterator[str]:
    """Yield the LaTeX lines of one metric's table under one distribution."""
    others = [column.name for column in rows if column.name.startswith("vs_") and column.count()]
    selections = [name for name in _HEADS if name in rows]
    heads = [
        "Mechanism",
        *(_HEADS[name] for name in selections),
        "$n$",
        *(name[3:].translate(TEX_TEXT) for name in others),
    ]
    yield r"\begin{center}\begin{minipage}{\linewidth}\centering\scriptsize"
    yield rf"\textbf{{{caption.translate(TEX_TEXT)}}}\par\smallskip"
    yield rf"\begin{{tabular}}{{l{'c' * (len(heads) - 1)}}}\toprule"
    if "median" in selections:
        yield r" & \multicolumn{3}{c}{Over the equilibria found} \\"
    yield " & ".join(heads) + r" \\ \midrule"
    for row in rows.iter_rows(named=True):
        means = [_mean(row, selection) for selection in selections]
        label = row["mechanism"].translate(TEX_TEXT).replace("[", "{[}")
        signs = [_sign(row[name]) for name in others]
        yield " & ".join([label, *means, str(row["n"]), *signs]) + r" \\"
    yield r"\bottomrule\end{tabular}"
    if "solvers" in rows:
        yield rf"\par\smallskip Solvers: {rows['solvers'][0].translate(TEX_TEXT)}."
    yield r"\end{minipage}\end{center}"


def plain_latex(heads: Sequence[str], rows: Sequence[Sequence[str]], note: str = "") -> str:
    """Return a LaTeX table whose cells are all plain text, with any `note` below it."""
    head, *body = (
        " & ".join("{}" + cell.translate(TEX_TEXT) for cell in row) + r" \\"
        for row in (heads, *rows)
    )
    begin = rf"\begin{{tabular}}{{{'l' * len(heads)}}}\toprule"
    lines = [STAMP, begin, head + r" \midrule", *body, r"\bottomrule\end{tabular}"]
    if note:
        lines.append(rf"\par\smallskip{{\footnotesize {note.translate(TEX_TEXT)}}}")
    return "\n".join([*lines, "% end", ""])


def appendix_latex(table: pl.DataFrame, swept: Sequence[str], fitted: Mapping[str, str]) -> str:
    """Return a LaTeX table for each metric and point, with its limits in the caption."""
    lines = [STAMP]
    groups = table.group_by("distribution", "metric", *swept, maintain_order=True)
    for (name, metric, *values), rows in groups:
        details = [f"{key} {value}" for key, value in zip(swept, values, strict=True)]
        if "unit" in rows and rows["unit"][0]:
            details.insert(0, f"in {rows['unit'][0]}")
        if name in fitted:
            details.append(f"fitted to the published {fitted[name]} rows")
        counts = (
            rows.select("unsolved", "undefined", "incomplete", "unproved").max().row(0, named=True)
        )
        details += [f"up to {count} games {kind}" for kind, count in counts.items() if count]
        lines += _tabular(rows, ", ".join([f"{str(metric).title()} under {name}", *details]))
    return "\n".join([*lines, "% end", ""])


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
