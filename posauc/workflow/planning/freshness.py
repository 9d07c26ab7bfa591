"""Compare what made a stored file with the present config and code, and say what differs."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from posauc.runtime.atomic import write_text
from posauc.runtime.fingerprint import code_hash, digest
from posauc.workflow.storage.stamps import (
    CODE,
    READ,
    UNKNOWN,
    Facts,
    Origin,
    content_id,
    fact,
    library_versions,
    read_id,
    read_origin,
)

# Planning asks about each file many times, and no file changes meanwhile.
origin_of = cache(read_origin)
_cached_read_id = cache(read_id)


def _short(value: Any) -> str:
    text = json.dumps(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def first_change(then: Any, now: Any, place: str = "") -> str | None:
    """Describe the first difference, such as "seed was 0, and is 1", or return None.

    Both sides are compared as JSON, which is the form that a job gets.
    """
    return _first_change(json.loads(json.dumps(then)), json.loads(json.dumps(now)), place)


def _first_change(then: Any, now: Any, place: str) -> str | None:
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        changes = (
            _first_change(then.get(key), now.get(key), f"{place}.{key}") for key in {**then, **now}
        )
        return next(filter(None, changes), None)
    return None if then == now else f"{place[1:]} was {_short(then)}, and is {_short(now)}"


def _code_change(modules: list[str]) -> str:
    """Say that a job's code has changed, by the last of its whole modules."""
    whole_modules = [module for module in modules if ":" not in module]
    return f"the code of {whole_modules[-1].removeprefix('posauc.')} has changed"


def other_libraries(facts: Facts) -> list[str]:
    """List the libraries whose installed version is not the one that made the stored files."""
    return [
        f"{name} {version} (now {now})"
        for name, now in library_versions().items()
        for version in facts.get(name, ())
        if version != now
    ]


def departures(facts: Facts, wanted: Mapping[str, Any]) -> Iterator[str]:
    """Describe each way in which the stored `facts` differ from those of a run from nothing.

    `wanted` holds that run's settings. Code and the user's files are compared as they are now.
    """
    for key, values in facts.items():
        if key == UNKNOWN:
            yield "some files do not say what made them"
        elif key.startswith(CODE):
            modules = key.removeprefix(CODE).split()
            try:
                is_current = values == [code_hash(*modules)]
            except OSError:  # One of the modules no longer exists.
                is_current = False
            if not is_current:
                yield _code_change(modules)
        elif key.startswith(READ):
            if values != [read_id(key)]:
                yield f"{key.removeprefix(READ)} has changed"
        elif key in wanted:
            for value in set(values) - {fact(wanted[key])}:
                yield first_change(json.loads(value), wanted[key], f".{key}") or key


@cache
def _current_id(path: str) -> str | None:
    return content_id(Path(path), origin_of(Path(path))) if os.path.isfile(path) else None


def _changed_input(
    path: Path, origin: Origin, sources: Sequence[str], wanted: Mapping[str, Any]
) -> str | None:
    """Describe the first input of `path` that is not as it was, or return None."""
    users_files = {f"source {index}": source for index, source in enumerate(sources)}
    for name, then in origin.inputs.items():
        if name.startswith(READ):
            if _cached_read_id(name) != then:
                return f"{name.removeprefix(READ)} has changed"
            continue
        now = _current_id(users_files.get(name) or os.path.normpath(path.parent / name))
        if now is None:  # The input was deleted, but this file remembers what made it.
            for change in departures(origin.facts, wanted):
                return change
        elif now != then:
            return f"{users_files.get(name, 'an input')} has changed"
    return None


def why_stale(
    path: Path,
    modules: list[str],
    settings: Mapping[str, Any],
    sources: Sequence[str],
    wanted: Mapping[str, Any],
) -> str | None:
    """Return why the job of `path` would now make it differently, or None if it would not.

    Only the job's own settings, code and inputs count. Snakemake passes on changes further up.
    """
    origin = origin_of(path)
    if origin is None:
        return "it does not say what made it"
    change = first_change(origin.settings, settings)
    if change:
        return change
    if origin.code != code_hash(*modules):
        return _code_change(modules)
    return _changed_input(path, origin, sources, wanted)


def is_kept(path: Path, wanted_now: Any, keep: bool) -> bool:
    """Say whether the user chose to `keep` this very file in place of `wanted_now`, now or before.

    The choice is stored beside the file, and lapses when either of the two changes.
    """
    note = path.with_name(f".{path.name}.kept")
    origin = origin_of(path)
    inputs = origin.inputs if origin else {}
    files_now = [_cached_read_id(key) for key in inputs if key.startswith(READ)]
    wanted_text = json.dumps(wanted_now, sort_keys=True)
    choice = digest(_current_id(str(path)) or "", wanted_text, *files_now)
    if keep:
        write_text(note, choice)
    with contextlib.suppress(OSError):
        return note.read_text() == choice
    return False
