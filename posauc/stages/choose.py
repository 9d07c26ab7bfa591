"""Choose the best designs for one distribution."""

from pathlib import Path
from typing import Any

from posauc.analysis.design import choose
from posauc.storage.frames import gather, write_frame


def run(output: Path, parts: list[Any], objective: str, min_efficiency: float = 0) -> None:
    write_frame(output, "chosen", choose(gather("metrics", parts), objective, min_efficiency))
