"""Give all figures one look, and save them.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

import itertools
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import matplotlib
import plotnine as p9
import polars as pl
from plotnine import ggplot

from posauc.auctions.mechanisms import AUCTIONS
from posauc.metrics.names import BENCHMARKS
from posauc.runtime.atomic import atomic

_COLOURS = {
    "GFP": "#E69F00",
    "uGSP": "#CC79A7",
    "wGSP": "#0072B2",
    "wGFP": "#D55E00",
    "cwGSP": "#56B4E9",
    "VCG": "#009E73",
    "dVCG": "#777777",
}
_SPARE = itertools.cycle(["#F0E442", "#000000"])
COLOURS = {name: _COLOURS.get(name) or next(_SPARE) for name in (*AUCTIONS, *BENCHMARKS)}
PALETTE = list(_COLOURS.values())
_MORE = ("#F0E442", "#000000", "#882255", "#999933")
INK = "#222222"

METRIC_LABELS = {
    "efficiency": "Efficiency",
    "revenue": "Revenue",
    "relevance": "Relevance",
    "envy": "Envy",
    "profit": "Profit",
}
SELECTION_LABELS = {"min": "Least", "median": "Median", "max": "Greatest"}
LINES = {"Least": "dashed", "Median": "solid", "Greatest": "dotted"}
SHARE = "Share of the optimal welfare\n(relevance: of the most clicks)"
MONEY = "Money per search\n(relevance: share of the most clicks)"

# Without `parse_math`, a name between dollar signs would be typeset as a formula.
_SETTINGS = {"text.parse_math": False, "pdf.fonttype": 42, "svg.hashsalt": "posauc"}
_DPI = 130
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def colours(rows: pl.DataFrame) -> dict[str, str]:
    """Return each mechanism's colour. A user's mechanisms take those that are free in `rows`."""
    names = rows["mechanism"].cast(str).unique(maintain_order=True).to_list()
    taken = {COLOURS[name] for name in names if name in COLOURS}
    free = itertools.cycle([x for x in (*PALETTE, *_MORE) if x not in taken])
    return COLOURS | {name: next(free) for name in names if name not in COLOURS}


def graded(count: int) -> list[str]:
    """Return colours from dark to light, for the values of a number in rising order."""
    scale = matplotlib.colormaps["viridis"]
    return [matplotlib.colors.to_hex(scale(0.85 * k / max(count - 1, 1))) for k in range(count)]


def axis_label(metric: str) -> str:
    whole = "most clicks" if metric == "relevance" else "optimal welfare"
    return f"{METRIC_LABELS[metric]}, as a share of the {whole}"


def look(width: float, height: float) -> p9.theme:
    """Return the theme of a figure, whose size is in inches."""
    return p9.theme_bw(base_size=10, base_family="DejaVu Sans") + p9.theme(
        figure_size=(min(width, 24), min(height, 24)),
        legend_position="top",
        legend_key=p9.element_blank(),
        panel_spacing_x=0.02,
        panel_grid_minor=p9.element_blank(),
        strip_background=p9.element_rect(fill="#EEEEEE", color="#BBBBBB"),
        panel_border=p9.element_rect(color="#BBBBBB"),
        axis_text=p9.element_text(color=INK),
    )


def legend(rows: pl.DataFrame) -> p9.guides:
    """Hide the legend if there is only one mechanism, which the caption names."""
    return (
        p9.guides(color="none", fill="none") if rows["mechanism"].n_unique() == 1 else p9.guides()
    )


def ordered(frame: pl.DataFrame, column: str, order: Iterable[str] | None = None) -> pl.Series:
    """Return a column as categories, in `order` or else in the order of first appearance."""
    present = frame[column].unique(maintain_order=True).to_list()
    return frame[column].cast(pl.Enum([name for name in order or present if name in present]))


def labelled(frame: pl.DataFrame) -> pl.DataFrame:
    """Put metrics and selections into words, and fix the order of all categories."""
    words = {"metric": METRIC_LABELS, "selection": SELECTION_LABELS}
    frame = frame.with_columns(pl.col(c).replace(words[c]) for c in words if c in frame.columns)
    orders = {column: list(labels.values()) for column, labels in words.items()}
    orders |= {"mechanism": list(AUCTIONS), "distribution": []}
    for column in {"metric", "mechanism"} & set(frame.columns):
        present = frame[column].unique(maintain_order=True).cast(str).to_list()
        last = BENCHMARKS if column == "mechanism" else ()
        orders[column] += [*(x for x in present if x not in (*orders[column], *last)), *last]
    return frame.with_columns(ordered(frame, c, orders[c]) for c in orders if c in frame.columns)


def undefined(rows: pl.DataFrame, x: float) -> p9.geom_text:
    """Return a label for the empty panels of a grid of metrics by distributions."""
    keys = ["metric", "distribution"]
    panels = rows.select("metric").unique().join(rows.select("distribution").unique(), how="cross")
    middles = rows.group_by("metric").agg(y=pl.max("max") / 2)
    empty = panels.join(rows, keys, "anti").join(middles, "metric").sort(keys)
    words = "Not defined with\nexternalities"
    empty = empty.with_columns(x=x)
    return p9.geom_text(p9.aes("x", "y"), empty, label=words, size=9, inherit_aes=False)


def nothing(why: str = "No game has a value to show.") -> p9.ggplot:
    """Return a figure that only says why there is nothing to draw."""
    text = p9.annotate("text", x=0, y=0, label=why)
    return p9.ggplot() + text + p9.theme_void() + p9.theme(figure_size=(6, 1.5))


def short(name: str) -> str:
    """Shorten a user's name for a legend or a panel's title."""
    return " ".join(name.split())[:30]


def save(plot: ggplot, *paths: Path) -> None:
    """Write a plot in the format of each path's suffix, with the same bytes on every run."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = plot.draw()
        figure.set_dpi(_DPI)
        for panel in figure.axes:
            panel.minorticks_off()  # The theme hides them.
        engine = figure.get_layout_engine()
        if engine:  # Left in place, it has each format drawn twice.
            engine.execute(figure)
        figure.set_layout_engine(None)
        for path in paths:
            kind = path.suffix[1:].lower()
            with atomic(path) as stream:
                figure.savefig(stream, format=kind, dpi=_DPI, metadata=_UNDATED[kind])


def png_of(plot: ggplot) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plot.png")
        save(plot, path)
        return path.read_bytes()
