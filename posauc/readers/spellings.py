"""Match names and keywords without regard to case, spacing or match-type marks."""

import polars as pl

_COMPACT_FROM = 500_000


def folded(text: pl.Series, marks: bool) -> pl.Series:
    """Return the text in one case and spacing. With `marks`, [shoes] and +shoes are shoes too."""
    text = text.str.normalize("NFKC").str.to_lowercase()
    if marks:
        text = text.str.replace(r'^\[(.+)\]$|^["“](.+)["”]$', "$1$2").str.replace_all(
            r"(^|\s)\+(\w)", "$1$2"
        )
    return text.str.replace_all(r"\s+", " ").str.strip_chars()


def natural(text: pl.Expr) -> pl.Expr:
    """Return a sort key by which ad2 comes before ad10."""
    padded = text.str.to_lowercase().str.replace_all(r"([0-9]+)", "0" * 12 + "${1}")
    return padded.str.replace_all(r"0*([0-9]{12})", "${1}")


class Spellings:
    """A count of the ways in which the names or keywords in a column are spelt."""

    def __init__(self, marks: bool) -> None:
        self._marks = marks
        self._parts: list[pl.DataFrame] = []  # the spellings of each block, with their counts
        self._held = 0  # how many spellings there were when the parts were last joined

    def encode(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Count the cells, and return two hashes for each: of its meaning, and of its spelling."""
        counts = cells.alias("text").value_counts()
        exact = cells.hash(1)
        keys = counts.with_columns(
            key=folded(counts["text"], self._marks).hash(), exact=counts["text"].hash(1)
        )
        self._parts.append(keys)
        if sum(map(len, self._parts)) > 2 * self._held + _COMPACT_FROM:
            self._held = len(self._all())
        return exact.replace_strict(keys["exact"], keys["key"]), exact

    def _all(self) -> pl.DataFrame:
        """Join the parts, and return one row for each spelling."""
        if len(self._parts) > 1:
            together = pl.concat(self._parts).group_by("exact")
            self._parts = [
                together.agg(pl.first("text"), pl.sum("count"), pl.first("key")).select(
                    self._parts[0].columns
                )
            ]
        return self._parts[0]

    def texts(self) -> pl.DataFrame:
        """Return the `text` of each `key`, of either kind. A meaning has its commonest spelling."""
        every = self._all()
        varied = every["key"].is_duplicated()
        usual = (
            every.filter(varied).sort("count", "text", descending=True).unique("key", keep="first")
        )
        parts = (every.filter(~varied), usual, every.filter(varied).with_columns(key="exact"))
        return pl.concat(part.select("key", "text") for part in parts)

    def varied(self) -> pl.Series:
        """Return the keys of the meanings that have several spellings."""
        return self._all().filter(pl.col("key").is_duplicated())["key"].unique()

    def note(self, what: str) -> str | None:
        """Return a note with an example of spellings that were merged, or None if none were."""
        keys = self.varied()
        if keys.is_empty():
            return None
        some = self._all().filter(pl.col("key").is_in(keys.implode())).sort("text")
        first, second = some.filter(key=some["key"][0])["text"].head(2)
        note = f"{first!r} and {second!r} are taken as one {what}"
        return f"{note}, and so for {len(keys) - 1:,} more" if len(keys) > 1 else note
