"""What a whole log says of its bidders, which each batch is then judged by."""

from typing import NamedTuple

import numpy as np

from posauc.logs.budgets import Limits, limits_of, survey_spend
from posauc.logs.habits import Beliefs, beliefs_of, fit_shares, kind_shares, least_share
from posauc.logs.record import Record
from posauc.logs.sales import Sales
from posauc.runtime import progress

ASSUMPTIONS = (
    "Each bidder is taken to have one value a click, and clicks to be its quality times the "
    "position effect. The method has been tried on simulated logs only, and on no real one."
)
_FEW_ROUNDS = 10


class Crowd(NamedTuple):
    shares: list[list[float]]  # of each habit
    rooms: dict[str, float]  # for each advertiser with a budget: that over its spend
    notes: list[str]

    @property
    def habits(self) -> dict[str, float]:
        return kind_shares(np.array(self.shares))

    def judge(self, sales: Sales) -> tuple[Beliefs, Limits | None]:
        limits = limits_of(sales, self.rooms)
        return beliefs_of(sales, np.array(self.shares), limits and limits.paced), limits


def crowd_of(record: Record) -> Crowd:
    """Keywords fall into batches at random, so the first batch is a sample of them."""
    progress.report("finding the habits that fit")
    log, first = record.log, next(record.sales())
    has_periods = log.ordered and (log.dated or not log.has("auction"))
    rooms, note = (
        survey_spend(record.sales(), log.dated) if has_periods or log.has("budget") else ({}, None)
    )
    limits = limits_of(first, rooms)
    shares = fit_shares(first, limits and limits.paced)
    notes = [ASSUMPTIONS, *([note] if note else [])]
    if (steady := kind_shares(shares)["fixed share"]) > 0.25:
        notes.append(
            f"About {steady:.0%} of the bidders keep their bids, which then say little about their "
            "values. Their ranges rest on an assumption: that they bid a fixed share of their "
            f"value, from {least_share(first):.0%} to 100%."
        )
    if np.median(np.diff(first.histories.start)) < _FEW_ROUNDS:
        notes.append(
            f"Most bidders have fewer than {_FEW_ROUNDS} rounds, so their habits are hardly known."
        )
    return Crowd(shares.tolist(), rooms, notes)
