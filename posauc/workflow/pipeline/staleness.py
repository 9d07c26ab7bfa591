"""Decide from a stored file itself whether its job would now make it differently."""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from posauc.runtime.atomic import write_text
from posauc.runtime.fingerprint import code_hash, digest
from posauc.workflow.planning.freshness import departures, first_change
from posauc.workflow.storage.origins import READ, Origin, content_id, read_id, read_origin

origin_of, _read_id = cache(read_origin), cache(read_id)


@cache
def _id(path: str) -> str | None:
    return content_id(Path(path), origin_of(Path(path))) if os.path.isfile(path) else None


def _changed_input(
    path: Path, origin: Origin, sources: Sequence[str], wanted: Mapping[str, Any]
) -> str | None:
    own = {f"source {k}": source for k, source in enumerate(sources)}
    for name, then in origin.inputs.items():
        if name.startswith(READ):
            if _read_id(name) != then:
                return f"{name.removeprefix(READ)} has changed"
            continue
        now = _id(own.get(name) or os.path.normpath(path.parent / name))
        if now is None and (change := next(departures(origin.facts, wanted), None)):
            return change  # The files between were deleted, but this one remembers them.
        if now not in (None, then):
            return f"{own.get(name, 'an input')} has changed"
    return None


def why_stale(
    path: Path,
    modules: list[str],
    settings: Mapping[str, Any],
    sources: Sequence[str],
    wanted: Mapping[str, Any],
) -> str | None:
    """None if `path` is up to date. A change further up reaches it through Snakemake."""
    if (origin := origin_of(path)) is None:
        return "it does not say what made it"
    if change := first_change(origin.settings, settings):
        return change
    if origin.code != code_hash(*modules):
        return f"the code of {modules[-1].removeprefix('posauc.')} has changed"
    return _changed_input(path, origin, sources, wanted)


def is_kept(path: Path, wanted_now: Any, keep: bool) -> bool:
    """Whether the user chose to `keep` this very file, now or before, while wanting that."""
    note = path.with_name(f".{path.name}.kept")
    origin = origin_of(path)
    files_now = [_read_id(key) for key in origin.inputs if key.startswith(READ)] if origin else []
    choice = digest(_id(str(path)) or "", json.dumps(wanted_now, sort_keys=True), *files_now)
    if keep:
        write_text(note, choice)
    with contextlib.suppress(OSError):
        return note.read_text() == choice
    return False
