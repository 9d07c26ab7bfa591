"""Choose the best designs for one distribution."""

from pathlib import Path
from typing import Any

from posauc.studies.design.search import choose, with_families
from posauc.workflow.config.experiments import cells_of
from posauc.workflow.stages.gather import gather_games
from posauc.workflow.storage.frames import write_frame


def run(
    output: Path,
    entry: dict[str, Any],
    distribution: str,
    increment: float | None = None,
    metrics: list[Path] | None = None,
    instances: list[Path] | None = None,
) -> None:
    cells = cells_of(entry | {"distributions": [distribution]})
    selections = entry["selections"]
    games = with_families(gather_games(cells, selections, metrics or [], instances or []), entry)
    goal = entry["choose"]
    chosen = choose(games, goal["objective"], goal.get("min_efficiency", 0), increment, selections)
    write_frame(output, "chosen", chosen)
