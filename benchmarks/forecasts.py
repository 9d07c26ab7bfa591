"""How often values and forecasts hold, on simulated bidders that share no code with them.

python benchmarks/forecasts.py [--seeds 100:108] [--habits shares,mixed]
"""

import argparse
import sys
from pathlib import Path

import polars as pl

import posauc
from posauc.runtime.words import columns

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import bidders

PAGE = {"increment": 0.01, "position_effects": bidders.EFFECTS, "reserve": bidders.RESERVE / 100}
OTHERS = {
    "squashing": [({"squashing": s}, {"squashing": s}) for s in (0.0, 0.5)],
    "slots": [({"slots": 2}, {"effects": bidders.EFFECTS[:2]})],
    "VCG": [({"mechanism": "VCG"}, {"payment": bidders.TRUTHFUL})],
    "first price": [({"mechanism": "wGFP"}, {"payment": bidders.FIRST})],
}


def value_rows(log: pl.DataFrame) -> pl.DataFrame:
    found = posauc.infer(log.drop("value"), **PAGE).to_frame()
    value = pl.col("value")
    return found.join(log.select("keyword", "name", "value").unique(), ["keyword", "name"]).select(
        held=value.is_between(pl.col("likely_low") - 1e-9, pl.col("likely_high") + 1e-9),
        width=(pl.col("likely_high") - pl.col("likely_low")) / value,
        error=pl.col("estimate") / value - 1,
    )


def reserves(kind: str, cents: list[int]) -> list[tuple[dict, dict]]:
    """For posauc, and for the simulated bidders."""
    return [tuple({"reserve": x, "reserve_kind": kind} for x in (c / 100, c)) for c in cents]


def forecast_rows(world: bidders.World, log: pl.DataFrame) -> pl.DataFrame:
    median, today = log["value"].median() * 100, bidders.revenue(world)
    cents = [round(median * part) for part in (0.2, 0.4, 0.6, 0.8, 1.0)]
    a_view = log.select(pl.median("quality")).item() * median
    kinds = {
        "reserve": reserves("per-click", cents),
        "anchored reserve": reserves("anchored", cents[::2]),
        "weighted reserve": reserves("quality-weighted", [round(a_view * p) for p in (0.4, 1)]),
    } | OTHERS
    cases = [(kind, *case) for kind, own in kinds.items() for case in own]
    found = posauc.forecast(log.drop("value"), [ours for _, ours, _ in cases], **PAGE).forecasts
    rows = []
    for (kind, _, theirs), outlook in zip(cases, found, strict=True):
        truth, change = bidders.revenue(world, **theirs) / today - 1, outlook.revenue
        rows.append(
            (
                kind,
                change.low <= truth <= change.high,
                change.high - change.low,
                change.estimate - truth,
            )
        )
    return pl.DataFrame(rows, ["change", "held", "width", "error"], orient="row")


def show(title: str, rows: pl.DataFrame, by: str) -> None:
    figures = [
        pl.mean("held"),
        pl.median("width"),
        pl.col("error").abs().median(),
        pl.median("error").alias("bias"),
    ]
    table = rows.group_by(by, maintain_order=True).agg(pl.len(), *figures).rows()
    body = [[name, f"{count:,}", *(f"{x:.1%}" for x in rest)] for name, count, *rest in table]
    print(
        f"\n{title}\n"
        f"{columns([[by, 'cases', 'in range', 'median width', 'median error', 'bias'], *body])}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="100:108")
    parser.add_argument("--habits", default=",".join(bidders.HABITS))
    given = parser.parse_args()
    values, forecasts = [], []
    for habit in given.habits.split(","):
        for seed in range(*map(int, given.seeds.split(":"))):
            log = bidders.log_of(world := bidders.world(habit, seed))
            values.append(value_rows(log).with_columns(habit=pl.lit(habit)))
            forecasts.append(forecast_rows(world, log).with_columns(habit=pl.lit(habit)))
    show("Values", pl.concat(values), "habit")
    show("Revenue under other reserves", pl.concat(forecasts).filter(change="reserve"), "habit")
    show("Revenue under each kind of change, over all habits", pl.concat(forecasts), "change")


if __name__ == "__main__":
    main()
