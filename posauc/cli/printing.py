"""Call a public function with a command's options, and print its result."""

import json
import sys
from typing import Any

import posauc
from posauc.cli.flags import INCREMENT, READING, Options
from posauc.runtime import progress
from posauc.runtime.answer import Answer
from posauc.runtime.words import CAUTION, visible


def print_result(result: Answer, as_json: bool, closing: str = "") -> None:
    """Print the headline, the cautions, the tables, the other notes, and then `closing`."""
    notes = list(dict.fromkeys(result.notes))
    if as_json:
        print(json.dumps(result.to_dict(), indent=1, allow_nan=False))
        for note in notes:
            print(f"Note: {visible(note)}", file=sys.stderr)
        return
    cautions = [note for note in notes if note.startswith(CAUTION)]
    answer = "\n".join(map(visible, [*result.headline().split("\n"), *cautions]))
    remarks = "\n".join(f"Note: {visible(note)}" for note in notes if note not in cautions)
    print("\n\n".join(filter(None, [answer, *result.tables(), remarks, closing])))


def call_and_print(function: str, options: Options, closing: str = "") -> None:
    """Call that public function. The option `table` names a file for the result's `to_frame`."""
    as_json, table = options.pop("json", False), options.pop("table", None)
    with progress.shown():
        result = getattr(posauc, function)(**options)
    if table is not None:
        from posauc.readers.table_files import write_table

        write_table(table, result.to_frame())
    print_result(result, as_json, closing)


def market_from(options: Options) -> Any:
    """Read the market, and take its file and the flags for reading it out of `options`."""
    keys = (flag.names[2:].replace("-", "_") for flag in (*READING, INCREMENT))
    reading = {key: options.pop(key) for key in keys if key in options}
    return posauc.read_market(options.pop("market"), **reading)


def call_on_market(function: str, options: Options) -> None:
    """Call a public function that takes a market, and end with the market as it was read."""
    from posauc.markets.wording import market_as_read

    market = market_from(options)
    call_and_print(function, options | {"market": market}, market_as_read(market, options))
