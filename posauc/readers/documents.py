"""Parse JSON and YAML strictly: repeated keys are errors, and scalars stay as they were typed."""

import json
from pathlib import Path
from typing import Any

from posauc.errors import PosaucError
from posauc.readers.text_files import MAX_USER_FILE, decode, read_bytes

_MAX_DEPTH = 20


def _mapping(pairs: list[tuple[Any, Any]], path: Path) -> dict[Any, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise PosaucError(f"{path}: the key {key!r} is repeated in one entry")
        result[key] = value
    return result


def _json(text: str, path: Path) -> Any:
    try:
        return json.loads(
            text,
            object_pairs_hook=lambda pairs: _mapping(pairs, path),
            parse_float=str,
            parse_int=str,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        raise PosaucError(f"{path}, line {error.lineno}: this is not JSON ({error.msg})") from None


def _yaml(text: str, path: Path) -> Any:
    """Without YAML's typing, under which a bidder named `no` or `1.10` would lose its name."""
    import yaml

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    built: dict[int, Any] = {}

    def build(node: yaml.Node) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if id(node) not in built:
            if isinstance(node, yaml.SequenceNode):
                built[id(node)] = [build(child) for child in node.value]
            else:
                own = _mapping([(str(k.value)[:100], build(v)) for k, v in node.value], path)
                merged = own.pop("<<") if isinstance(own.get("<<"), dict) else {}
                built[id(node)] = merged | own
        return built[id(node)]

    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_DEPTH:
                raise RecursionError
        root = yaml.compose(text, loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise PosaucError(f"{where}: this is not YAML ({problem})") from None
    return None if root is None else build(root)


def read_document(path: Path, encoding: str | None, notes: list[str]) -> Any:
    text, guessed = decode(read_bytes(path, MAX_USER_FILE), path, encoding, "cp1252")
    if guessed:
        notes.append(f"{path} is not UTF-8, and was read as cp1252; --encoding names another")
    try:
        return (_json if path.suffix.lower() == ".json" else _yaml)(text.lstrip("\ufeff"), path)
    except RecursionError:
        raise PosaucError(f"{path}: it is nested too deeply to be a market") from None
