"""Read a table with one row per bidder, as spreadsheets save it and ad platforms export it.

Files, headings, numbers and units are read as for a log. A market is short, so its amounts are kept
as exact decimals, and a note names each row that is skipped.
"""

import difflib
import re
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl

from posauc.readers.big_tables import FOOTER, NO_VALUE, PAUSED, TOTALS, Reading
from posauc.readers.blocks import Opened, open_all, reading, rows_below
from posauc.readers.frames import Source, name_of
from posauc.readers.headings import Header, MissingColumnError, find_header, plain, unused
from posauc.readers.spellings import Spellings
from posauc.readers.text_files import MAX_USER_FILE
from posauc.readers.units import TYPED, Amount, Units, decimal_mark, parse_cell, text_of
from posauc.runtime.errors import PosaucError
from posauc.settings.distributions import Distribution, listed
from posauc.settings.market import BidderEntry, check_bidders

NO_SEARCHES = "no row of its {} gives them, though others have theirs; fill in the number"

_NUMBERS = ("value", "quality", "continuation")
# The columns that give each kind of distribution of a private value.
_DISTRIBUTIONS = {
    "uniform": ("value_low", "value_high"),
    "lognormal": ("value_median", "value_sd"),
    "exponential": ("value_mean",),
    "listed": ("values", "probabilities"),
}
_PARAMETERS = [field for fields in _DISTRIBUTIONS.values() for field in fields]
# Skipped rows have a limit too, which is this multiple of the limit on bidders.
_MOST_SKIPPED = 5
_NAMED_SKIPS = 10


class _Row(NamedTuple):
    """A row of the file, with all its cells and with those that give a field."""

    number: int
    cells: list[str]
    fields: dict[str, str]


def _matches(pattern: str, cell: str) -> bool:
    return bool(re.search(pattern, cell[:200].lower()))


def _why_skipped(row: _Row, header: Header) -> str | None:
    """Return why a row is no bidder, or None if it is one."""
    name = row.fields["name"]
    label = next(filter(None, row.cells))
    is_nameless = not name or _matches(NO_VALUE, name)
    if _matches(TOTALS, name) or (_matches(TOTALS, label) and (is_nameless or ":" in label)):
        return "it looks like a row of totals (rename it if it is a bidder)"
    if _matches(PAUSED, row.fields.get("status", "")):
        return f"its status is {row.fields['status']}"
    for field in _NUMBERS:
        if _matches(NO_VALUE, row.fields.get(field, "")):
            return f"its {field} is {row.fields[field]!r}"
    quality = row.fields.get("quality")
    if quality and not quality.strip(f"{TYPED}0.,% ") and plain(header.heading("quality")) == "ctr":
        return "its CTR is 0"
    return None


def _is_footer(row: _Row, above: _Row) -> bool:
    """Tell whether a last row is a known footer, a lone sentence, or lone text after a gap."""
    first, *others = filter(None, row.cells)
    is_lone_text = not others and not first.startswith(TYPED)
    after_gap = row.number > above.number + 1
    return _matches(FOOTER, first) or (is_lone_text and (after_gap or len(first.split()) > 2))


def is_score(heading: str, least: float, most: float) -> bool:
    """Tell whether a column of qualities holds an ad platform's scores from 1 to 10."""
    return "score" in plain(heading) and least >= 1 and 1 < most <= 10


def score_note(path: object, heading: str) -> str:
    """Return the note that says how quality scores are read."""
    return (
        f"{path}: {heading!r} runs from 1 to 10, so a tenth of it is taken as a relative quality; "
        "clicks and money per search are then only relative. A CTR column gives real ones"
    )


def _check_for_typos(header: Header, path: str) -> None:
    """Refuse a misspelt optional column, which would otherwise be replaced by its default."""
    absent = [field for field in ("continuation", "quality") if field not in header.columns]
    for column, heading in enumerate(header.headings):
        near = difflib.get_close_matches(plain(heading), absent, cutoff=0.8)
        if near and column not in header.columns.values():
            raise PosaucError(
                f"{path}, row {header.row}: unknown column {heading!r} (did you mean {near[0]!r}?)"
            )


def _check_blanks(bidders: list[BidderEntry], field: str, owner: str, advice: str) -> None:
    """Check that every `owner` gives the field on one of its rows, if any owner does."""
    owners = {getattr(bidder, owner) for bidder in bidders if getattr(bidder, field) is not None}
    for bidder in bidders:
        if owners and getattr(bidder, owner) not in owners:
            raise PosaucError(f"{bidder.place}: {field} is blank; {advice}")


