"""Set each mean and verdict of the paper's appendix beside ours, and count those that agree."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from posauc.metrics.names import BENCHMARKS, METRIC_COLUMNS
from posauc.runtime.seeds import stream
from posauc.studies.paper.published import PAPER_INSTANCES, at_paper_point, published
from posauc.workflow.analysis.comparisons import table as compare_mechanisms
from posauc.workflow.analysis.outcomes import read_outcomes
from posauc.workflow.analysis.solvers import FIRST_PRICE
from posauc.workflow.storage.frames import read_csv, write_csv

_MEAN = ("distribution", "metric", "mechanism", "selection")
_PAIR = ("distribution", "metric", "a", "b")
PUBLISHED_ROUNDING = 0.0003  # The standard deviation of rounding to three decimals.
CLOSE_Z = 3  # A mean agrees if it is within so many standard errors.
COMPARABLE = "means: without first price and HYB-LN"
AS_UNSOLVED = "verdicts: with as many games unsolved as in the paper"


def _prefixed(rows: pl.DataFrame, prefix: str, *columns: str) -> pl.DataFrame:
    return rows.rename({name: prefix + name for name in columns})


def _z(prefix: str) -> pl.Expr:
    """Return the distance of the mean with this `prefix` from the paper's, in standard errors."""
    variance = sum(pl.col(f"{side}sd") ** 2 / pl.col(f"{side}n") for side in (prefix, "published_"))
    difference = pl.col(f"{prefix}mean") - pl.col("published_mean")
    return (difference / (variance + PUBLISHED_ROUNDING**2) ** 0.5).alias(f"{prefix}z")


def compare_means(summary: pl.DataFrame, fitted: Mapping[str, str]) -> pl.DataFrame:
    """Set our means beside the paper's. `fitted_*` scores a distribution fitted to those rows."""
    ours = at_paper_point(summary).select(*_MEAN, "mean", "sd", "n")
    theirs = _prefixed(published("means"), "published_", "mean", "sd", "n")
    of_fitted = _prefixed(ours, "fitted_", "distribution", "mean", "sd", "n")
    group = (
        pl.when(distribution="HYB-LN")
        .then(pl.lit("HYB-LN"))
        .when(FIRST_PRICE)
        .then(pl.lit("first price"))
        .otherwise(pl.lit("comparable"))
    )
    stand_ins = {target: name for name, target in fitted.items()}
    stand_in = pl.col("distribution").replace_strict(
        stand_ins, default=None, return_dtype=pl.String
    )
    return (
        theirs.join(ours, _MEAN, "left", maintain_order="left")
        .with_columns(_z(""), group=group, fitted_distribution=stand_in)
        .join(of_fitted, ("fitted_distribution", *_MEAN[1:]), "left", maintain_order="left")
        .with_columns(_z("fitted_"))
    )


def _as_unsolved_as_the_paper(outcomes: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Erase the metrics of random games, in the share that the paper left unsolved."""
    keys = ["distribution", "mechanism"]
    means = published("means").filter(metric="efficiency", selection="median")
    solved = {(name, mechanism): n for name, mechanism, n in means.select(*keys, "n").rows()}
    parts = [outcomes.clear()]
    for key, games in at_paper_point(outcomes).group_by(keys, maintain_order=True):
        erased = round(len(games) * (1 - solved.get(key, PAPER_INSTANCES) / PAPER_INSTANCES))
        is_kept = pl.Series(stream(seed, "unsolved", *key).permutation(len(games)) >= erased)
        parts.append(
            games.with_columns(pl.when(is_kept).then(name).alias(name) for name in METRIC_COLUMNS)
        )
    return pl.concat(parts)


def compare_verdicts(comparisons: pl.DataFrame, as_unsolved: pl.DataFrame) -> pl.DataFrame:
    """Set our verdicts beside the paper's. They agree if relation and dagger do; stars may differ.

    `as_unsolved` has ours with as many games unsolved as in the paper, and gives `unsolved_*`.
    """
    names = ("relation", "robust", "stars")
    beside = _prefixed(published("relations"), "published_", *names)
    for prefix, table in (("", comparisons), ("unsolved_", as_unsolved)):
        ours = at_paper_point(table).select(
            pl.col(*_PAIR, "relation").cast(str), pl.col("robust", "stars").cast(int)
        )
        beside = beside.join(_prefixed(ours, prefix, *names), _PAIR, "left", maintain_order="left")
        relation, dagger = (
            pl.col(prefix + name) == pl.col(f"published_{name}") for name in names[:2]
        )
        beside = beside.with_columns((relation & dagger).alias(f"{prefix}agrees"))
    return beside


def score(means: pl.DataFrame, verdicts: pl.DataFrame) -> pl.DataFrame:
    """Count the rows of each kind that were `published`, were `compared`, and `agree`."""
    close = pl.col("z").abs() <= CLOSE_Z
    agrees = pl.col("agrees")
    first_price = pl.any_horizontal(pl.col("a", "b").is_in(["GFP", "wGFP"]))
    opposites = ["leqgeq", "geqleq", "withinspans", "spanswithin"]
    is_reversed = pl.concat_str("published_relation", "relation").is_in(opposites)
    is_repeat = pl.col("mechanism").is_in(BENCHMARKS) & (pl.col("selection") != "median")
    comparable = means.filter(group="comparable")
    kinds = {
        "means: all": (means, close),
        COMPARABLE: (comparable, close),
        "means: first price, without HYB-LN": (means.filter(group="first price"), close),
        "means: HYB-LN": (means.filter(group="HYB-LN"), close),
        "means: fitted stand-ins": (
            means.drop_nulls("fitted_distribution"),
            pl.col("fitted_z").abs() <= CLOSE_Z,
        ),
        "verdicts: all": (verdicts, agrees),
        "verdicts: without first price": (verdicts.filter(~first_price), agrees),
        "verdicts: first price": (verdicts.filter(first_price), agrees),
        "verdicts: not reversed": (verdicts, ~is_reversed),
        AS_UNSOLVED: (verdicts, pl.col("unsolved_agrees")),
        "means: without first price, HYB-LN and the repeats of VCG and dVCG": (
            comparable.filter(~is_repeat),
            close,
        ),
    }
    return pl.concat(
        rows.select(rows=pl.lit(name), published=pl.len(), compared=test.count(), agree=test.sum())
        for name, (rows, test) in kinds.items()
    ).with_columns(share=(pl.col("agree") / pl.col("compared")).fill_nan(None))


def run(
    means: Path,
    verdicts: Path,
    scores: Path,
    summary: Path,
    comparisons: Path,
    games: Path,
    vcg: Path,
    fitted: dict[str, str],
    seed: int,
) -> None:
    beside_means = compare_means(read_csv(summary), fitted)
    as_unsolved = _as_unsolved_as_the_paper(read_outcomes(games, vcg), seed)
    beside_verdicts = compare_verdicts(read_csv(comparisons), compare_mechanisms(as_unsolved, seed))
    write_csv(means, beside_means)
    write_csv(verdicts, beside_verdicts)
    write_csv(scores, score(beside_means, beside_verdicts))
