"""Parse the text of a log's rounds as dates in any time zone, as numbers, or else as labels.

A date such as 03/04/2024 is ambiguous until the whole log has been read. So each round gets two
times: `time` reads the day first, and `other` reads the month first. `Clock`
parses each block, and `Timeline` then chooses one reading for the whole log.
"""

import re
import zoneinfo
from dataclasses import dataclass, field
from functools import cache

import polars as pl

from posauc.readers.big_tables import BigTable
from posauc.readers.headings import plain
from posauc.readers.units import words_of
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION

DATE_ORDERS = ("day-first", "month-first")
DAY = 86_400
_UNITS = {"s": 1, "m": 60, "h": 3_600, "d": DAY, "w": 7 * DAY}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?"
    r"(?:(?:z|utc|gmt)?(?P<sign>[+-])(?P<zone>\d\d?):?(?P<zone_minute>\d\d)?)?"
    r" ?[\[(]?(?P<place>[a-z]{1,5}|[a-z_]+/[a-z_/\d+-]+)?[\])]?"
)
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+"
    rf"(?P<b>\d{{1,2}}|[a-z]{{3,9}})[-/., ]+(?P<c>\d{{1,4}})(?:[t ,]+{_CLOCK})?$"
)
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?$"
_NUMBER = r"^-?\d{1,15}(\.\d+)?$"
# Microseconds or nanoseconds since 1970. Other numbers so long are ids, which a float would merge.
_FINE_TIME = r"^[1-3]\d{15}(\d{3})?$"
_COMPACT = r"^(19[7-9]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?$"


def parse_length(length: str | float) -> tuple[float, bool]:
    """Return the length of a round, in seconds if it has a unit, and whether it has one."""
    match = re.fullmatch(
        r"(\d*\.?\d+) ?(?:(s|m|h|d|w)(?:ec|econd|in|inute|r|our|ay|eek)?s?)?",
        str(length).strip().lower(),
    )
    if not match or not float(match[1]):
        raise PosaucError(f"round_length is {length!r}; it must be such as 15m, 1h or 1d")
    return float(match[1]) * _UNITS.get(match[2], 1), bool(match[2])


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Float64, strict=False)


def _month(name: str) -> pl.Expr:
    """Read that column as the number of a month, or as its English name."""
    by_name = pl.col(name).str.head(3).replace_strict(_MONTHS, range(1, 13), default=None)
    return _number(name).fill_null(by_name)


def _day(year: pl.Expr, month: pl.Expr, day: pl.Expr) -> pl.Expr:
    """Return that day's start in seconds since 1970, or null if there is no such day."""
    year = pl.when(year < 70).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    text = pl.concat_str([part.cast(pl.Int64) for part in (year, month, day)], separator="-")
    return text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Float64) * DAY


def _dates(text: pl.Series) -> pl.DataFrame:
    """Parse written dates into `time`, `other`, whether their order `is_open`, and the `zone`."""
    text = text.str.replace_all(r"\s+", " ").str.replace(r"(:\d\d:\d\d),(\d)", "$1.$2")
    parts = text.str.to_lowercase().str.extract_groups(_DATE).struct.unnest()
    year_first = pl.col("a").str.contains(r"^\d{4}$")
    lettered = pl.concat_str("a", "b").str.contains("[a-z]")
    by_day = _day(_number("c"), _month("b"), _number("a"))
    by_month = _day(_number("c"), _month("a"), _number("b"))
    certain = (
        pl.when(year_first)
        .then(_day(_number("a"), _month("b"), _number("c")))
        .otherwise(by_day.fill_null(by_month))
    )
    hour = _number("hour").fill_null(0)
    hour = (
        pl.when(pl.col("half").is_null())
        .then(hour)
        .otherwise(hour % 12 + 12 * (pl.col("half") == "p"))
    )
    zone = (_number("zone") * 3600 + _number("zone_minute").fill_null(0) * 60) * (
        1 - 2 * (pl.col("sign") == "-").cast(pl.Int8)
    )
    clock = hour * 3600 + _number("minute").fill_null(0) * 60 + _number("second").fill_null(0)
    is_open = ~(year_first | lettered)
    times = parts.select(
        time=pl.when(is_open).then(by_day).otherwise(certain) + clock,
        other=pl.when(is_open).then(by_month).otherwise(certain) + clock,
        is_open=is_open.fill_null(False),
        zone=zone,
    )
    wall = times["time"].fill_null(times["other"])
    zones = times["zone"].fill_null(_zone_offsets(parts["place"], wall))
    # With a zone that is not known, it is no time.
    shift = zones.fill_null(0).set(zones.is_null() & parts["place"].is_not_null(), None)
    return times.with_columns(pl.col("time", "other") - shift, zone=zones)


