"""The runs that the config's `dynamics` asks for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from posauc.extensions.learning.names import MYOPIC

# The keys of a set that are no experiment's.
SET_KEYS = ("like", "steps", "lengths", "seeds", "instead")


class Variant(NamedTuple):
    """`step` and `length` are factors on the strategy's usual step size and rounds."""

    strategy: str
    step: float
    length: float
    rounds: int
    seeds: int

    def files(self) -> list[str]:
        name = f"play.{self.strategy}.rounds{self.rounds}.step{self.step!r}"
        return [f"{name}.seed{run}.parquet" for run in range(self.seeds)]


def variants(config: Mapping[str, Any], name: str) -> list[Variant]:
    """Of one set: the defaults, and for learners each other step size and each other length."""
    own = config["sets"][name]
    others = [(step, 1) for step in own.get("steps", ())] + [(1, x) for x in own.get("lengths", ())]
    rounds, seeds = config["rounds"], own.get("seeds", config["seeds"])
    return [
        Variant(strategy, float(step), float(x), max(round(rounds[strategy] * x), 1), seeds)
        for strategy in dict.fromkeys(
            own.get("instead", {}).get(s, s) for s in config["strategies"]
        )
        for step, x in dict.fromkeys([(1, 1), *others * (strategy not in MYOPIC)])
    ]
