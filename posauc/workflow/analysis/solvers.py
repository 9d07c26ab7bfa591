"""Compare the solvers: the share that each solves, its work and regret, and how often two agree."""

import polars as pl

from posauc.auctions.mechanisms import MECHANISMS
from posauc.auctions.rules import Rules
from posauc.workflow.analysis.outcomes import IS_AUCTION, point_of

FIRST_PRICE = pl.col("mechanism").is_in([name for name in MECHANISMS if Rules(name).first_price])


def game_of(outcomes: pl.DataFrame) -> list[str]:
    """Return the columns that name one game."""
    return [*point_of(outcomes), "mechanism", "instance"]


def attempts(outcomes: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each game and each solver that ran on it, with its starts added up."""
    games = outcomes.filter(IS_AUCTION, pl.col("runs").list.len() > 0)
    runs = games.select(*game_of(outcomes), "runs").explode("runs").unnest("runs")
    solved = pl.col("status") == "solved"
    return runs.group_by(*game_of(outcomes), "solver", maintain_order=True).agg(
        solved=solved.any(),
        first_start=solved.first(),
        failed=~solved.any() & (pl.col("status") == "failed").all(),
        work=pl.col("work").sum(),
        regret=pl.col("regret").filter(pl.col("status") != "failed").max(),
        found=pl.col("found").drop_nulls(),
    )


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return a row for each solver, at first and at second price.

    `same_as_x` is the share of games with an equilibrium in common, among those that both solved.
    """
    if "runs" not in outcomes:
        return pl.DataFrame(schema={"pricing": str, "solver": str, "games": int})
    tried = attempts(outcomes).with_columns(
        pricing=pl.when(FIRST_PRICE).then(pl.lit("first price")).otherwise(pl.lit("second price"))
    )
    has_equilibria = pl.col("found").list.len() > 0
    same = {}
    for (solver,), games in tried.filter(has_equilibria).group_by("solver", maintain_order=True):
        name = f"same_as_{solver}"
        equilibria = games.select(*game_of(outcomes), pl.col("found").alias(name))
        tried = tried.join(equilibria, game_of(outcomes), "left", maintain_order="left")
        common = pl.col("found").list.set_intersection(name).list.len() > 0
        both = has_equilibria & (pl.col("solver") != solver)
        same[name] = common.filter(both).mean()
    return (
        tried.group_by("pricing", "solver", maintain_order=True)
        .agg(
            games=pl.len(),
            solved=pl.col("solved").mean(),
            solved_first_start=pl.col("first_start").mean(),
            out_of_budget=(~pl.col("solved") & ~pl.col("failed")).mean(),
            failed=pl.col("failed").mean(),
            median_work=pl.col("work").median(),
            max_work=pl.col("work").max(),
            max_regret=pl.col("regret").max(),
            **same,
        )
        .sort("pricing", maintain_order=True)
    )
