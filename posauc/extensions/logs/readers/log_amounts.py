"""Summarise a log's amounts block by block, and find the grid that its bids lie on."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np
import polars as pl

from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError

_FINEST = 9  # Amounts are counted to this many decimal places.
_MOST_INCREMENTS = 10**12
# Whole bids that are mostly above this are more likely millionths than money.
_MICROS_FROM = 50_000


class Amounts:
    """Holds running statistics of the bids and qualities that have been read so far."""

    def __init__(self) -> None:
        self.count = self.zeros = 0
        self.highest = 0.0
        self.least_quality = math.inf
        self.best_quality = pl.DataFrame(schema={"row": pl.Int64, "quality": pl.Float64})
        self._step = 0  # the greatest common divisor of the bids and reserves, in billionths
        self._decades = Counter[int]()  # the number of bids of each order of magnitude
        self._large = 0  # the number of bids that look like millionths
        self._by_slot = np.zeros((2, 2))  # [slot 0 or 1, number or sum of its bids]

    def add(self, block: pl.DataFrame) -> None:
        """Count the amounts of one more block of rows."""
        bids = block["bid"].drop_nulls().to_numpy()
        self.count += len(bids)
        self.zeros += int((bids == 0).sum())
        self.highest = max(self.highest, bids.max(initial=0))
        self._large += int((bids >= _MICROS_FROM).sum())
        decades, counts = np.unique(np.floor(np.log10(bids[bids > 0])), return_counts=True)
        self._decades.update(dict(zip(decades.astype(int).tolist(), counts.tolist(), strict=True)))
        for column in block.select("^(bid|reserve)$"):
            self._refine_step(column.drop_nulls().unique().to_numpy())
        if "quality" in block:
            rated = block.filter(pl.col("quality") > 0).select("row", "quality")
            self.least_quality = rated["quality"].to_numpy().min(initial=self.least_quality)
            self.best_quality = pl.concat([self.best_quality, rated]).top_k(1, by="quality")
        if "slot" in block:
            for slot in (0, 1):
                slot_bids = block.filter(slot=slot)["bid"].drop_nulls()
                self._by_slot[slot] += len(slot_bids), slot_bids.sum()

    def _refine_step(self, amounts: Floats) -> None:
        """Lower the step until it divides these amounts too."""
        # Only twelve digits count, since a bid may have been summed in floats.
        places = np.minimum(_FINEST, 11 - np.floor(np.log10(amounts.clip(1)))).astype(int)
        billionths = np.rint(amounts * 10.0**places) * 10.0 ** (_FINEST - places)
        if billionths.max(initial=0) < 2**62:
            self._step = int(np.gcd.reduce(billionths.astype(np.int64), initial=self._step))
        else:
            self._step = 10**_FINEST

    @property
    def slots_from_zero(self) -> bool:
        """Tell whether slot 0 is the top slot, and not the mark of an ad that was not shown."""
        (zeros, at_zero), (ones, at_one) = self._by_slot
        return bool(zeros and ones and at_zero / zeros > at_one / ones and zeros < 2 * ones)

    def grid(self, increment: Decimal | None, also: list[float]) -> tuple[Decimal, str | None]:
        """Return the step that bids are counted in, and a note unless it is the given `increment`.

        A step that is chosen here also divides the amounts in `also`.
        """
        step = Decimal(self._step).scaleb(-_FINEST)
        if 2 * self._large > self.count - self.zeros and not step % 1 and (increment or 0) < 1:
            raise PosaucError(
                f"its bids run up to {self.highest:,.0f}, and look like millionths; add --micros "
                "if they are, or else --increment 1"
            )
        steps = [Decimal(1), *(Decimal(1).scaleb(-places) for places in (2, 3, 4, 5))]
        amounts = [step, *(Decimal(repr(float(amount))) for amount in also)]
        fitting = [size for size in steps if not any(amount % size for amount in amounts)]
        note = None
        if increment and not step % increment:
            chosen = increment
        elif fitting and not increment:
            chosen = fitting[0]
            note = f"the increment is taken as {chosen:f}; --increment names another"
        else:
            usual_decade = self._decades.most_common(1)[0][0] if self._decades else 0
            chosen = Decimal(1).scaleb(max(min(usual_decade - 5, -6), -_FINEST))
            grid = f"not all whole increments of {increment:f}" if increment else "on no grid"
            note = f"its bids are {grid}, so bids and prices are counted to {chosen:f}"
        if self.highest > _MOST_INCREMENTS * float(chosen):
            raise PosaucError(
                f"a bid of {self.highest:g} is over the limit of {_MOST_INCREMENTS:,} increments "
                f"of {chosen:f}"
            )
        return chosen, note
