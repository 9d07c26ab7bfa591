"""Give advice from the log of a distribution, in one job."""

from pathlib import Path
from typing import Any

from posauc.extensions.logs.advice import advise
from posauc.extensions.logs.candidates import Harm
from posauc.extensions.logs.study.keywords import open_log
from posauc.extensions.logs.study.page import write_advice


def run(*outputs: Path, sources: Path, definition: dict[str, Any], seed: int) -> None:
    write_advice(outputs, *advise(open_log(sources, definition), Harm(), seed), sources.name)
