"""Do the first-price games that gnm and simpdiv fail on differ from those that they solve?

The paper averaged GFP over the games that it solved. Here every game has an equilibrium, so each
split into kept and lost games shows what such an average would miss. A `failures` split loses the
games that the solver did not solve. A `costliest` split loses those that took it the most work, as
large a share as the paper lost.
"""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl
from scipy import stats

from posauc.studies.paper.published import PAPER_INSTANCES, at_paper_point, published
from posauc.workflow.analysis.solvers import attempts, game_of

_SCHEMA: dict[str, Any] = dict.fromkeys(("distribution", "metric", "solver", "split"), str)
_SCHEMA |= {"kept": int, "lost": int}
_SCHEMA |= dict.fromkeys(("mean_all", "mean_kept", "mean_lost", "published_mean", "p"), float)


def _splits(games: pl.DataFrame, share: float | None) -> Iterator[tuple[str, pl.Series]]:
    """Yield each split's name and the games that it keeps. The paper solved this `share`."""
    yield "failures", games["solved"]
    if share is None:
        return
    count = round(share * len(games))
    # Games that ran out of budget cannot be ranked by cost.
    if games["solved"].sum() >= count:
        cost = pl.when("solved").then("work").otherwise(float("inf"))
        yield "costliest", games.select(cost.rank("ordinal") <= count).to_series()


def _row(values: pl.Series, keep: pl.Series) -> dict[str, Any]:
    """Compare the values that a split keeps with those that it loses."""
    kept, lost = values.filter(keep), values.filter(~keep)
    p = None
    if min(len(kept), len(lost)) > 1 and (kept.var() or lost.var()):
        # An exact permutation test gives no less than the chance of this one split.
        least = 1 / math.comb(len(values), len(kept))
        p = max(stats.ttest_ind(kept, lost, equal_var=False).pvalue, least)
    return {
        "kept": len(kept),
        "lost": len(lost),
        "mean_all": values.mean(),
        "mean_kept": kept.mean(),
        "mean_lost": lost.mean(),
        "p": p,
    }


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return a row per split. `p` is from Welch's test, and `corrected_p` is Bonferroni's."""
    gfp = outcomes.filter(mechanism="GFP").drop_nulls("revenue_median")
    tried = attempts(gfp).filter(pl.col("solver").is_in(["gnm", "simpdiv"]))
    tried = tried.join(gfp.drop("solved"), game_of(outcomes), maintain_order="left")
    paper = published("means").filter(mechanism="GFP", selection="median")
    known = paper.rows_by_key(["distribution", "metric"], named=True, unique=True)
    rows = []
    for (name, solver), games in tried.group_by("distribution", "solver", maintain_order=True):
        for metric in ("revenue", "efficiency"):
            theirs = known.get((name, metric)) if len(at_paper_point(games)) else None
            labels = {"distribution": name, "metric": metric, "solver": solver}
            labels["published_mean"] = theirs and theirs["mean"]
            share = theirs["n"] / PAPER_INSTANCES if theirs else None
            for split, keep in _splits(games, share):
                rows.append(labels | {"split": split} | _row(games[f"{metric}_median"], keep))
    p = pl.col("p")
    return pl.DataFrame(rows, _SCHEMA).with_columns(corrected_p=(p * p.count()).clip(0, 1))
