"""Choose the best designs for one distribution."""

from pathlib import Path
from typing import Any

from posauc.studies.design.search import choose
from posauc.workflow.config.experiments import cells_of
from posauc.workflow.stages.gather import gather
from posauc.workflow.storage.frames import write_frame


def run(
    output: Path,
    metrics: list[Path],
    entry: dict[str, Any],
    distribution: str,
    increment: float | None = None,
) -> None:
    games = gather("metrics", cells_of(entry | {"distributions": [distribution]}), metrics)
    goal = entry["choose"]
    write_frame(
        output, "chosen", choose(games, goal["objective"], goal.get("min_efficiency", 0), increment)
    )
