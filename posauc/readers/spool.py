"""Hold rows in buckets by keyword, so that a log of any size comes back a part at a time."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from posauc.runtime.errors import PosaucError

_BUCKETS = 128
_HELD_ROWS = 500_000
_HELD_BYTES = 100_000_000


class Shelf:
    """A store of lists of frames, in memory while it is small, and then in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as the shelf)
        weakref.finalize(self, self._file.close)
        self._held: list[list[pl.DataFrame]] = []
        self._places: list[list[tuple[int, int]]] = []  # each frame's offset and size
        self._bytes = 0.0

    def __len__(self) -> int:
        return len(self._places) + len(self._held)

    def put(self, frames: Iterable[pl.DataFrame]) -> int:
        """Store the frames, and return the number to `get` them by."""
        self._held.append(list(frames))
        self._bytes += sum(frame.estimated_size() for frame in self._held[-1])
        while self._held and self._bytes > _HELD_BYTES:
            self._write(self._held.pop(0))
        return len(self) - 1

    def _write(self, frames: list[pl.DataFrame]) -> None:
        """Append the frames to the file, and record where each lies."""
        form: Any = {"compression": "lz4", "compat_level": pl.CompatLevel.oldest()}
        parts = (frame.write_ipc_stream(None, **form).getvalue() for frame in frames)
        try:
            self._places.append([(self._file.seek(0, 2), self._file.write(part)) for part in parts])
            self._file.flush()
        except OSError as error:
            raise PosaucError(
                f"cannot write to {tempfile.gettempdir()} ({error.strerror}); set TMPDIR to a "
                "folder with room for the log"
            ) from None

    def get(self, number: int) -> list[pl.DataFrame]:
        """Return the frames that were stored under a number."""
        if self._held:
            return self._held[number]
        parts = (os.pread(self._file.fileno(), size, at) for at, size in self._places[number])
        return [pl.read_ipc_stream(part) for part in parts]

    def __iter__(self) -> Iterator[list[pl.DataFrame]]:
        return map(self.get, range(len(self)))


class Spool:
    """A store of rows that gives them back grouped by their `keyword` hash."""

    def __init__(self) -> None:
        self._shelf = Shelf()
        self._held: list[pl.DataFrame] = []
        # Each piece of a bucket has its number on the shelf, and its count of rows.
        self._buckets: list[list[tuple[int, int]]] = [[] for _ in range(_BUCKETS)]

    def add(self, block: pl.DataFrame) -> None:
        """Store a block of rows."""
        self._held.append(block)
        if sum(map(len, self._held)) >= _HELD_ROWS:
            self._flush()

    def _flush(self) -> None:
        """Share out the held rows among the buckets."""
        rows = pl.concat(self._held).with_columns(bucket=pl.col("keyword") % _BUCKETS)
        self._held = []
        for (number,), part in rows.partition_by("bucket", as_dict=True, include_key=False).items():
            self._buckets[number].append((self._shelf.put([part]), len(part)))

    def groups(self, rows: int) -> Iterator[Iterator[pl.DataFrame]]:
        """Yield groups of whole keywords, of about that many rows. A larger one comes in pieces."""
        if self._held:
            self._flush()
        group: list[tuple[int, int]] = []
        for number, bucket in enumerate(self._buckets, 1):
            group += bucket
            size = sum(count for _, count in group)
            if group and (number == _BUCKETS or size >= rows):
                pieces = (self._shelf.get(piece)[0] for piece, _ in group)
                yield pieces if size > 2 * rows else iter([pl.concat(pieces, rechunk=True)])
                group = []
