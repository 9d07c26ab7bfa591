"""Measure a compressed list of equilibria without spelling out its rows.

Many equilibria share their top slots. The list stores such a repeat as a run: the same top ads,
above different lower ones. The clicks and prices of the top ads depend only on the score level of
the next ad, so that part of the metrics is computed once.

1. `parts_of` measures each distinct part of a ranking.
2. `joined_totals` walks through the rows, and adds up the chain of parts that makes each one.

On games of ten bidders this is over twice as fast as measuring every row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, at
from posauc.metrics.totals import (
    BEST,
    SUM_CLICKS,
    SUM_PAYMENT,
    SUM_TIES,
    SUM_VALUE,
    Ranking,
    RowOutcome,
    add_up,
    end_ranking_at,
    enter,
    envy_of,
    in_place_of,
    new_outcome,
    new_ranking,
)
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.boxes import BIDDERS, COUNT, ENTRY, FIRST, Boxes

_WEIGHT = SUM_TIES  # A part has no use for that column, and keeps its number of profiles there.
_MOST_NUMBERS = 30_000_000  # If the parts need more, rows are measured one by one instead.


class Parts(NamedTuple):
    """The measured parts of the rankings in a list.

    A source is a range of entries that some run repeats, and the last source is the whole list. It
    has a part for each of its entries. That part holds the ads of the source's bidders, except
    those that the entry's own run puts on top.
    """

    first_entry: Ints  # [source]
    bidders: Ints  # [source]: a bit mask
    start: Ints  # [source]: its first part
    source_of: Ints  # [entry]: that its run repeats, or -1
    sums: Floats  # [part]: as in `Ranking.sums`


@inlined
def _measure_ties(
    game: PayoffTables,
    ranking: Ranking,
    outcome: RowOutcome,
    first: int,
    stop: int,
    sums: Floats,
) -> None:
    """Measure the positions from `first` to `stop` bidder by bidder, since some of them tie."""
    for position in range(len(ranking.bidder)):
        outcome.level[ranking.bidder[position]] = ranking.level[position]
    for column in range(len(sums)):
        sums[column] = ranking.sums[-1, column]
    for position in range(first, stop):
        j = ranking.bidder[position]
        value, clicks = enter(game, outcome, j, game.start[j] + ranking.action[position])
        sums[SUM_VALUE] += value
        sums[SUM_PAYMENT] += outcome.payment[j]
        sums[SUM_CLICKS] += clicks
        for i in range(len(sums) - BEST):
            sums[BEST + i] = max(sums[BEST + i], in_place_of(ranking.worth.T, outcome, i, j))


@kernel
def _measure(
    game: PayoffTables,
    parts: Parts,
    low: Array,
    extra: Array,
    ranking: Ranking,
    outcome: RowOutcome,
) -> None:
    """Fill in `parts.sums`, from the boxes `low` and `extra`, which are by [bidder, entry]."""
    # An entry that stands for a run takes the top bids of the run's first row.
    for entry in range(len(parts.source_of)):
        source = parts.source_of[entry]
        if source < 0:
            continue
        for i in range(len(low)):
            if parts.bidders[source] >> i & 1:
                low[i, entry] = low[i, parts.first_entry[source]]
    for source in range(len(parts.bidders)):
        stop = game.set_size[parts.bidders[source]]
        end_ranking_at(ranking, parts.bidders[source], stop)
        for part in range(parts.start[source], parts.start[source + 1]):
            entry = parts.first_entry[source] + part - parts.start[source]
            sums = parts.sums[part]
            inner = parts.source_of[entry]
            first = game.set_size[parts.bidders[inner]] if inner >= 0 else 0
            add_up(game, ranking, low, at(entry), stop)
            for column in range(len(sums)):
                sums[column] = ranking.sums[at(first), column]
            if sums[SUM_TIES]:
                _measure_ties(game, ranking, outcome, first, stop, sums)
            weight = 1.0
            for position in range(first, stop):
                weight *= extra[at(ranking.bidder[at(position)]), at(entry)] + 1.0
            sums[_WEIGHT] = weight


def parts_of(game: PayoffTables, pure: Boxes) -> Parts | None:
    """Return a list's parts, or None if they are too many or the list ends within a run."""
    n = len(game.scale)
    runs, rows = pure.runs, pure.first_rows
    first = rows.searchsorted(runs[:, FIRST])
    ends = runs[:, FIRST] + runs[:, COUNT]
    if rows[rows.searchsorted(ends[-1])] != ends[-1]:
        return None
    key = np.append((first << n | runs[:, BIDDERS])[:-1], -1)  # The last may be cut short.
    _, distinct, source = np.unique(key, return_index=True, return_inverse=True)
    source_of = np.full(len(rows) - 1, -1)
    source_of[runs[:, ENTRY]] = source
    start = offsets(np.append(rows.searchsorted(ends[distinct]) - first[distinct], len(source_of)))
    width = BEST if game.externalities else BEST + n
    if start[-1] * width > _MOST_NUMBERS:
        return None
    heads = np.append(first[distinct], 0), np.append(runs[distinct, BIDDERS], (1 << n) - 1)
    parts = Parts(*heads, start, source_of, np.empty((start[-1], width)))
    low, extra = (np.array(part.T, np.uint16, order="C") for part in pure.entries)
    _measure(
        game, parts, low, extra, new_ranking(game.position_clicks * game.value), new_outcome(n)
    )
    return parts


