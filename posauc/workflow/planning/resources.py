"""Estimate the memory and time that a job asks of a cluster.

The costs come from the job logs of the whole paper (`benchmarks/stages.py`), with room for slower
machines. Each retry doubles both.
"""

import math
from typing import Any

from posauc.settings.setting import MAX_TABULATED_BIDDERS
from posauc.workflow.config.config import Config

# Seconds per game of 5 bidders and 30 increments, and how that grows with each further bidder.
_PER_GAME = {
    "instances": (0.002, 1.3),
    "vcg": (0.002, 1.5),
    "encode": (0.005, 1.4),
    "sem": (0.01, 2.6),
    "metrics": (0.01, 2.6),
    "logit": (0.03, 1.8),
    "gnm": (0.05, 1.8),
    "sem_mixed": (1.0, 1.0),
    "envelope": (0.5, 2.0),
    "play": (0.05, 1.1),
}
_PER_PIVOT = 4e-5
_UNMEASURED = (1.0, 2.0)
# Where nothing is listed, the size matters little.
_PER_LARGE_GAME, _LARGE_BIDS = 3.0, 1_000
_SAFETY = 3
# Start-up, and compiling on a cold cache.
_FIXED_MINUTES = 2
_LONGEST_MINUTES = 720


def _stage(rulename: str) -> str:
    return rulename.removeprefix("stage_")


def _games(wildcards: Any) -> int:
    return int(wildcards.stop) - int(wildcards.first)


def _growth(wildcards: Any, per_bidder: float) -> float:
    """Return how many times a game costs what one of 5 bidders and 30 increments does."""
    finer = max(int(wildcards.increments) / 30, 1)
    return per_bidder ** max(int(wildcards.bidders) - 5, 0) * finer**4


def _is_large(wildcards: Any) -> bool:
    """Say whether the games are too large for their equilibria to be listed."""
    bidders = int(wildcards.get("bidders", 0))
    return (
        bidders > MAX_TABULATED_BIDDERS
        or bidders * int(wildcards.get("increments", 0)) > _LARGE_BIDS
    )


def urgency(wildcards: Any) -> int:
    """Return a job's priority. The largest games start first, so that no core idles at the end."""
    return int(wildcards.get("bidders", 0)) * int(wildcards.get("increments", 0))


def memory_mb(wildcards: Any, attempt: int, rulename: str) -> int:
    """Return a job's memory. Only the pure equilibria of one game at a time grow with the size."""
    needed = 1500.0 if _stage(rulename) == "extremes" else 1000.0  # Compiling it takes 0.9 GB.
    if _stage(rulename) in ("sem", "metrics") and int(wildcards.bidders) <= MAX_TABULATED_BIDDERS:
        needed = min(max(needed, 8 * _growth(wildcards, _PER_GAME["sem"][1])), 4000)
    return int(needed) * 2 ** (attempt - 1)


def minutes(config: Config, wildcards: Any, attempt: int, rulename: str) -> int:
    """Return a job's time limit: a fixed part, and a multiple of its estimated work."""
    stage = _stage(rulename)
    seconds = 30.0
    if stage in ("infer", "advise"):
        seconds = 300.0
    elif stage == "envelope":  # Its budget is in rough nanoseconds, and caps each of six ends.
        cost, per_bidder = _PER_GAME[stage]
        longest = 6e-9 * config.solvers[stage + wildcards.get("tag", "")]["budget"]
        seconds = _games(wildcards) * min(cost * _growth(wildcards, per_bidder), longest)
    elif stage == "extremes" or (stage != "sem" and _is_large(wildcards)):
        seconds = _games(wildcards) * _PER_LARGE_GAME
    elif wildcards.get("stop"):
        options = config.solvers.get(stage.replace("_", "-") + wildcards.get("tag", ""), {})
        cost, per_bidder = _PER_GAME.get(stage, _UNMEASURED)
        if stage == "simpdiv":
            cost, per_bidder = _PER_PIVOT * options["budget"], 1.3
        uses_every_start = stage == "simpdiv" or not options.get("stop_at_first", True)
        starts = options["starts"] if uses_every_start else 1
        seconds = _games(wildcards) * starts * cost * _growth(wildcards, per_bidder)
    first_attempt = min(_FIXED_MINUTES + math.ceil(_SAFETY * seconds / 60), _LONGEST_MINUTES)
    return first_attempt * 2 ** (attempt - 1)
