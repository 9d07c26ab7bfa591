"""The studies of the paper's open problems: budgets, and private values."""

from collections.abc import Mapping
from typing import Any

from posauc.auctions.rules import ClearingRules
from posauc.runtime.errors import PosaucError, check_choice

AUTOBIDDERS, PRIVATE = TARGETS = ("autobidders", "private-values")
TABLES = ("games.parquet", "summary.csv", "comparisons.csv")


def experiment_entry(
    target: str, own: Mapping[str, Any], config: Mapping[str, Any]
) -> dict[str, Any]:
    """The entry of an experiment that has the study's instances."""
    for name in own["distributions"]:
        check_choice("distribution", name, config["distributions"])
        if config["distributions"][name].get("model") not in ("EOS", "V"):
            raise PosaucError(f"{name} does not suit this study, which takes the models EOS and V")
    shared = {key: own[key] for key in ("distributions", "instances")}
    if target == PRIVATE:
        return (
            config["experiments"]["main"]
            | shared
            | {"mechanisms": own["mechanisms"], "also": {}, "solvers": ["sem", "logit"]}
        )
    for name in own["mechanisms"]:
        ClearingRules(name)
    if own["bidders"] > own["advertisers"]:
        raise PosaucError(f"bidders is {own['bidders']}, which is more than the advertisers")
    # One instance holds the bidders of all a market's keywords.
    size = {"bidders": own["keywords"] * own["bidders"], "slots": own["slots"], "increments": 30}
    return shared | size | {"mechanisms": ["wGSP"], "solvers": ["extremes"]}
