"""Judge the chosen designs on fresh instances."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from posauc.auctions.rules import Rules
from posauc.metrics.names import SYMMETRIC
from posauc.runtime.atomic import write_text
from posauc.studies.design.search import (
    DESIGN,
    EQUILIBRIA,
    goal_in_words,
    holdout,
    reserve_in_words,
    winner_tests,
)
from posauc.workflow.analysis.symmetric import StackedInstances
from posauc.workflow.config.experiments import effective
from posauc.workflow.config.layout import pick_name
from posauc.workflow.stages.appendix import plain_latex
from posauc.workflow.stages.gather import labelled, labelled_rows
from posauc.workflow.storage.frames import read_frame, write_csv
from posauc.workflow.storage.parquet import identity_of


def _rows(path: Path) -> pl.DataFrame:
    """Read a batch's metrics, labelled by the `pick_name` of its design, or "baseline"."""
    name, auction = (identity_of(path)[key] for key in ("distribution", "auction"))
    design = auction.rpartition("_")[2] if auction.startswith("chosen_") else "baseline"
    return labelled_rows(path, "metrics", {"distribution": name, "design": design})


def _symmetric_rows(chosen: pl.DataFrame, instances: list[Path]) -> Iterator[pl.DataFrame]:
    """Play each design that was chosen at a symmetric equilibrium, and plain wGSP beside it."""
    symmetric = chosen.filter(pl.col("selection").is_in(SYMMETRIC))
    for (name,), designs in symmetric.group_by("distribution", maintain_order=True):
        stack = StackedInstances(
            path for path in instances if identity_of(path)["distribution"] == name
        )
        for (selection,), winners in designs.group_by("selection", maintain_order=True):
            auctions = {f"baseline.{selection}": Rules()}
            for family, row in enumerate(winners.select(DESIGN).rows(named=True)):
                auctions[pick_name(selection, family)] = Rules(**row)
            for label, rules in auctions.items():
                games = stack.games(effective(rules), [selection])
                yield labelled(games, {"distribution": name, "design": label})


def _cells(row: dict[str, Any]) -> list[str]:
    """Format a chosen design as a row of the LaTeX table."""

    def number(key: str) -> str:
        return "--" if row[key] is None else f"{row[key]:.3f}"

    names = [row[key] for key in ("distribution", "selection", "mechanism")]
    rules = [reserve_in_words(row), row["reserve_kind"], f"{row['squashing']:g}"]
    gain = f"{number('gain_mean')} ({number('gain_low')} to {number('gain_high')})"
    return [*names, *rules, number("fresh_mean"), gain]


def _families_latex(table: pl.DataFrame, tests: pl.DataFrame, goal: str) -> str:
    """Lay out each family's winner, with the rules that differ and the winners that it beats."""
    numbers = {
        name: str(k) for k, name in enumerate(table["family"].unique(maintain_order=True), 1)
    }
    rules = [key for key in DESIGN if table[key].n_unique() > 1]
    rules = [key for key in rules if key != "reserve_kind"]
    if table.n_unique(["family", "reserve_kind"]) > len(numbers):
        rules.append("reserve_kind")
    rows = []
    for (name, selection), winners in table.group_by(
        "distribution", "selection", maintain_order=True
    ):
        pairs = tests.filter(distribution=name, selection=selection)
        for place, row in enumerate(winners.rows(named=True)):
            family = row["family"]
            beaten = {*pairs.filter(a=family, relation="geq")["b"]}
            beaten |= {*pairs.filter(b=family, relation="leq")["a"]}
            row |= {key: row[key] * (row["increment"] or 1) for key in ("reserve", "max_bid")}
            mean = f"{row['fresh_mean']:.3f}" if row["n"] else "--"
            if row["fresh_low"] is not None:
                mean += f" ({row['fresh_low']:.3f}, {row['fresh_high']:.3f})"
            if row["unsolved"]:
                mean += f", {row['unsolved']} unsolved"
            if row.get("not_equilibria"):
                mean += f" [{row['not_equilibria']}]"
            if not row["feasible"]:
                mean += ", too inefficient"
            rows.append(
                [
                    *(
                        ("", "")
                        if place
                        else (name, EQUILIBRIA[selection].replace(" equilibrium", ""))
                    ),
                    f"{numbers[family]}. {family}",
                    *(
                        row[key] if isinstance(row[key], str) else f"{row[key]:.3g}"
                        for key in rules
                    ),
                    mean,
                    ", ".join(numbers[other] for other in numbers if other in beaten),
                ]
            )
    heads = ["Distribution", "Equilibrium", "Family"]
    heads += [key.replace("_", " ").capitalize() for key in rules]
    note = (
        f"{goal}, on {max(table['n']):,} fresh instances. An unsolved game counts as 0. A winner "
        "beats another if a paired bootstrap test says so at 5%, with Bonferroni's correction."
    )
    if "not_equilibria" in table and table["not_equilibria"].sum():
        note += " Square brackets count the games whose symmetric outcome is no equilibrium."
    heads += [f"{goal.split()[0]} (95% interval)", "Beats"]
    if table["distribution"].n_unique() == 1:
        note = f"The distribution is {table['distribution'][0]}. {note}"
        return plain_latex(heads[1:], [row[1:] for row in rows], note)
    return plain_latex(heads, rows, note)


def run(
    output: Path,
    latex: Path,
    winners: Path,
    chosen: list[Path],
    seed: int,
    entry: Any,
    metrics: list[Path] | None = None,
    instances: list[Path] | None = None,
) -> None:
    """Write the tables. `entry` is unused, but a change to the experiment must rerun this job."""
    designs = pl.concat(read_frame(path, "chosen") for path in chosen)
    frames = [*map(_rows, metrics or []), *_symmetric_rows(designs, instances or [])]
    fresh = pl.concat(frames, how="diagonal")
    table = holdout(designs, fresh, seed)
    tests = winner_tests(designs, fresh, seed)
    write_csv(output, table)
    write_csv(winners, tests)
    goal = " ".join(goal_in_words(table.row(0, named=True))).capitalize()
    if "family" in table:
        write_text(latex, _families_latex(table, tests, goal))
        return
    heads = (
        "Distribution",
        "Equilibrium found",
        "Mechanism",
        "Reserve",
        "Kind",
        "Squashing",
        goal,
        "Gain over wGSP (95%)",
    )
    write_text(latex, plain_latex(heads, [*map(_cells, table.iter_rows(named=True))]))
