"""Check the merged config against config/schema.yaml, in words that name the key."""

import contextlib
import math
import re
import textwrap
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import Any

import jsonschema
import yaml

from posauc.runtime.errors import PosaucError, unknown
from posauc.runtime.fingerprint import folder_of
from posauc.runtime.registry import STUDIES
from posauc.workflow.config.locations import WORKFLOW

CONFIG_VERSION = 1
_FILES = ("schema.yaml", "config.yaml")
_WORDS = {"true": ("boolean", True), "false": ("boolean", False)}
_WORDS |= dict.fromkeys(("null", "none"), ("null", None))  # type: ignore[arg-type]
_TYPES = {"integer": "a whole number", "array": "a list", "object": "a mapping", "string": "text"}
_TYPES |= {"number": "a number", "boolean": "true or false", "null": "null"}
_RULES = {
    "minimum": "be at least {}",
    "maximum": "be at most {}",
    "exclusiveMinimum": "be above {}",
    "minItems": "have at least {} entries",
    "maxItems": "have at most {} entries",
    "minLength": "not be empty",
    "uniqueItems": "not repeat an entry",
    "enum": "be one of {}",
    "pattern": "be a whole number, a list of them, or 'bidders'",
    "minProperties": "not be empty",
}


def _types(schema: Mapping[str, Any]) -> list[str]:
    found = schema.get("type", ["integer", "number", "boolean"])
    return [found] if isinstance(found, str) else found


def _scalar(value: Any, types: list[str]) -> Any:
    """Nested `--config` values arrive as text, and so does `1e9` from YAML."""
    if isinstance(value, str):
        kind, meaning = _WORDS.get(value.lower(), (None, None))
        if kind in types:
            return meaning
        if {"integer", "number"} & set(types):
            with contextlib.suppress(InvalidOperation):
                number = Decimal(value)
                value = int(value) if value.isdecimal() else float(number)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, float) and types[0] == "integer" and value.is_integer():
        return int(value)
    return str(value) if types == ["string"] and type(value) in (int, float) else value


def _coerced(value: Any, schema: Mapping[str, Any]) -> Any:
    if isinstance(value, Mapping):
        listed, other = schema.get("properties", {}), schema.get("additionalProperties") or {}
        return {str(key): _coerced(item, listed.get(key, other)) for key, item in value.items()}
    if isinstance(value, list):
        return [_coerced(item, schema.get("items", {})) for item in value]
    # Without a schema the value is a sampler's parameter, whose type is the user's business.
    return _scalar(value, _types(schema))


def _message(error: Any) -> str:
    place = ".".join(map(str, error.absolute_path))
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        key = next(key for key in error.instance if key not in known)
        return f"{place}{': ' * bool(place)}{unknown('key', key, known)}"
    if error.validator == "required":
        return f"{place}: {error.message}"
    if error.validator == "type":
        rule = "be " + " or ".join(_TYPES[kind] for kind in _types(error.schema))
    else:
        rule = _RULES[error.validator].format(error.validator_value)
    return f"{place} is {error.instance!r}; it must {rule}"


def _loaded(text: str) -> Any:
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


@cache
def _shipped() -> tuple[dict[str, Any], dict[str, Any]]:
    """The schema and the defaults, with each study's own. Those may use the schema's anchors."""
    schema, usual = ((WORKFLOW / "config" / name).read_text("utf-8") for name in _FILES)
    files = [folder_of(package) / "config.yaml" for package in STUDIES.values()]
    texts = [textwrap.indent(file.read_text("utf-8"), "    ") for file in files if file.exists()]
    schema = _loaded(schema + "studies:\n" + "".join(f"  -\n{text}" for text in texts))
    found: dict[str, Any] = {}
    for own in schema.pop("studies"):
        schema["properties"][own["key"]] = {"type": "object", "additionalProperties": False}
        schema["properties"][own["key"]] |= own["schema"]
        found |= {own["key"]: own["defaults"]} if "defaults" in own else {}
    return schema, found | _loaded(usual)


def defaults() -> dict[str, Any]:
    """Callers must not change them."""
    return _shipped()[1]


def validated(config: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `config` with numbers as numbers."""
    schema = _shipped()[0]
    result = _coerced(config, schema)
    if isinstance(version := result.get("version"), int) and version > CONFIG_VERSION:
        raise PosaucError(
            f"version is {version}, but this posauc reads up to {CONFIG_VERSION}; upgrade posauc"
        )
    errors = jsonschema.Draft202012Validator(schema).iter_errors(result)
    # A misspelt key also leaves a required one missing; the spelling is the cause.
    if error := min(errors, key=lambda e: e.validator != "additionalProperties", default=None):
        raise PosaucError(_message(error))
    return result


def check_path(key: str, path: str) -> None:
    if word := re.search(r"<\w+>|[{}\n]", path):
        raise PosaucError(
            f"{key} is {path!r}; Snakemake takes {word[0]!r} for a name, so rename it"
        )
