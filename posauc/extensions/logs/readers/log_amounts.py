"""What a log's amounts are like, gathered block by block: their size, and the grid they lie on."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np
import polars as pl

from posauc.runtime.errors import PosaucError

_FINEST, _MOST_INCREMENTS = 9, 10**12
# Whole bids that are mostly above this are more likely millionths than money.
_MICROS_FROM = 50_000


class Amounts:
    def __init__(self) -> None:
        self.count = self.zeros = 0
        self.highest, self.least_quality = 0.0, math.inf
        self.best_quality = pl.DataFrame(schema={"row": pl.Int64, "quality": pl.Float64})
        self._step = 0  # in billionths: all bids are multiples of it
        self._decades = Counter[int]()
        self._large = 0
        self._by_slot = np.zeros((2, 2))  # the bids' number and sum of scores, in slots 0 and 1

    def add(self, block: pl.DataFrame) -> None:
        bids = block["bid"].drop_nulls().to_numpy()
        self.count, self.zeros = self.count + len(bids), self.zeros + int((bids == 0).sum())
        self.highest = max(self.highest, bids.max(initial=0))
        self._large += int((bids >= _MICROS_FROM).sum())
        decades, counts = np.unique(np.floor(np.log10(bids[bids > 0])), return_counts=True)
        self._decades.update(dict(zip(decades.astype(int).tolist(), counts.tolist(), strict=True)))
        distinct = block["bid"].drop_nulls().unique().to_numpy()
        if "reserve" in block:
            distinct = np.append(distinct, block["reserve"].drop_nulls().unique().to_numpy())
        if len(distinct):
            # Twelve digits count, since a bid may have been summed in floats.
            places = np.minimum(_FINEST, 11 - np.floor(np.log10(distinct.clip(1)))).astype(int)
            whole = np.rint(distinct * 10.0**places) * 10.0 ** (_FINEST - places)
            fits = whole.max() < 2**62
            self._step = (
                int(np.gcd.reduce(whole.astype(np.int64), initial=self._step))
                if fits
                else 10**_FINEST
            )
        if "quality" in block and len(
            rated := block.filter(pl.col("quality") > 0).select("row", "quality")
        ):
            self.least_quality = min(self.least_quality, rated["quality"].min())  # type: ignore[type-var,assignment]
            self.best_quality = pl.concat([self.best_quality, rated.top_k(1, by="quality")]).top_k(
                1, by="quality"
            )
        for slot in (0, 1) if "slot" in block else ():
            own = block.filter(slot=slot)["bid"].drop_nulls()
            self._by_slot[slot] += len(own), own.sum()

    @property
    def slots_from_zero(self) -> bool:
        """Whether slot 0 is the top one, and not the mark of an ad that was not shown."""
        (zeros, at_zero), (ones, at_one) = self._by_slot
        return bool(zeros and ones and at_zero / zeros > at_one / ones and zeros < 2 * ones)

    def grid(self, increment: Decimal | None, also: list[float]) -> tuple[Decimal, str | None]:
        """The step that bids are counted in, and a note unless it is the `increment` given.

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
        if increment and not step % increment:
            chosen, note = increment, None
        elif fitting := [
            own for own in steps if not increment and not any(a % own for a in amounts)
        ]:
            chosen = fitting[0]
            note = f"the increment is taken as {fitting[0]:f}; --increment names another"
        else:
            usual = self._decades.most_common(1)[0][0] if self._decades else 0
            chosen = Decimal(1).scaleb(max(min(usual - 5, -6), -_FINEST))
            grid = f"not all whole increments of {increment:f}" if increment else "on no grid"
            note = f"its bids are {grid}, so bids and prices are counted to {chosen:f}"
        if self.highest > _MOST_INCREMENTS * float(chosen):
            raise PosaucError(
                f"a bid of {self.highest:g} is over the limit of {_MOST_INCREMENTS:,} increments "
                f"of {chosen:f}"
            )
        return chosen, note
