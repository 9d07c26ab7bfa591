"""Check the merged config against its schema, in words that name the key.

The schema is config/schema.yaml, with the keys of each study and the parameters of each valuation
model added to it.
"""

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
from posauc.runtime.fingerprint import WORKFLOW, folder_of
from posauc.runtime.registry import STUDIES
from posauc.settings.models import MODELS, Parameter

CONFIG_VERSION = 1
# Each of these words stands for a value, where the schema allows its type.
_WORDS = {
    "true": ("boolean", True),
    "false": ("boolean", False),
    "null": ("null", None),
    "none": ("null", None),
}
_TYPE_OF_DEFAULT = {float: "number", int: "integer", bool: "boolean", str: "string"}
_TYPES = {
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "string": "text",
    "array": "a list",
    "object": "a mapping",
    "null": "null",
}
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
    """Return the types that a schema allows. Without one, text is tried as these three."""
    types = schema.get("type", ["integer", "number", "boolean"])
    return [types] if isinstance(types, str) else types


def _scalar(value: Any, types: list[str]) -> Any:
    """Convert a value to one of the `types`, if it can be read as one.

    Nested `--config` values arrive as text, and so does `1e9` from YAML.
    """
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
    """Return a copy of `value` in which every scalar has the type that the schema asks for."""
    if isinstance(value, Mapping):
        listed = schema.get("properties", {})
        other = schema.get("additionalProperties") or {}
        return {str(key): _coerced(item, listed.get(key, other)) for key, item in value.items()}
    if isinstance(value, list):
        return [_coerced(item, schema.get("items", {})) for item in value]
    # Without a schema the value is a sampler's parameter, whose type is the user's business.
    return _scalar(value, _types(schema))


def _message(error: Any) -> str:
    """Word an error of jsonschema for the user."""
    place = ".".join(map(str, error.absolute_path))
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        key = next(key for key in error.instance if key not in known)
        message = unknown("key", key, known)
        return f"{place}: {message}" if place else message
    if error.validator == "required":
        return f"{place}: {error.message}"
    if error.validator == "type":
        rule = "be " + " or ".join(_TYPES[kind] for kind in _types(error.schema))
    else:
        rule = _RULES[error.validator].format(error.validator_value)
    return f"{place} is {error.instance!r}; it must {rule}"


def _loaded(text: str) -> Any:
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _parameter_schema(parameter: Parameter) -> dict[str, Any]:
    """Return the schema of a parameter that a valuation model declares."""
    bounds = {
        "minimum": parameter.at_least,
        "exclusiveMinimum": parameter.above,
        "maximum": parameter.at_most,
    }
    schema: dict[str, Any] = {rule: bound for rule, bound in bounds.items() if bound is not None}
    schema["type"] = _TYPE_OF_DEFAULT.get(type(parameter.default), "number")
    if isinstance(parameter.default, tuple):
        return {"type": "array", "items": schema, "minItems": 2, "maxItems": 2}
    return {"type": "array", "items": schema} if isinstance(parameter.default, list) else schema


def _model_schema(model: str) -> dict[str, Any]:
    declared = MODELS[model].parameters
    properties = {name: _parameter_schema(parameter) for name, parameter in declared.items()}
    return {"type": "object", "additionalProperties": False, "properties": properties}


@cache
def _shipped() -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the schema and the defaults, with what the studies and the models add to them."""
    schema_text = (WORKFLOW / "config/schema.yaml").read_text("utf-8") + "studies:\n"
    for package in STUDIES.values():
        file = folder_of(package) / "config.yaml"
        if file.exists():  # As a part of the same text, it may use the schema's anchors.
            schema_text += "  -\n" + textwrap.indent(file.read_text("utf-8"), "    ")
    schema = _loaded(schema_text)
    keys = schema["properties"]
    study_defaults = {}
    for study in schema.pop("studies"):
        keys[study["key"]] = {"type": "object", "additionalProperties": False} | study["schema"]
        if "defaults" in study:
            study_defaults[study["key"]] = study["defaults"]
    distribution_keys = keys["distributions"]["additionalProperties"]["properties"]
    for name, model in MODELS.items():
        if model.parameters:
            keys["parameters"]["properties"][name] = _model_schema(name)
        # Two models may give one name different bounds, so `model_parameters` checks the values.
        for parameter in model.parameters:
            distribution_keys.setdefault(parameter, {})
    return schema, study_defaults | _loaded((WORKFLOW / "config/config.yaml").read_text("utf-8"))


def defaults() -> dict[str, Any]:
    """Return the shipped config, which callers must not change."""
    return _shipped()[1]


def _check(config: Mapping[str, Any], schema: Mapping[str, Any]) -> None:
    errors = jsonschema.Draft202012Validator(schema).iter_errors(config)
    # A misspelt key also leaves a required one missing; the spelling is the cause.
    error = min(errors, key=lambda error: error.validator != "additionalProperties", default=None)
    if error:
        raise PosaucError(_message(error))


def validated(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a checked copy of `config`, in which numbers that arrived as text are numbers."""
    schema = _shipped()[0]
    config = _coerced(config, schema)
    version = config.get("version")
    if isinstance(version, int) and version > CONFIG_VERSION:
        raise PosaucError(
            f"version is {version}, but this posauc reads up to {CONFIG_VERSION}; upgrade posauc"
        )
    _check(config, schema)
    return dict(config)


def model_parameters(model: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a checked value for each parameter of the model: the given one, or its default."""
    declared = MODELS[model].parameters
    schema = _model_schema(model)
    values = _coerced({name: given[name] for name in declared if name in given}, schema)
    _check(values, schema)
    for name, value in values.items():
        if isinstance(declared[name].default, tuple):
            check_range(name, value)
    return {name: parameter.default for name, parameter in declared.items()} | values


def check_range(key: str, ends: list[float]) -> None:
    if ends[0] > ends[1]:
        raise PosaucError(f"{key} is {ends}; the lower end of the range must come first")


def check_path(key: str, path: str) -> None:
    """Raise if Snakemake would take a part of the path for a wildcard or a path variable."""
    word = re.search(r"<\w+>|[{}\n]", path)
    if word:
        raise PosaucError(
            f"{key} is {path!r}; Snakemake takes {word[0]!r} for a name, so rename it"
        )
