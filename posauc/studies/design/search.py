"""Choose an auction's rules on one set of instances, and judge them on another.

The best of many designs owes part of its lead to luck. So `choose` only picks it, and `holdout`
measures its gain over plain wGSP on instances that the search never saw. If the designs come in
families, each has a winner, and `winner_tests` compares the winners on those same instances.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from posauc.metrics.names import METRICS, RULE_PARAMETERS, SELECTIONS
from posauc.runtime.errors import PosaucError
from posauc.runtime.seeds import stream
from posauc.runtime.words import plural
from posauc.workflow.analysis.bootstrap import RESAMPLES, interval, paired_p, resampled_means
from posauc.workflow.analysis.comparisons import verdict
from posauc.workflow.config.experiments import families_of
from posauc.workflow.config.layout import pick_name

DESIGN = ("mechanism", *RULE_PARAMETERS)
_UNITS = {
    ("revenue", "money"): ("revenue", "in money per search"),
    ("efficiency", "money"): ("welfare", "in money per search"),
    ("revenue", "share"): ("revenue", "as a share of the optimal welfare"),
    ("efficiency", "share"): ("welfare", "as a share of the optimal"),
    ("relevance", "share"): ("clicks", "as a share of the most"),
}
EQUILIBRIA = {
    "min": "Worst equilibrium found",
    "median": "Median equilibrium found",
    "max": "Best equilibrium found",
    "lowest-symmetric": "Lowest symmetric equilibrium",
    "highest-symmetric": "Highest symmetric equilibrium",
}
_TEST_COLUMNS = {
    **dict.fromkeys(("distribution", "selection", "a", "b", "relation"), pl.String),
    **dict.fromkeys(("difference", "low", "high", "p"), pl.Float64),
    **dict.fromkeys(("stars", "tests", "n"), pl.Int64),
}


def _at_least(column: str) -> pl.Expr:
    """Count a game with no known equilibrium as 0, so that no design gains by being hard."""
    return pl.col(column).fill_null(0)


def objective_of(row: Mapping[str, Any]) -> pl.Expr:
    """Return a game's objective, at the selection and in the unit that `row` names."""
    share = _at_least(f"{row['objective']}_{row['selection']}")
    return share * pl.col("welfare") * row["increment"] if row.get("unit") == "money" else share


def with_families(games: pl.DataFrame, entry: Mapping[str, Any]) -> pl.DataFrame:
    """Add the column `family`, if there are any. A game appears once for each that it is in."""
    members = [
        {"family": name, **cell.labels()}
        for name, cells in families_of(entry).items()
        for cell in cells
    ]
    if not members:
        return games
    keys = ["distribution", *DESIGN]
    families = pl.DataFrame(members).select("family", *keys)
    return families.join(games, keys, maintain_order="left_right")


def design_means(games: pl.DataFrame, goal: Mapping[str, Any], **more: pl.Expr) -> pl.DataFrame:
    """Return each design's mean objective and efficiency at the `goal`'s selection, and `more`."""
    keys = [key for key in ("distribution", "family", *DESIGN) if key in games]
    designs = games.filter(pl.col("welfare") > 0).group_by(keys, maintain_order=True)
    return designs.agg(
        search_mean=objective_of(goal).mean(),
        search_efficiency=_at_least(f"efficiency_{goal['selection']}").mean(),
        **more,
    )


