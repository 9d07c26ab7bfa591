"""Choose an auction's rules on one set of instances, and judge them on another.

The best of many designs owes part of its lead to luck. So `choose` only picks it, and `holdout`
measures its gain over plain wGSP on instances that the search never saw.
"""

from collections.abc import Mapping
from typing import Any

import polars as pl

from posauc.metrics.names import METRICS, RULE_PARAMETERS, SELECTIONS
from posauc.runtime.errors import PosaucError
from posauc.runtime.seeds import stream
from posauc.runtime.words import plural
from posauc.workflow.analysis.bootstrap import interval

DESIGN = ("mechanism", *RULE_PARAMETERS)
_UNITS = {
    ("revenue", "money"): ("revenue", "in money per search"),
    ("efficiency", "money"): ("welfare", "in money per search"),
    ("revenue", "share"): ("revenue", "as a share of the optimal welfare"),
    ("efficiency", "share"): ("welfare", "as a share of the optimal"),
    ("relevance", "share"): ("clicks", "as a share of the most"),
}


def _at_least(column: str) -> pl.Expr:
    """Count a game with no known equilibrium as 0, so that no design gains by being hard."""
    return pl.col(column).fill_null(0)


def objective_of(row: Mapping[str, Any]) -> pl.Expr:
    """Return a game's objective, at the selection and in the unit that `row` names."""
    share = _at_least(f"{row['objective']}_{row['selection']}")
    return share * pl.col("welfare") * row["increment"] if row.get("unit") == "money" else share


def choose(
    games: pl.DataFrame, objective: str, min_efficiency: float, increment: float | None = None
) -> pl.DataFrame:
    """Return, for each selection, the first design with the best mean among those efficient enough.

    If the money in an `increment` is given, the means are of money, and otherwise of shares.
    """
    name = games["distribution"][0]
    chosen = []
    designs = games.filter(pl.col("welfare") > 0).group_by(
        "distribution", *DESIGN, maintain_order=True
    )
    for selection in SELECTIONS:
        goal = {"selection": selection, "objective": objective}
        unit = {"unit": "money" if increment else "share", "increment": increment}
        means = designs.agg(
            search_mean=objective_of(goal | unit).mean(),
            search_efficiency=_at_least(f"efficiency_{selection}").mean(),
        )
        if means.is_empty():
            raise PosaucError(f"distribution {name!r}: no instance has any welfare to design for")
        allowed = means.filter(pl.col("search_efficiency") >= min_efficiency)
        # If none is efficient enough, the table shows the one that comes closest, and says so.
        pool, key = (allowed, "search_mean") if len(allowed) else (means, "search_efficiency")
        chosen.append(
            pool.filter(pl.int_range(pl.len()) == pl.col(key).arg_max()).with_columns(
                selection=pl.lit(selection),
                objective=pl.lit(objective),
                feasible=len(allowed) > 0,
                unit=pl.lit(unit["unit"]),
                increment=pl.lit(increment, pl.Float64),
            )
        )
    return pl.concat(chosen)


def goal_in_words(row: Mapping[str, Any]) -> tuple[str, str]:
    """Return what a chosen design maximises, and its unit. Files without a unit hold shares."""
    return _UNITS[row["objective"], row.get("unit", "share")]


def reserve_in_words(row: Mapping[str, Any]) -> str:
    money = f" ({row['reserve'] * row['increment']:g} per click)" if row.get("increment") else ""
    return plural(row["reserve"], "increment") + money


def holdout(chosen: pl.DataFrame, fresh: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Judge each chosen design on the `fresh` games.

    `gain` is paired against plain wGSP, and `_low` and `_high` bound 95% bootstrap intervals.
    """
    rows = []
    for row in chosen.iter_rows(named=True):
        name, selection = row["distribution"], row["selection"]
        games = fresh.filter(pl.col("welfare") > 0, distribution=name)
        played = games.filter(design=selection)
        values = played.select(objective_of(row)).to_series()
        baseline = games.filter(design="baseline").select(objective_of(row)).to_series()
        result: dict[str, Any] = {"n": len(played), "baseline_mean": baseline.mean()}
        for key, column in (("fresh", values), ("gain", values - baseline)):
            low, high = interval(column.to_numpy(), stream(seed, "holdout", name, selection))
            result |= {f"{key}_mean": column.mean(), f"{key}_low": low, f"{key}_high": high}
        result |= {metric: played[f"{metric}_{selection}"].mean() for metric in METRICS[:3]}
        result |= {"unsolved": (~played["solved"]).sum(), "incomplete": (~played["complete"]).sum()}
        rows.append({"distribution": name, "selection": selection} | row | result)
    return pl.DataFrame(rows, infer_schema_length=None)