class _Chain(NamedTuple):
    """The stack of parts that make up the current row, from the lowest ads up."""

    source: Ints
    part: Ints  # the next one
    sums: Floats  # over the parts below that depth


@kernel
def _join(parts: Parts, chain: _Chain, depth: int, out: Floats) -> tuple[int, int]:
    """Fill `out` with each row's four totals and weight. Return the row count and the depth."""
    row = 0
    while depth >= 0 and row < out.shape[1]:
        source = at(chain.source[at(depth)])
        part = chain.part[at(depth)]
        below, joined = chain.sums[at(depth)], chain.sums[at(depth + 1)]
        stop = min(parts.start[at(source + 1)], part + out.shape[1] - row)
        shift = parts.first_entry[source] - parts.start[source]
        inner = -1
        while part < stop and inner < 0:
            sums = parts.sums[at(part)]
            inner = parts.source_of[at(part + shift)]
            best = 0.0
            for column in range(BEST, len(sums)):
                joined[column] = most = (
                    sums[column] if sums[column] > below[column] else below[column]
                )
                best += most
            out[0, at(row)] = value = joined[SUM_VALUE] = sums[SUM_VALUE] + below[SUM_VALUE]
            out[1, at(row)] = payment = joined[SUM_PAYMENT] = sums[SUM_PAYMENT] + below[SUM_PAYMENT]
            out[2, at(row)] = joined[SUM_CLICKS] = sums[SUM_CLICKS] + below[SUM_CLICKS]
            out[3, at(row)] = envy_of(best, value, payment) if len(sums) > BEST else 0.0
            out[4, at(row)] = joined[_WEIGHT] = sums[_WEIGHT] * below[_WEIGHT]
            part += 1
            row += inner < 0  # Otherwise more parts go on top, and this row is written again.
        chain.part[at(depth)] = part
        if inner >= 0:
            depth += 1
            chain.source[at(depth)], chain.part[at(depth)] = inner, parts.start[at(inner)]
        elif part == parts.start[at(source + 1)]:
            depth -= 1
    return row, depth


def joined_totals(parts: Parts, block: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield the totals and the weights of `block` rows at a time, reusing the same memory."""
    longest = int(parts.bidders[-1]).bit_length() + 2
    source, part = np.full((2, longest), [[len(parts.bidders) - 1], [parts.start[-2]]])
    sums = np.zeros((longest, parts.sums.shape[1]))
    sums[0, _WEIGHT] = 1
    sums[0, BEST:] = -np.inf
    out = np.empty((5, block))
    depth = 0
    while depth >= 0:
        rows, depth = _join(parts, _Chain(source, part, sums), depth, out)
        yield out[:4, :rows], out[4, :rows]
