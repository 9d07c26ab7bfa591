"""The arguments that every function on a log shares."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypedDict

from posauc.api.rules import RuleOptions
from posauc.logs.record import Record
from posauc.readers.frames import Source
from posauc.readers.logs import LogReading


class _Reading(TypedDict, total=False):
    columns: Mapping[str, str] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    wide: bool
    micros: bool
    standing: bool
    round_length: str | None
    dates: str | None
    zeros: str | None
    as_is: bool


class LogOptions(RuleOptions, _Reading, total=False):
    """How to read a log, and the rules that were in force. docs/logs.md describes each."""

    increment: float | None
    position_effects: Sequence[float | str] | None
    mechanism: str


def open_record(log: Source, options: Mapping[str, Any], amounts: Sequence[float] = ()) -> Record:
    """An increment that has to be guessed will divide the `amounts`."""
    rules = dict(options)
    how = LogReading(**{f.name: rules.pop(f.name) for f in fields(LogReading) if f.name in rules})
    return Record(
        log, how, rules.pop("increment", None), rules.pop("position_effects", None), rules, amounts
    )
