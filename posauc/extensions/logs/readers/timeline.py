"""Decide what a log's rounds mean, once all of them have been read."""

import re

import polars as pl

from posauc.extensions.logs.readers.times import DAY, Clock, from_compact, parse_length
from posauc.readers.big_tables import BigTable
from posauc.readers.headings import plain
from posauc.readers.units import words_of
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION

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