def from_compact(number: pl.Expr) -> pl.Expr:
    """Convert numbers such as 20240131 or 20240131235959 to seconds since 1970."""
    digits = number.cast(pl.Int64).cast(pl.String).str.pad_end(14, "0")
    return digits.str.to_datetime("%Y%m%d%H%M%S", time_unit="ms", strict=False).dt.epoch("ms") / 1e3


def _labels(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return a key for each label, and a number that orders it by the first three numbers in it."""
    words = (
        text.str.to_lowercase()
        .str.replace_all(r"(\d)\.0+\b", "$1")
        .str.replace_all(r"\b0+(\d)", "$1")
    )
    numbers = words.str.extract_groups(
        r"(\d{1,5})\d*(?:\D+(\d{1,5})\d*)?(?:\D+(\d{1,5}))?"
    ).struct.unnest()
    order = sum(
        part.cast(pl.Float64, strict=False).fill_null(0) * 1e5**-k for k, part in enumerate(numbers)
    )
    return words.hash() | 1, pl.select(order).to_series()


def auction_keys(text: pl.Series) -> pl.Series:
    """Convert the ids of auctions to integers. Ids that are whole numbers keep their order."""
    whole = text.str.strip_suffix(".0").cast(pl.UInt64, strict=False)
    return whole.fill_null(text.hash()) if whole.has_nulls() else whole


@dataclass
class Clock:
    """Reads a log's rounds block by block, and remembers what kinds it has met."""

    dated: bool = False
    labelled: str | None = None  # the first that is neither a date nor a number
    zones: set[float] = field(default_factory=set)
    origin: int = 0  # Numbers too long for a float are ordered by their distance from it.
    midnights: bool = True  # whether every time is one, by its own clock
    compact: bool = True  # whether every round is such as 20240131
    fine: bool = True  # whether long numbers may be times
    example: str | None = None  # of a date that is open to two readings
    proofs: dict[str, str] = field(default_factory=dict)  # by order: a date that has no other
    open_days: set[tuple[float, float]] = field(default_factory=set)
    certain_days: set[float] = field(default_factory=set)

    def _remember(self, times: pl.DataFrame) -> None:
        """Record the days that were met, from which `order` tells whether the day or month is
        first.
        """
        days = times.with_columns(pl.col("time", "other") // DAY)
        self.certain_days.update(days.filter(~pl.col("is_open"))["time"].drop_nulls().unique())
        days = days.filter("is_open").unique(["time", "other"], maintain_order=True)
        for text, by_day, by_month in days.select("text", "time", "other").rows():
            if by_day is not None and by_month is not None:
                self.open_days.add((by_day, by_month))
                self.example = self.example or (text if by_day != by_month else None)
            elif by_day is not None or by_month is not None:
                self.proofs.setdefault(DATE_ORDERS[by_day is None], text)

    def _read_distinct(self, text: pl.Series) -> pl.DataFrame:
        """Parse distinct texts. Plain numbers and ISO times skip the slow, general pattern."""
        no_label = pl.lit(0, pl.UInt64)
        self.compact = self.compact and bool(text.str.contains(_COMPACT).all())
        if text.str.contains(f"{_NUMBER}|{_FINE_TIME}" if self.fine else _NUMBER).all():
            numbers = text.cast(pl.Float64).to_frame("time")
            return numbers.with_columns(other="time", zone=pl.lit(None, pl.Float32), label=no_label)
        if text.str.contains(_ISO).all():
            stamps = (
                text.str.replace("T", " ")
                .str.strip_suffix("Z")
                .str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
            )
            time = stamps.cast(pl.Float64) / 1e6
            times = pl.DataFrame({"time": time, "other": time, "is_open": False, "zone": None})
        else:
            times = _dates(text)
        self._remember(times.with_columns(text=text))
        zone = times["zone"].cast(pl.Float32)
        self.zones.update(zone.drop_nulls().unique())
        self.midnights &= bool(
            ((times["time"].fill_null(times["other"]) + zone.fill_null(0)) % DAY == 0).all()
        )
        times = times.select(time=pl.coalesce("time", "other"), other=pl.coalesce("other", "time"))
        self.dated |= bool(times["time"].count())
        if times["time"].has_nulls():
            number = text.cast(pl.Float64, strict=False).set(~text.str.contains(_NUMBER), None)
            times = times.with_columns(pl.all().fill_null(number))
        is_label = times["time"].is_null()
        if not is_label.any():
            return times.with_columns(zone=zone, label=no_label)
        self.labelled = self.labelled or text.filter(is_label)[0]
        key, order = _labels(text)
        whole = text.cast(pl.Int128, strict=False)
        long_numbers = whole.filter(is_label).drop_nulls()
        if len(long_numbers):
            self.origin = self.origin or long_numbers[0]
            distance = whole - pl.Series([self.origin], dtype=pl.Int128)
            order = distance.cast(pl.Float64).fill_null(order)
        return times.with_columns(
            pl.all().fill_null(order),
            zone=zone,
            label=pl.when(is_label).then(key).otherwise(no_label),
        )

    def read(self, rounds: pl.Series) -> pl.DataFrame:
        """Return each round's `time`, `other`, `zone`, and `label`, or 0 for no label."""
        distinct = rounds.unique(maintain_order=True)
        places = rounds.replace_strict(distinct, pl.int_range(len(distinct), eager=True))
        return self._read_distinct(distinct)[places]

    def order(self, named: str | None, matters: bool) -> tuple[str, str | None]:
        """Return the order in which dates are read, and a note if that is a guess.

        `named` is the user's choice. If the order `matters` and the log cannot tell it, refuse the
        log.
        """
        wrong = [text for order, text in self.proofs.items() if named not in (None, order)]
        if wrong:
            raise PosaucError(f"the date {wrong[0]!r} cannot be {named}")
        if len(self.proofs) == 2 and matters:
            raise PosaucError(
                f"the dates {' and '.join(map(repr, self.proofs.values()))} are in different "
                "orders; use one"
            )
        if named or len(self.proofs) == 1:
            return named or next(iter(self.proofs)), None
        if self.example is None or len(self.open_days) + len(self.certain_days) == 1:
            return DATE_ORDERS[0], None
        doubt = f"the date {self.example!r} could be day-first or month-first"
        readings = [{pair[k] for pair in self.open_days} for k in (0, 1)]
        fits = [days <= self.certain_days for days in readings]
        if matters and fits[0] == fits[1]:
            raise PosaucError(f"{doubt}; say which with --dates day-first or --dates month-first")
        spans = [max(days | self.certain_days) - min(days | self.certain_days) for days in readings]
        chosen = DATE_ORDERS[min((0, 1), key=lambda k: (not fits[k], spans[k]))]
        return (
            chosen,
            f"{doubt}; it is read as {chosen}, which keeps the days closest together. --dates "
            "says otherwise",
        )


# The usual abbreviations of time zones, by their hours east of UTC.
_HOURS = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "edt ast",
    -3: "brt adt",
    0: "z utc gmt wet",
    1: "cet bst west",
    2: "cest eet sast",
    3: "eest msk",
    5.5: "ist",
    8: "sgt hkt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_OFFSETS = {name: 3600.0 * hours for hours, names in _HOURS.items() for name in names.split()}


@cache
def _places() -> dict[str, str]:
    """Map each place's name in lower case to its name in the time zone database."""
    return {name.lower(): name for name in zoneinfo.available_timezones() if "/" in name}


def _zone_offsets(names: pl.Series, wall: pl.Series) -> pl.Series:
    """Return each named zone's seconds east of UTC at that `wall` time, or null if unknown."""
    offsets = names.replace_strict(_OFFSETS, default=None, return_dtype=pl.Float64)
    for name in names.filter(offsets.is_null()).drop_nulls().unique().head(1_000):
        if name in _places():
            local = (wall * 1e3).cast(pl.Int64).cast(pl.Datetime("ms")).dt
            utc = local.replace_time_zone(
                _places()[name], ambiguous="earliest", non_existent="null"
            )
            offset = (wall - utc.dt.epoch("ms") / 1e3).round()
            offsets = offset.zip_with(names.eq_missing(name), offsets)
    return offsets


# Seconds since 1970 that fall after 2001, and the parts of one in which a log may count.
_EPOCH, _PARTS = (1e9, 1e10), (1.0, 1e3, 1e6, 1e9)
# The seconds in each unit that the heading of plain numbers may name.
_SECONDS = {
    "ns|nano(second)?s?": 1e-9, "[uμ]s|micro(second)?s?": 1e-6, "ms|milli(second)?s?": 1e-3,
    "s|sec(ond)?s?": 1, "min(ute)?s?": 60, "h|hrs?|hours?": 3_600, "days?": DAY, "weeks?": 7 * DAY,
}  # fmt: skip


class Timeline:
    """Gives each row of a log its time.

    Call `read` on each block, then `settle`, and only then `timed`. `length` is that of a round,
    and `ends` holds the first and the last time. Dates are in seconds since 1970.
    """

    length: float | None
    ends: tuple[float, float]
    _stamp: pl.Expr

    def __init__(self, table: BigTable, round_length: str | None) -> None:
        self.table = table
        self._clock = Clock()
        self._ends: list[pl.DataFrame] = []
        self.length, self._has_unit = (
            (None, False) if round_length is None else parse_length(round_length)
        )

    @property
    def _heading(self) -> str:
        return plain(self.table.headings.get("round", ""))

    def read(self, block: pl.DataFrame) -> pl.DataFrame:
        """Replace the block's `round` by the columns of `Clock.read`."""
        if "round" in block:
            self._clock.fine = not re.search(r"\b(auction|id|round)\b", self._heading)
            block = block.hstack(self._clock.read(block["round"])).drop("round")
        else:
            block = block.with_columns(time=0.0, other=0.0, zone=0.0, label=pl.lit(0, pl.UInt64))
        self._ends += [block.select(end("time", "other")) for end in (pl.min, pl.max)]
        return block

    def _read_numbers(self) -> str | None:
        """Take plain numbers as dates such as 20240131, or as Unix times, if they look so.

        Return a note if they do.
        """
        first, last = self.ends
        dates = pl.select(from_compact(pl.lit(pl.Series(self.ends).clip(0, 1e14)))).to_series()
        if self._clock.compact and last < 10 * first and not dates.has_nulls():
            self._stamp, self.ends = from_compact(self._stamp), (dates[0], dates[1])
            return "its rounds are read as dates"
        if "round" in self._heading:
            return None
        for unit in _PARTS:
            if _EPOCH[0] <= first / unit <= last / unit < _EPOCH[1]:
                self._stamp, self.ends = self._stamp / unit, (first / unit, last / unit)
                return "its rounds are read as Unix times"
        return None

    def settle(self, standing: bool, dates: str | None) -> None:
        """Choose one reading for all rounds, and note any guess. `dates` is the user's order."""
        clock, table = self._clock, self.table
        has_rounds = "round" in table.headings
        self.ordered = has_rounds and clock.labelled is None
        if (standing or self.length) and not self.ordered:
            problem = f"{clock.labelled!r} is neither" if has_rounds else "no column gives them"
            raise PosaucError(
                f"{table.name}: --standing and --round-length need times or numbers, and "
                f"{problem}; name the column with --columns round=HEADING"
            )
        try:
            order, guess = clock.order(dates, standing or (self.length or 0) > DAY)
        except PosaucError as error:
            raise PosaucError(f"{table.name}: {error}") from None
        times = pl.concat(self._ends)["other" if order == "month-first" else "time"].sort()
        self._stamp, self.ends = pl.col(times.name), (float(times[0]), float(times[-1]))
        self.dated = clock.dated and self.ordered
        reading = self._read_numbers() if self.ordered and not self.dated else None
        if reading:
            self.dated = True
            guess = reading
        if self._has_unit and not self.dated:
            words = words_of(table.headings["round"])
            units = [
                _SECONDS[unit] for word in words for unit in _SECONDS if re.fullmatch(unit, word)
            ]
            seconds = units[-1] if units else 1
            self._stamp *= seconds
            self.ends = (self.ends[0] * seconds, self.ends[1] * seconds)
            size = "seconds" if seconds == 1 else f"units of {seconds:g} seconds"
            guess = f"its rounds are plain numbers, which --round-length takes as {size}"
        if guess:
            table.note(guess)
        if clock.labelled is not None and not clock.labelled.isdecimal():
            table.notes.append(
                f"{CAUTION}rounds of {table.name} such as {clock.labelled[:60]!r} are neither "
                "times nor numbers, so they cannot be ordered for sure, and go by the numbers in "
                "them. Values depend on the order; write times such as 2024-01-31 09:00:00+01:00"
            )
        self.zone = min(clock.zones, default=0.0)

    def floored(self, time: pl.Expr) -> pl.Expr:
        """Return the start of each time's round.

        Days start at midnight in the log's own zone, and weeks on Monday.
        """
        if not self.length:
            return time
        shift = self.zone
        if self.dated and self.length % (7 * DAY) == 0:
            shift += 3 * DAY  # 1970 began on a Thursday.
        return ((time + shift) / self.length + 1e-9).floor() * self.length - shift

    def timed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add each row's exact time as `stamp`, and the start of its round as `time`."""
        wall = self._stamp
        daily = self._clock.midnights or (self.length or 0) >= DAY
        # Across a change of clocks, a day goes by the clock of its own time.
        if daily and 0 < max(self._clock.zones, default=0.0) - self.zone <= 3_600:
            wall = wall + (pl.col("zone") - self.zone).fill_null(0)
        return rows.with_columns(stamp=self._stamp, time=self.floored(wall)).drop("other", "zone")
