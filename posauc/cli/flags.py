"""The tables that describe a command and its flags, and the flags that commands share."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from posauc.auctions.mechanisms import MECHANISMS
from posauc.auctions.rules import RESERVE_KINDS, ROUNDINGS, TIES

Options = dict[str, Any]


class Flag(NamedTuple):
    """One flag. `names` has its spellings, with spaces between them. Without a `placeholder` for
    its value, it is a switch.
    """

    names: str
    placeholder: str
    help: str
    parse: Callable[[str], Any] = str
    option: str | None = None  # the name under which the command gets it, if not its own
    action: Any = None  # as argparse takes it


class Command(NamedTuple):
    """One command. `run` takes the options that were given, and prints the answer.

    `argument` is the name and the help of the file that it reads; a `log` may be several files.
    """

    name: str
    summary: str
    run: Callable[[Options], None]
    argument: tuple[str, str] | None
    groups: Mapping[str, Sequence[Flag]]
    outputs: tuple[str, ...] = ("table", "output")  # the options that name a file to write


def share(text: str) -> float:
    """Read a number, or a percentage such as 5%."""
    if re.fullmatch(r"[\d.]*\d\s*%", text):
        return float(Decimal(text[:-1].strip()) / 100)
    return float(text)


def list_of_numbers(text: str) -> list[float]:
    """Read numbers or percentages, with commas or spaces between them."""
    return [share(word) for word in re.split(r"[,\s]+(?!%)", text.strip(" []"))]


def count(text: str) -> int:
    """Read a whole number, which may be written as 1e6."""
    try:
        return int(float(text))
    except OverflowError:
        raise ValueError from None


class _Columns(argparse.Action):
    """Reads `name=Keyword,value=Max. CPC`. A heading may hold commas, and the flag may repeat."""

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: Any = None) -> None:
        pairs = [part.partition("=") for part in re.split(r",\s*(?=\w+(?: id)?=)", text)]
        if not all(heading for _, _, heading in pairs):
            parser.error(f"{flag} takes FIELD=HEADING, such as 'name=Keyword,value=Max. CPC'")
        headings = {field.strip(): heading for field, _, heading in pairs}
        namespace.columns = (namespace.columns or {}) | headings


MARKET_FILE = "a JSON, YAML, CSV, TSV or xlsx file"
READING = (
    Flag(
        "--position-effects",
        "E1,E2,...",
        "each slot's effect on clicks, such as 1,0.6 or 100%%,60%%, or its count of clicks",
        list_of_numbers,
    ),
    Flag(
        "--columns", "FIELD=HEADING,...", "your headings, or the columns' numbers", action=_Columns
    ),
    Flag("--decimal", "MARK", "point or comma, where a table leaves it open"),
    Flag("--encoding", "NAME", "the code page of a file that is not Unicode"),
    Flag("--sheet", "NAME", "the worksheet of an xlsx file"),
)
INCREMENT = Flag("--increment", "MONEY", "the step between bids", float)
MICROS = Flag("--micros", "", "amounts are in millionths")
RANKING = (
    Flag("--reserve-kind", "KIND", ", ".join(RESERVE_KINDS)),
    Flag("--squashing", "S", "weigh bids by quality^S; 1 by default", float),
)
RULES = {
    "auction rules (the first choice is the default)": (
        Flag("--ties", "RULE", ", ".join(TIES)),
        Flag("--rounding", "RULE", ", ".join(sorted(ROUNDINGS, key=lambda name: name != "up"))),
        Flag("--reserve", "MONEY", "the lowest price per click; one increment by default", float),
        Flag("--max-bid", "MONEY", "the highest bid; by default the bidder's value", float),
        *RANKING,
    )
}
UTILITY = Flag("--utility", "FILE.py:NAME", "the utility of a click, from its value and price")
MARKET = {"reading a market": (*READING, INCREMENT, UTILITY), **RULES}
MECHANISM = Flag(
    "--mechanism",
    "NAME",
    f"{', '.join(MECHANISMS)}, slot-reserves=3/2/1, or FILE.py:NAME; wGSP by default",
)
JSON = Flag("--json", "", "print JSON, for programs")
TABLE = Flag("-o --output", "FILE", "write the result as .csv, .parquet or .xlsx", option="table")
PLOT = Flag("--plot", "FILE", "also draw a .png, .pdf or .svg")
