"""Read an experiment's games and benchmarks as one frame, with a row per mechanism and instance."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
import polars.selectors as cs

from posauc.metrics.names import BENCHMARKS, ENVELOPE_COLUMNS, METRICS, POINT, SELECTIONS, SYMMETRIC
from posauc.workflow.storage.frames import read_frame

IS_AUCTION = ~pl.col("mechanism").is_in(BENCHMARKS)
# These columns are shares of the optimal welfare.
_SHARES = cs.matches(
    r"^(efficiency|revenue|envy)_(min|median|max|\w+-symmetric|envelope_m..|interval|bounds?)$"
)


def read_outcomes(games_file: Path, vcg_file: Path) -> pl.DataFrame:
    """Read both files. Within each point of a sweep, the auctions come before the benchmarks."""
    games = read_frame(games_file, "experiment")
    selections = selections_in(games)
    benchmarks = read_frame(vcg_file, "vcg").with_columns(
        *(pl.col(metric).alias(f"{metric}_{at}") for metric in METRICS[:3] for at in selections),
        solved=True,
        complete=True,
        proved=True,
    )
    both = pl.concat([games, benchmarks.drop(METRICS[:3])], how="diagonal").with_row_index("row")
    if "welfare_in_money" in both:  # The experiment has `unit: money`.
        market = [*point_of(both), "instance"]
        both = both.with_columns(pl.max("welfare_in_money").over(market))
        both = both.with_columns(_SHARES * pl.col("welfare_in_money"))
    # Files of the first release lack these.
    later = {"max_bid": pl.lit(0, pl.Int64), "log10_count": pl.lit(None, pl.Float64)}
    both = both.with_columns(
        pl.col("proved").fill_null(pl.col("complete")),
        **{name: default for name, default in later.items() if name not in both.columns},
    )
    return both.sort(pl.col("row").min().over(point_of(both)), "row").drop("row").rechunk()


def varied_in(outcomes: pl.DataFrame) -> list[str]:
    """Return the parameters of an experiment's `vary`, which stand between these two columns."""
    columns = outcomes.columns
    between = columns[columns.index("distribution") + 1 : columns.index("bidders")]
    return [name for name in between if name not in ("mechanism", "instance")]


def point_of(outcomes: pl.DataFrame) -> list[str]:
    """Return the columns that name one point of an experiment's sweep."""
    return [*POINT, *varied_in(outcomes)]


def selections_in(outcomes: pl.DataFrame) -> list[str]:
    """Return the selections that the games have. Solvers give min, median and max together."""
    return [name for name in (*SELECTIONS, *SYMMETRIC) if f"revenue_{name}" in outcomes]


def as_range(selections: Sequence[str]) -> Sequence[str]:
    """Return the selections that a headline takes as low end, middle and high end."""
    return SELECTIONS if "median" in selections else (selections[0], selections[0], selections[-1])


def metrics_in(outcomes: pl.DataFrame) -> list[str]:
    """Return the built-in metrics, followed by the user's own."""
    named = [name.removesuffix("_median") for name in outcomes.columns if name.endswith("_median")]
    return [*METRICS, *(name for name in named if name not in METRICS)]


def has_envelope(outcomes: pl.DataFrame) -> bool:
    return set(ENVELOPE_COLUMNS.values()) <= set(outcomes.columns)


def envelope_status(outcomes: pl.DataFrame) -> pl.DataFrame:
    """Return the auctions' games, with flags that describe the envelope and not the equilibria.

    A game is `solved` and `proved` if it has an envelope, and `complete` unless that was cut short.
    """
    run = pl.element().struct
    finished = (run["solver"] == "envelope") & (run["status"] == "solved")
    is_bounded = pl.col("revenue_envelope_min").is_not_null()
    return outcomes.filter(IS_AUCTION).with_columns(
        solved=is_bounded,
        proved=is_bounded,
        complete=pl.col("runs").list.eval(finished).list.any(),
        log10_count=pl.lit(None, pl.Float64),
    )


def _symmetric_status(games: pl.DataFrame, selection: str) -> pl.DataFrame:
    """Return the games with flags that describe this selection, if it is a symmetric one.

    `solved` is null where it is undefined. A game is `proved` if the outcome is an equilibrium.
    """
    if selection not in SYMMETRIC:
        return games
    return games.with_columns(
        solved=pl.when(pl.col(f"revenue_{selection}").is_not_null()).then(True),
        complete=True,
        proved=pl.col(f"is_equilibrium_{selection}").fill_null(True),
        log10_count=pl.lit(None, pl.Float64),
    )


def by_selection(outcomes: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each game, metric and selection. Envy is left out where it is undefined."""
    has_envy = pl.col("envy_bound").is_not_null().any().over(*point_of(outcomes), "mechanism")
    metrics = metrics_in(outcomes)
    defined = dict.fromkeys(METRICS, pl.lit(True)) | {"envy": has_envy}
    columns = [
        (metric, at, f"{metric}_{at}") for metric in metrics for at in selections_in(outcomes)
    ]
    columns = [column for column in columns if column[2] in outcomes]
    labels = outcomes.drop(cs.list(), *(column for _, _, column in columns)).columns
    parts = [
        (outcomes.filter(defined.get(metric, IS_AUCTION)), metric, selection, column)
        for metric, selection, column in columns
    ]
    parts = [(_symmetric_status(games, at), metric, at, name) for games, metric, at, name in parts]
    if has_envelope(outcomes):
        bounded = envelope_status(outcomes)
        parts += [(bounded, *key, column) for key, column in ENVELOPE_COLUMNS.items()]
    return pl.concat(
        games.select(*labels, metric=pl.lit(metric), selection=pl.lit(selection), value=column)
        for games, metric, selection, column in parts
    ).rechunk()


def distinct(rows: pl.DataFrame, column: str) -> list:
    """Return a column's distinct values, in the order in which they first appear."""
    return rows[column].unique(maintain_order=True).to_list()


def study_point(games: pl.DataFrame) -> list[str]:
    """Return the columns of a small study that, with the mechanism, identify one mean."""
    return [name for name in ("distribution", "share", "level") if name in games]


def study_metrics(games: pl.DataFrame) -> list[str]:
    return [name for name in ("efficiency", "revenue", "profit") if name in games]
