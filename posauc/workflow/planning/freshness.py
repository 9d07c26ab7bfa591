"""Compare what made stored files with the config and the code of now, in words."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from posauc.runtime.fingerprint import code_hash
from posauc.workflow.storage.origins import (
    CODE,
    READ,
    UNKNOWN,
    Facts,
    fact,
    library_versions,
    read_id,
)


def _short(value: Any) -> str:
    text = json.dumps(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def first_change(then: Any, now: Any, place: str = "") -> str | None:
    """Such as "seed was 0, and is 1". Both are compared as JSON, the form that a job gets."""
    return _first_change(json.loads(json.dumps(then)), json.loads(json.dumps(now)), place)


def _first_change(then: Any, now: Any, place: str) -> str | None:
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        changes = (_first_change(then.get(k), now.get(k), f"{place}.{k}") for k in {**then, **now})
        return next(filter(None, changes), None)
    return None if then == now else f"{place[1:]} was {_short(then)}, and is {_short(now)}"


def other_libraries(facts: Facts) -> list[str]:
    return [
        f"{name} {version} (now {now})"
        for name, now in library_versions().items()
        for version in facts.get(name, ())
        if version != now
    ]


def departures(facts: Facts, wanted: Mapping[str, Any]) -> Iterator[str]:
    """`wanted` holds the facts that a run from nothing would have, but for those on code."""
    for key, values in facts.items():
        if key == UNKNOWN:
            yield "some files do not say what made them"
        elif key.startswith(CODE):
            now, modules = None, key.removeprefix(CODE).split()
            with contextlib.suppress(OSError):
                now = code_hash(*modules)
            if values != [now]:
                yield f"the code of {modules[-1].removeprefix('posauc.')} has changed"
        elif key.startswith(READ):
            if values != [read_id(key)]:
                yield f"{key.removeprefix(READ)} has changed"
        elif key in wanted:
            for value in set(values) - {fact(wanted[key])}:
                yield first_change(json.loads(value), wanted[key], f".{key}") or key