def choose(
    games: pl.DataFrame,
    objective: str,
    min_efficiency: float,
    increment: float | None = None,
    selections: Sequence[str] = SELECTIONS,
) -> pl.DataFrame:
    """Return, for each selection and family, the best design among those efficient enough.

    If the money in an `increment` is given, the means are of money, and otherwise of shares.
    """
    name = games["distribution"][0]
    unit = "money" if increment else "share"
    chosen = []
    for selection in selections:
        goal = {"selection": selection, "objective": objective}
        means = design_means(games, goal | {"unit": unit, "increment": increment})
        if means.is_empty():
            raise PosaucError(f"distribution {name!r}: no instance has any welfare to design for")
        if selection not in SELECTIONS and not games[f"{objective}_{selection}"].count():
            raise PosaucError(f"distribution {name!r}: no game has a {selection} equilibrium")
        for family in means.partition_by("family" if "family" in means else "distribution"):
            allowed = family.filter(pl.col("search_efficiency") >= min_efficiency)
            # If none is efficient enough, the table shows the one that comes closest, and says so.
            pool, key = (allowed, "search_mean") if len(allowed) else (family, "search_efficiency")
            chosen.append(
                pool.filter(pl.int_range(pl.len()) == pl.col(key).arg_max()).with_columns(
                    selection=pl.lit(selection),
                    objective=pl.lit(objective),
                    feasible=len(allowed) > 0,
                    unit=pl.lit(unit),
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


def _played(chosen: pl.DataFrame, fresh: pl.DataFrame) -> list[tuple[dict[str, Any], pl.DataFrame]]:
    """Return each chosen design with its fresh games."""
    games = fresh.filter(pl.col("welfare") > 0)
    places = chosen.select(pl.int_range(pl.len()).over("distribution", "selection")).to_series()
    return [
        (row, games.filter(distribution=row["distribution"], design=pick_name(row["selection"], k)))
        for row, k in zip(chosen.rows(named=True), places, strict=True)
    ]


def holdout(chosen: pl.DataFrame, fresh: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Judge each chosen design on the `fresh` games.

    `gain` is paired against plain wGSP, and `_low` and `_high` bound 95% bootstrap intervals.
    """
    rows = []
    for row, played in _played(chosen, fresh):
        name, selection = row["distribution"], row["selection"]
        label = "baseline" if selection in SELECTIONS else f"baseline.{selection}"
        plain = fresh.filter(pl.col("welfare") > 0, distribution=name, design=label)
        values = played.select(objective_of(row)).to_series()
        baseline = plain.select(objective_of(row)).to_series()
        result: dict[str, Any] = {"n": len(played), "baseline_mean": baseline.mean()}
        for key, column in (("fresh", values), ("gain", values - baseline)):
            low, high = interval(column.to_numpy(), stream(seed, "holdout", name, selection))
            result |= {f"{key}_mean": column.mean(), f"{key}_low": low, f"{key}_high": high}
        result |= {metric: played[f"{metric}_{selection}"].mean() for metric in METRICS[:3]}
        result["unsolved"] = played[f"{row['objective']}_{selection}"].null_count()
        result["incomplete"] = (~played["complete"]).sum() if selection in SELECTIONS else 0
        if selection not in SELECTIONS:
            result["not_equilibria"] = (~played[f"is_equilibrium_{selection}"]).sum()
        rows.append({"distribution": name, "selection": selection} | row | result)
    return pl.DataFrame(rows, infer_schema_length=None)


def winner_tests(chosen: pl.DataFrame, fresh: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Test each pair of families' winners against each other, on the same `fresh` instances.

    Bonferroni's correction is for both directions of all pairs at one distribution and selection.
    """
    rows = []
    for (name, selection), winners in chosen.group_by(
        "distribution", "selection", maintain_order=True
    ):
        pairs = list(itertools.combinations(_played(winners, fresh), 2))
        for (a, games_a), (b, games_b) in pairs:
            leads = (games_a.select(objective_of(a)) - games_b.select(objective_of(b))).to_series()
            if leads.is_empty():
                continue
            values = leads.to_numpy()
            low, high = interval(values, stream(seed, "holdout", name, selection))
            means = resampled_means(values[:, None], stream(seed, "holdout", name, selection))
            p_values = {
                ("geq", 0): paired_p(values, means),
                ("leq", 0): paired_p(-values, -means),
            }
            row = {"distribution": name, "selection": selection, "a": a["family"], "b": b["family"]}
            row |= {"difference": leads.mean(), "low": low, "high": high, "n": len(leads)}
            row |= verdict(p_values, 2 * len(pairs)) | {"tests": 2 * len(pairs)}
            # The resamples cannot show that p is any smaller than this.
            rows.append(row | {"p": max(row["p"], 1 / RESAMPLES)})
    return pl.DataFrame(rows, _TEST_COLUMNS)