class BidderTable:
    """A table whose `bidders` are read and checked at once. `notes` says what was guessed.

    `amount` is the column that the header must have. If it is "bid", bids stand in for values.
    `besides` lists those of risk_aversion, query and searches that the caller can use.
    """

    def __init__(
        self, source: Source, how: Reading, limit: int, amount: str, besides: tuple[str, ...]
    ) -> None:
        self.path = name_of(source)
        self.notes: list[str] = []
        self._named = how.columns or {}
        self._units = Units(self.notes)
        self._rows: list[_Row] = []
        self._skipped: list[tuple[_Row, str]] = []

        files = open_all(source, self.notes, how.encoding, how.sheet, MAX_USER_FILE)
        file = next(files)
        optional = [*_NUMBERS, "bid", "status", *_PARAMETERS, *besides]
        optional.remove(amount)
        if amount == "bid":
            optional.remove("value")
        with reading(file.name):
            self._header = find_header(
                file.sheets(), self.path, ("name", amount), optional, self._named
            )
        _check_for_typos(self._header, self.path)
        self._read_rows(file, limit)
        if next(files, None):
            raise PosaucError(f"{self.path}: it holds several tables, and a market is one")
        self._drop_needless_columns(amount)

        # A list such as "1,2" does not show the decimal mark.
        single_numbers = (*_NUMBERS, amount, *_PARAMETERS[:-2], "risk_aversion", "searches")
        self._mark = how.mark or decimal_mark(
            (self._place(row, field), cell)
            for row in self._rows
            for field, cell in row.fields.items()
            if field in single_numbers and field in self._header.columns
        )
        self.bidders = self._without_totals(self._bidders(amount))
        self._note_skipped_rows()
        check_bidders(self.bidders)
        _check_blanks(self.bidders, "searches", "query", NO_SEARCHES.format("query"))
        _check_blanks(
            self.bidders, "risk_aversion", "name", "write 0 for a bidder that is risk neutral"
        )

    def _place(self, row: _Row, field: str = "") -> str:
        return f"{self.path}, row {row.number}: {field}".removesuffix(": ")

    def _read_rows(self, file: Opened, limit: int) -> None:
        """Sort the rows into bidders and skipped rows, and stop soon after a limit is passed."""
        header = self._header
        rows = self._rows
        columns = header.columns
        most_skipped = _MOST_SKIPPED * limit
        for number, cells in rows_below(file, header):
            if not any(cells) or cells[: len(header.headings)] == header.headings:
                continue
            row = _Row(number, cells, {field: cells[k] for field, k in columns.items()})
            why = _why_skipped(row, header)
            if why:
                self._skipped.append((row, why))
            else:
                rows.append(row)
            # A few rows past the limit may yet turn out to be footers.
            if len(rows) > limit + _NAMED_SKIPS or len(self._skipped) > most_skipped:
                break
        while len(rows) > 1 and _is_footer(rows[-1], rows[-2]):
            self._skipped.append((rows.pop(), "it looks like a footer"))

        if len(rows) > limit:
            raise PosaucError(
                f"{self._place(rows[limit])}: more bidders than the limit of {limit:,}"
            )
        if len(self._skipped) > most_skipped:
            raise PosaucError(
                f"{self.path}: over {most_skipped:,} rows are not bidders; remove them"
            )
        if not rows:
            reasons = "".join(
                f"; row {row.number} is skipped, as {why}" for row, why in self._skipped[:1]
            )
            raise PosaucError(f"{self.path}: there are no bidders below the header{reasons}")
        width = max(k for k, heading in enumerate(header.headings) if heading) + 1
        for row in rows:
            if header.sheet.delimiter and any(row.cells[width:]):
                raise PosaucError(
                    f"{self._place(row)}: it has more cells than the header; put quotes round a "
                    f"name or number that holds {header.sheet.delimiter!r}"
                )

    def _drop_needless_columns(self, amount: str) -> None:
        """Ignore distributions if every value is known, and searches if there are no queries."""
        if amount not in _PARAMETERS and all(row.fields[amount] for row in self._rows):
            self._header.candidates.update({field: [] for field in _PARAMETERS})
        if "query" not in self._header.columns:
            self._header.candidates.pop("searches", None)
        self.notes += unused(self._header, self.path)

    def _in_whole_units(self, field: str, cells: list[tuple[_Row, str]]) -> list[Amount]:
        """Read cells of one column, in the unit that its heading states."""
        heading = self._header.heading(field)
        unit = self._units.of_column(field, heading, self.path, field in self._named)
        points_by_default = self._header.sheet.delimiter == "," or field in _PARAMETERS
        amounts = []
        for row, cell in cells:
            place = self._place(row, field)
            amount = parse_cell(cell, self._mark, points_by_default, place)
            amounts.append(self._units.of_cell(field, unit, amount, place))
        return amounts

    def _column(self, field: str, rows: list[_Row]) -> tuple[list[Decimal], str]:
        """Return the numbers of a field in these rows, and their one unit."""
        amounts = self._in_whole_units(field, [(row, row.fields[field]) for row in rows])
        unit = next((amount.unit for amount in amounts if amount.unit), "")
        if unit == "%":
            percentages = [amount.number for amount in amounts if amount.unit]
            # A fraction in this range is like the percentages. As one, it would be far below them.
            least = min(percentages) / 4
            most = min(max(percentages), 4 * min(percentages))
            for row, (number, sign) in zip(rows, amounts, strict=True):
                if sign or not number:
                    continue
                mixed = (
                    f"{self._place(row, field)} is {text_of(row.fields[field])!r}, "
                    "but others in its column have %"
                )
                if not least <= number <= most:
                    raise PosaucError(f"{mixed}; write all of them as percentages, or none")
                self.notes.append(f"{mixed}; it is read as {(number * 100).normalize():f}%")
        return [amount.number for amount in amounts], unit

    def _qualities(self) -> list[Decimal]:
        """Return each row's quality, which may come from a score from 1 to 10."""
        if "quality" not in self._header.columns:
            self.notes.append(f"{self.path}: no column gives the quality, so every bidder's is 1")
            return [Decimal(1)] * len(self._rows)
        heading = self._header.heading("quality")
        qualities, _ = self._column("quality", self._rows)
        if is_score(heading, float(min(qualities)), float(max(qualities))):
            self.notes.append(score_note(self.path, heading))
            return [score / 10 for score in qualities]
        if "score" not in plain(heading) and "quality score" in map(plain, self._header.headings):
            self.notes.append(
                f"{self.path}: {heading!r} gives the quality, and not the quality score"
            )
        return qualities

    def _listed_in(self, row: _Row, field: str) -> list[Amount]:
        """Read a cell that may hold several amounts, such as `1; 2.5; 4`."""
        cell = row.fields.get(field, "")
        if not cell:
            raise PosaucError(f"{self._place(row, field)} is missing; it must be a number")
        separator = r"\s*[;|]\s*|,?\s+(?=[^\sA-Za-z%])"
        if self._mark != ",":
            separator += "|,"
        parts = re.split(separator, cell.strip(" []"))
        return self._in_whole_units(field, [(row, part) for part in parts])

    def _distribution(self, row: _Row) -> tuple[Distribution, str]:
        """Return the distribution that a row without a known value gives, and its currency."""
        place = self._place(row)
        kinds = [
            kind for kind, fields in _DISTRIBUTIONS.items() if any(map(row.fields.get, fields))
        ]
        if len(kinds) != 1:
            raise PosaucError(
                f"{place} needs one of: a value; value_low and value_high; value_median and "
                "value_sd; value_mean; or values and probabilities"
            )
        fields = _DISTRIBUTIONS[kinds[0]]
        amounts = self._listed_in(row, fields[0])
        numbers = tuple(amount.number for amount in amounts)
        if kinds == ["listed"]:
            chances = None
            # Probabilities may be left out for a single value, or as a whole column.
            if row.fields.get("probabilities") or ("probabilities" in row.fields and numbers[1:]):
                chances = tuple(chance.number for chance in self._listed_in(row, "probabilities"))
            distribution = listed(numbers, chances)
        else:
            for field in fields[1:]:
                numbers += tuple(amount.number for amount in self._listed_in(row, field))
            if len(numbers) > len(fields):
                raise PosaucError(f"{place}: {' and '.join(fields)} take one number each")
            distribution = Distribution(kinds[0], numbers)
        distribution.check(place)
        return distribution, amounts[0].unit

    def _values(self, amount: str) -> list[dict[str, Any]]:
        """Return each row's value and currency, and its distribution if the value is private."""
        if self._header.columns.keys().isdisjoint(_PARAMETERS):
            values, currency = self._column(amount, self._rows)
            return [{"value": value, "currency": currency} for value in values]
        entries: list[dict[str, Any]] = []
        for row in self._rows:
            if row.fields.get("value"):
                values, currency = self._column("value", [row])
                entries.append({"value": values[0], "currency": currency})
            else:
                private, currency = self._distribution(row)
                entries.append(
                    {"value": private.top, "currency": currency, "distribution": private}
                )
        return entries

    def _usual_spellings(self, field: str) -> list[str]:
        """Return each row's name or query, as the rows that share it most often spell it."""
        spellings = Spellings(marks=field == "query")
        keys, _ = spellings.encode(pl.Series([text_of(row.fields[field]) for row in self._rows]))
        note = spellings.note(field)
        if note:
            self.notes.append(f"{self.path}: {note}")
        spelling_of = dict(spellings.texts().rows())
        return [spelling_of[key] for key in keys]

    def _bidders(self, amount: str) -> list[BidderEntry]:
        """Read the columns one by one, and return a bidder for each row."""
        rows = self._rows
        fields = self._header.columns
        values = self._values(amount)
        columns: dict[str, list[Any]] = {
            "name": [text_of(row.fields["name"]) for row in rows],
            "quality": self._qualities(),
        }
        if "continuation" in fields:
            columns["continuation"], _ = self._column("continuation", rows)
        if "bid" in fields:
            try:
                columns["bid"], _ = self._column("bid", rows)
            except PosaucError as error:  # Only some commands use bids, and they raise it.
                columns["bid"] = [str(error)] * len(rows)
        for field in ("risk_aversion", "searches"):
            if field in fields:
                numbers, _ = self._column(field, [row for row in rows if row.fields[field]])
                columns[field] = [numbers.pop(0) if row.fields[field] else None for row in rows]
        if "query" in fields:
            for field in ("name", "query"):
                columns[field] = self._usual_spellings(field)
        return [
            BidderEntry(self._place(row), **values[k], **{key: columns[key][k] for key in columns})
            for k, row in enumerate(rows)
        ]

    def _without_totals(self, bidders: list[BidderEntry]) -> list[BidderEntry]:
        """Skip a row whose name speaks of a total, if its value is the sum of the others'."""
        total = sum(bidder.value for bidder in bidders)  # type: ignore[misc]
        kept = []
        for row, bidder in zip(self._rows, bidders, strict=True):
            is_sum = len(bidders) >= 3 and 2 * bidder.value == total
            if is_sum and {"total", "totals", "sum"} & set(plain(bidder.name).split()):
                self._skipped.append((row, "its value is the sum of the others'"))
            else:
                kept.append(bidder)
        return kept

    def _note_skipped_rows(self) -> None:
        """Give each of the first skipped rows a note, and the rest one note for each reason."""
        self._skipped.sort()
        for row, why in self._skipped[:_NAMED_SKIPS]:
            texts = [text_of(cell) for cell in row.cells if cell and not _matches(NO_VALUE, cell)]
            label = ", ".join(text[:40] for text in texts[:2])
            self.notes.append(f"{self._place(row)} ({label}) is skipped: {why}")
        rest = self._skipped[_NAMED_SKIPS:]
        for reason in dict.fromkeys(why for _, why in rest):
            numbers = ", ".join(str(row.number) for row, why in rest if why == reason)
            self.notes.append(f"{self.path}, rows {numbers} are each skipped: {reason}")


def read_bidder_table(
    source: Source, notes: list[str], limit: int = 100_000, **options: Any
) -> list[BidderEntry]:
    """Return the bidders of a table with values. The options are those of `Reading`."""
    table = BidderTable(source, Reading(**options), limit, "value", ())
    notes += table.notes
    return table.bidders


def read_market_table(source: Source, how: Reading, limit: int) -> tuple[BidderTable, str]:
    """Read a table with values, or else with distributions, or else with bids alone.

    The second result says why there are no values. It is empty unless there are bids alone.
    """
    errors = []
    for amount in ("value", "value_high", "value_median", "value_mean", "values", "bid"):
        try:
            table = BidderTable(source, how, limit, amount, ("risk_aversion", "query", "searches"))
        except MissingColumnError as error:
            errors.append(error)
        else:
            return table, str(errors[0]) if amount == "bid" else ""
    raise errors[0]
