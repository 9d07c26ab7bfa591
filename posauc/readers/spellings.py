"""Names and keywords by their meaning: without regard to case, spacing or match-type marks."""

import polars as pl

_COMPACT_FROM = 500_000


def folded(text: pl.Series, marks: bool) -> pl.Series:
    """With `marks`, [shoes], "shoes" and +shoes are all shoes."""
    text = text.str.normalize("NFKC").str.to_lowercase()
    if marks:
        text = text.str.replace(r'^\[(.+)\]$|^["“](.+)["”]$', "$1$2").str.replace_all(
            r"(^|\s)\+(\w)", "$1$2"
        )
    return text.str.replace_all(r"\s+", " ").str.strip_chars()


def natural(text: pl.Expr) -> pl.Expr:
    """A key by which ad2 comes before ad10."""
    padded = text.str.to_lowercase().str.replace_all(r"([0-9]+)", "0" * 12 + "${1}")
    return padded.str.replace_all(r"0*([0-9]{12})", "${1}")


class Spellings:
    """Gives each cell two numbers: a `key` for its meaning, and an `exact` one for its spelling."""

    def __init__(self, marks: bool) -> None:
        self._marks, self._parts, self._held = marks, list[pl.DataFrame](), 0

    def encode(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        counts, exact = cells.alias("text").value_counts(), cells.hash(1)
        keys = counts.with_columns(
            key=folded(counts["text"], self._marks).hash(), exact=counts["text"].hash(1)
        )
        self._parts.append(keys)
        if sum(map(len, self._parts)) > 2 * self._held + _COMPACT_FROM:
            self._held = len(self._all())
        return exact.replace_strict(keys["exact"], keys["key"]), exact

    def _all(self) -> pl.DataFrame:
        if self._parts[1:]:
            together = pl.concat(self._parts).group_by("exact")
            self._parts = [
                together.agg(pl.first("text"), pl.sum("count"), pl.first("key")).select(
                    self._parts[0].columns
                )
            ]
        return self._parts[0]

    def texts(self) -> pl.DataFrame:
        """`key` and `text`, for keys of both kinds. A meaning has its most common spelling."""
        every = self._all()
        varied = every["key"].is_duplicated()
        usual = (
            every.filter(varied).sort("count", "text", descending=True).unique("key", keep="first")
        )
        parts = (every.filter(~varied), usual, every.filter(varied).with_columns(key="exact"))
        return pl.concat(part.select("key", "text") for part in parts)

    def varied(self) -> pl.Series:
        """The keys that have several spellings."""
        return self._all().filter(pl.col("key").is_duplicated())["key"].unique()

    def note(self, what: str) -> str | None:
        if not len(keys := self.varied()):
            return None
        some = self._all().filter(pl.col("key").is_in(keys.implode())).sort("text")
        first, second = some.filter(key=some["key"][0])["text"].head(2)
        return f"{first!r} and {second!r} are taken as one {what}" + (
            f", and so for {len(keys) - 1:,} more" if len(keys) > 1 else ""
        )
