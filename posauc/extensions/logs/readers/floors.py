"""Read a table of reserves, by keyword, by category, or by both."""

import polars as pl

from posauc.extensions.logs.readers.logs import LogReading
from posauc.readers.big_tables import BigTable, Reading
from posauc.readers.frames import Source
from posauc.readers.headings import MissingColumnError
from posauc.readers.spellings import folded
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import plural


def _rows(source: Source, how: LogReading, currency: str) -> tuple[BigTable, pl.DataFrame]:
    """Read the table in the first layout that fits, and return it with its rows.

    A column of categories has the heading that it has in the log, or is called `category`.
    """
    named = [{"category": heading} for heading in ([how.by, "category"] if how.by else [])]
    layouts = [(("keyword", "reserve"), mapping) for mapping in (*named, {})]
    layouts += [(("category", "reserve"), mapping) for mapping in named]
    for required, columns in layouts:
        reading = Reading(how.decimal, how.encoding, columns=columns, micros=how.micros)
        table = BigTable(source, reading, required, [*columns.keys() - {*required}])
        if currency:
            table.units.add_currency(currency, "the log")
        blocks = []
        try:
            for block in table.blocks():
                block = table.skip(block, block["no_amount"], "have no reserve")
                blocks.append(block.with_columns(table.numbers(block, "reserve")))
        except MissingColumnError:
            continue
        if not sum(map(len, blocks)):
            raise PosaucError(f"{table.name}: there are no reserves below the header")
        return table, pl.concat(blocks)
    raise PosaucError(
        f"{table.name}: a table of floors has the columns keyword and reserve. For floors by "
        "category, name the log's column with --by, and use its heading in place of keyword"
    )


def floors_for(
    keywords: pl.DataFrame, source: Source, how: LogReading, notes: list[str], currency: str = ""
) -> pl.Series:
    """Return the reserve of each row of `keywords`, or null where the table has none.

    The notes from reading the table are appended to `notes`.
    """
    table, rows = _rows(source, how, currency)
    fields = [field for field in ("keyword", "category") if field in rows]

    def keyed(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(
            folded(frame[f], f == "keyword").alias(f"{f} key") for f in fields
        )

    keys = [f"{field} key" for field in fields]
    rows = keyed(rows).unique([*keys, "reserve"], keep="first", maintain_order=True)
    conflicting = rows.filter(~pl.struct(keys).is_first_distinct())
    table.refuse(conflicting, fields[0], "an earlier row gives it another reserve")
    known = keyed(keywords.select(fields))
    floors = known.join(rows, keys, "left", maintain_order="left")["reserve"]
    if not floors.count():
        raise PosaucError(f"{table.name}: the log has no {fields[0]} that it names")
    in_log = known.select(*keys, seen=True).unique()
    matched = rows.join(in_log, keys, "left", maintain_order="left")
    table.skip(rows, matched["seen"].is_null(), "the log does not have")
    missing = floors.null_count()
    if missing:
        table.note(f"today's reserve stays on the {plural(missing, 'keyword')} that it lacks")
    notes += table.notes + table.skip_notes()
    return floors
