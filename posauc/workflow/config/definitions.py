"""Complete and check the config's distributions and solvers."""

import json
from collections.abc import Mapping
from typing import Any

from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.models import MODELS, Size
from posauc.settings.setting import MAX_BIDDERS_WITH_FACTORS
from posauc.solvers.registry import PURE, SEEDED, SOLVERS
from posauc.workflow.config.distributions import sample
from posauc.workflow.config.schema import check_path

Definition = dict[str, Any]

READING = ("decimal", "encoding", "sheet", "columns")
_KEYS = {
    "model": ("effects",),
    "sampler": ("parameters",),
    "table": ("position_effects", *READING),
    "log": ("increment", "position_effects", "rules", "values", "allow_regret", *READING),
}
_LOG_DEFAULTS = {"rules": {}, "values": "middle", "allow_regret": 0}


def _model_defaults(entry: Definition, parameters: Mapping[str, Definition]) -> Definition:
    """A model either has parameters of its own, or draws from a prior."""
    check_choice("model", entry["model"], MODELS)
    if entry["model"] in parameters:
        return parameters[entry["model"]]
    if "prior" not in entry:
        raise PosaucError("prior is missing; it must be uniform or lognormal")
    return {"prior": entry["prior"], **parameters.get(entry["prior"], {})}


def distribution(entry: Definition, parameters: Mapping[str, Definition]) -> Definition:
    """All that the instances depend on, and nothing else."""
    sources = [key for key in _KEYS if key in entry]
    if len(sources) != 1:
        raise PosaucError("it needs exactly one of the keys model, sampler, table and log")
    source = sources[0]
    if source in ("table", "log"):
        check_path(source, entry[source])
    defaults = _model_defaults(entry, parameters) if source == "model" else {}
    if source == "log":
        if missing := [key for key in _KEYS["log"][:2] if key not in entry]:
            raise PosaucError(f"a log needs {missing[0]}")
        defaults = _LOG_DEFAULTS
        Rules(**entry.get("rules", {}))
    definition = defaults | {key: item for key, item in entry.items() if key != "fitted_to"}
    allowed = (source, "top_value", *defaults, *_KEYS.get(source, ()))
    for key, item in definition.items():
        if key not in allowed:
            raise PosaucError(f"{key} has no effect here; the keys are {', '.join(allowed)}")
        if key in defaults and isinstance(item, list) and item[0] > item[1]:
            raise PosaucError(f"{key} is {item}; the lower end of the range must come first")
    # Jobs get it as JSON, in which a date from YAML is text.
    return json.loads(json.dumps(definition, default=str))


def check_size(name: str, definition: Definition, size: Size, seed: int) -> None:
    """Draw one instance of a user's distribution, so that its faults show before any job starts."""
    if "log" in definition:
        if (slots := len(definition["position_effects"])) < size.slots:
            raise PosaucError(f"slots is {size.slots}, but {name} has {slots} position effects")
    elif "model" not in definition:
        next(sample(name, definition, size, seed, [0]))
    elif definition["model"] == "GIM" and size.bidders > MAX_BIDDERS_WITH_FACTORS:
        raise PosaucError(
            f"bidders is {size.bidders}; the limit for {name} is {MAX_BIDDERS_WITH_FACTORS}"
        )


def solver(name: str, entry: Definition) -> Definition:
    check_choice("solver", name, SOLVERS)
    if name not in SEEDED and entry.get("starts", 1) > 1:
        raise PosaucError(
            f"starts is {entry['starts']}, but {name} gives the same result each time"
        )
    if name in PURE and entry.get("games", "all") != "all":
        raise PosaucError(f"games must be all, since {name} decides where the others are needed")
    if "medians" in entry and name != "extremes":
        raise PosaucError("medians has no effect here; it is for extremes")
    games = "all" if name in PURE else "needed"
    return {"starts": 1, "stop_at_first": True, "games": games} | entry
