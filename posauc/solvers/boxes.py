"""Hold lists of pure equilibria, which can have billions of members, in compressed form."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.jit import inlined, kernel, unsigned

# Columns of `Boxes.runs`: its entry, the bidders (a bit mask) whose actions it takes from the
# earlier rows, the first of those rows, and how many there are.
ENTRY, BIDDERS, FIRST, COUNT = range(4)
_NO_RUNS = np.zeros((0, 4), np.int64)
_BLOCK = 1 << 16


@inlined
def _spell_out(entries: Array, runs: Ints, i: int, column: Array) -> None:
    """Write bidder i's column of the full list, from its column of the entries."""
    entry = row = 0
    for run in range(len(runs) + 1):
        stop = runs[run, ENTRY] if run < len(runs) else len(entries)
        for k in range(stop - entry):
            column[unsigned(row + k)] = entries[unsigned(entry + k)]
        row = row + stop - entry
        entry = stop + 1
        if run == len(runs):
            return
        first = runs[run, FIRST]
        count = runs[run, COUNT]
        source = column[first : first + count]
        target = column[row : row + count]
        fixed_action = entries[stop]
        if runs[run, BIDDERS] >> i & 1:
            for k in range(count):
                target[k] = source[k]
        else:
            for k in range(count):
                target[k] = fixed_action
        row += count


@kernel
def _spell_out_all(entries: Array, runs: Ints, columns: Array) -> None:
    """Expand `entries` into `columns`. Both are indexed by [low or extra, bidder].

    `columns` starts as zeros, so a column of zeros is left untouched.
    """
    for part in range(2):
        for i in range(entries.shape[1]):
            any_bits = 0
            for action in entries[part, i]:
                any_bits |= action
            if any_bits:
                _spell_out(entries[part, i], runs, i, columns[part, i])


class Boxes:
    """A list of pure equilibria, as two (rows, n) arrays of each player's own action numbers.

    A row is a box: it stands for every profile that adds between 0 and `extra` to each entry of
    `low`. All profiles of a row have the same outcome, and no profile is in two rows.

    An auction's list is compressed further, into `entries`. An entry is one row, unless one of the
    `runs` names it. Then it holds the bids of the lower positions, and stands for one row for each
    way in which a range of earlier rows fills the upper positions. Such a list is expanded when
    `low` or `extra` is first read.
    """

    def __init__(self, low: Array, extra: Array, runs: Ints = _NO_RUNS) -> None:
        self.entries = (low, extra)
        self.runs = runs
        self.rows = len(low)
        if len(runs):
            self.rows += int(runs[:, COUNT].sum()) - len(runs)

    @cached_property
    def _spelt_out(self) -> tuple[Array, Array]:
        if not len(self.runs):
            return self.entries
        entries = np.array([part.T for part in self.entries], order="C")
        both = np.zeros((*entries.shape[:2], self.rows), entries.dtype)
        _spell_out_all(entries, self.runs, both)
        return both[0].T, both[1].T

    @property
    def low(self) -> Array:
        return self._spelt_out[0]

    @property
    def extra(self) -> Array:
        return self._spelt_out[1]

    def __iter__(self) -> Iterator[Array]:
        return iter(self._spelt_out)

    @cached_property
    def first_rows(self) -> Ints:
        """Return the first row of each entry, and then the number of rows."""
        counts = np.ones(len(self.entries[0]), np.int64)
        counts[self.runs[:, ENTRY]] = self.runs[:, COUNT]
        return offsets(counts)

    def at(self, rows: Ints) -> "Boxes":
        """Return the given rows, without expanding a long list."""
        if self.rows < _BLOCK or not len(self.runs):
            return Boxes(self.low[rows], self.extra[rows])
        entry = self.first_rows.searchsorted(rows, "right") - 1
        parts = [part[entry] for part in self.entries]
        runs = self.runs.take(self.runs[:, ENTRY].searchsorted(entry), 0, mode="clip")
        repeats = runs[:, ENTRY] == entry
        if repeats.any():
            tops = self.at((runs[:, FIRST] + rows - self.first_rows[entry])[repeats])
            on_top = runs[repeats, BIDDERS, None] >> np.arange(parts[0].shape[1]) & 1
            for part, top in zip(parts, tops, strict=True):
                part[repeats] = np.where(on_top, top, part[repeats])
        return Boxes(*parts)

    @classmethod
    def empty(cls, players: int) -> "Boxes":
        return cls(np.zeros((0, players), np.uint16), np.zeros((0, players), np.uint16))

    @classmethod
    def of(cls, profiles: Array) -> "Boxes":
        """Return a list with one row for each profile."""
        dtype = np.uint16 if profiles.max(initial=0) < 1 << 16 else np.uint32
        return cls(profiles.astype(dtype), np.zeros(profiles.shape, dtype))

    def joined(self, other: "Boxes") -> "Boxes":
        return Boxes(*map(np.concatenate, zip(self, other, strict=True)))

    def with_profiles(self, profiles: Array) -> "Boxes":
        """Return this list with the new ones among `profiles`. Each row must be one profile."""
        both = np.concatenate((self.low, profiles))
        return Boxes.of(both[np.sort(np.unique(both, axis=0, return_index=True)[1])])

    def profiles(self) -> Iterator[Array]:
        """Yield every profile of every row."""
        for low, extra in zip(self.low, self.extra, strict=True):
            for added in itertools.product(*(range(more + 1) for more in extra.tolist())):
                yield low + np.array(added)

    @cached_property
    def sizes(self) -> Floats:
        """Return how many profiles each row has."""
        sizes = np.ones(self.rows)
        for i in np.flatnonzero(self.extra.any(axis=0)).tolist():
            sizes *= self.extra[:, i] + 1.0
        return sizes

    def total(self) -> int:
        """Return the exact number of profiles."""
        blocks = (slice(first, first + _BLOCK) for first in range(0, self.rows, _BLOCK))
        rough = sum(Boxes(self.low[rows], self.extra[rows]).sizes.sum() for rows in blocks)
        if rough < 2**53:
            return int(rough)
        shapes, repeats = np.unique(self.extra, axis=0, return_counts=True)
        return sum(
            count * math.prod(extra + 1 for extra in shape)
            for shape, count in zip(shapes.tolist(), repeats.tolist(), strict=True)
        )

    def holds(self, profile: Array) -> bool:
        """Return whether some row contains the profile."""
        offset = profile.astype(np.int32) - self.low
        return bool(((offset >= 0) & (offset <= self.extra)).all(axis=1).any())
