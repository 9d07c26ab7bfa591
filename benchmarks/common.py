"""What the benchmarks have in common."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.auctions.rules import Rules
from posauc.settings.setting import Size
from posauc.workflow.config.config import Config
from posauc.workflow.config.distributions import sample
from posauc.workflow.config.schema import defaults

ROOT = Path(__file__).parents[1]
STUDY = Config(defaults())
DISTRIBUTIONS = [
    name for name in STUDY.experiments["main"].distributions if name not in STUDY.fitted
]
DEFAULT_SIZE = Size(5, 5, 30)


def auctions(name: str, mechanism: str, count: int, size: Size = DEFAULT_SIZE) -> list[AuctionGame]:
    """The first games that the workflow meets at the default seed."""
    settings = sample(name, STUDY.distributions[name], size, STUDY.seed, range(count))
    return [AuctionGame(setting, Rules(mechanism)) for setting in settings]


def games(name: str, mechanism: str, count: int, size: Size = DEFAULT_SIZE) -> list[PayoffTables]:
    return [auction.tables for auction in auctions(name, mechanism, count, size)]


def run_parts(parts: dict[str, Callable[[], Any]], description: str | None) -> None:
    """Show the table of each part that the command line names, or of all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        print(f"\n{name}: {parts[name].__doc__}")
        show(pl.DataFrame(list(parts[name]())))


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def workflow(folder: Path, *options: str | Path) -> float:
    """Run the workflow in `folder`, and return the seconds that it took."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "posauc", "run", *options, "--quiet", "all"]
    return timed(subprocess.run, command, cwd=folder, check=True)[1]


def show(table: pl.DataFrame) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value or "")

    for row in (table.columns, ["---"] * table.width, *table.rows()):
        print("|", " | ".join(map(cell, row)), "|", flush=True)
