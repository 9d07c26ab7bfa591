"""The runs that the config's `dynamics` asks for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from posauc.bidding.names import MYOPIC

TARGET = "dynamics"


class Variant(NamedTuple):
    """`step` and `length` are factors on the strategy's usual step size and rounds."""

    strategy: str
    step: float
    length: float
    rounds: int

    def file(self, run: int) -> str:
        return f"play.{self.strategy}.rounds{self.rounds}.step{self.step!r}.seed{run}.parquet"


def variants(config: Mapping[str, Any], name: str) -> list[Variant]:
    """Of one set: the defaults, and for learners each other step size and each other length."""
    own = config["sets"][name]
    others = [(step, 1) for step in own.get("steps", ())] + [(1, x) for x in own.get("lengths", ())]
    return [
        Variant(strategy, float(step), float(x), max(round(config["rounds"][strategy] * x), 1))
        for strategy in config["strategies"]
        for step, x in dict.fromkeys([(1, 1), *others * (strategy not in MYOPIC)])
    ]
