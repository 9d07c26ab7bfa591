"""Choose the best designs for one distribution."""

from pathlib import Path
from typing import Any

from posauc.study.analysis.design import choose
from posauc.study.config.experiments import cells_of
from posauc.study.planning.batch_files import gather
from posauc.study.storage.frames import write_frame


def run(output: Path, metrics: list[Path], entry: dict[str, Any], distribution: str) -> None:
    games = gather("metrics", cells_of(entry | {"distributions": [distribution]}), metrics)
    goal = entry["choose"]
    write_frame(output, "chosen", choose(games, goal["objective"], goal.get("min_efficiency", 0)))
