"""Gather an experiment's batches into one table of games and one of benchmarks."""

from pathlib import Path
from typing import Any

from posauc.storage.frames import gather, write_frame


def run(games: Path, vcg: Path, auctions: list[Any], benchmarks: list[Any]) -> None:
    write_frame(games, "experiment", gather("metrics", auctions))
    write_frame(vcg, "vcg", gather("benchmarks", benchmarks))
