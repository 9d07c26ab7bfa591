"""Call an outcome function on profiles of bids, and turn its results into what bidders get."""

import math
import reprlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from posauc.agg.own_functions import call_in_words, called, is_number
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import Utility, risk_neutral
from posauc.auctions import mechanisms
from posauc.auctions.allocation import vcg
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Setting

_CHANCE_SLACK = 1e-9


class Allocations(NamedTuple):
    """This holds the allocations of some profiles, by [allocation, bidder], in increments.

    Without lotteries each profile has one allocation, and `chance` and `first` are None.
    """

    position: Ints  # -1 if the ad is not shown
    price: Floats  # per click
    fee: Floats | None = None  # per search
    chance: Floats | None = None  # [allocation]
    first: Ints | None = None  # [profile]: its first allocation


def _vcg_by_slot(setting: Setting, bids: list[float], *unused: Any) -> mechanisms.Placements:
    """Play VCG where click rates differ by slot, so that no score gives the best allocation."""
    as_bid = replace(setting, value=np.outer(bids, np.ones(setting.slots)))
    # A reserve for just those who bid 0 keeps them out.
    result = vcg(as_bid, reserve=np.array([not bid for bid in bids], np.int64))
    return [
        (position + 1, payment / clicks if clicks else 0.0) if position >= 0 else None
        for position, clicks, _, payment in zip(*(part.tolist() for part in result), strict=True)
    ]


def outcome_function(setting: Setting, rules: Rules) -> Callable[..., Any] | None:
    """Return the mechanism's outcome function, or None if it has a score and a price."""
    if not rules.truthful:
        return getattr(rules.definition, "outcome", None)
    if setting.slot_quality is None:
        return mechanisms.PLAYED_VCG.outcome
    return partial(_vcg_by_slot, setting)


def _is_lottery(outcome: Any) -> bool:
    """Return whether that is a list of pairs of a chance and an allocation."""
    if not (isinstance(outcome, list | tuple) and outcome):
        return False
    for pair in outcome:
        if not (isinstance(pair, list | tuple) and len(pair) == 2):
            return False
        if not isinstance(pair[1], list | tuple):
            return False
    return True


def _entries(allocation: Any, bidders: int, slots: int) -> list[Sequence[float]]:
    """Return each bidder's slot (0 for none), price and fee, or raise a ValueError."""
    if not isinstance(allocation, list | tuple) or len(allocation) != bidders:
        raise ValueError(f"it must be a list with an entry for each of the {bidders} bidders")
    taken = set()
    entries: list[Sequence[float]] = []
    for entry in allocation:
        if entry is None:
            entries.append((0, 0, 0))
            continue
        has_form = isinstance(entry, tuple | list) and len(entry) in (2, 3)
        if has_form and len(entry) == 3 and entry[0] is None and all(map(is_number, entry[1:])):
            if entry[1]:
                raise ValueError("an ad without a slot has no clicks, so write (None, 0, fee)")
            entries.append((0, 0, entry[2]))
            continue
        if not (has_form and all(map(is_number, entry))):
            raise ValueError(
                "each entry must be (slot, price) or None; with a fee per search, it is "
                "(slot, price, fee) or (None, 0, fee)"
            )
        if entry[0] not in range(1, slots + 1) or entry[0] in taken:
            raise ValueError(f"each slot from 1 to {slots} can go to one bidder")
        taken.add(entry[0])
        entries.append(entry if len(entry) == 3 else (*entry, 0))
    return entries


def _branches(outcome: Any) -> list[tuple[float, Any]]:
    """Return the allocations that can happen, with their chances, or raise a ValueError."""
    if not _is_lottery(outcome):
        return [(1.0, outcome)]
    if not all(is_number(chance) and chance >= 0 for chance, _ in outcome):
        raise ValueError("each chance in a lottery must be a number from 0 to 1")
    total = math.fsum(chance for chance, _ in outcome)
    if abs(total - 1) > _CHANCE_SLACK:
        raise ValueError(f"the chances in a lottery must add up to 1, not {total:.12g}")
    return [(chance / total, allocation) for chance, allocation in outcome if chance]


def placed_by(
    setting: Setting, rules: Rules, profiles: Iterable[Sequence[float]], increment: Decimal
) -> Allocations:
    """Call the outcome function on each profile of bids, which are in money, and check it."""
    function = outcome_function(setting, rules)
    assert function
    what = f"the outcome of {rules.mechanism}"
    qualities, effects = setting.quality.tolist(), setting.effect.tolist()
    # Each call gets its own lists, since the function may change them.
    calls = [([*bids], [*qualities], [*effects]) for bids in profiles]
    rows, chances, counts = [], [], []
    for arguments, outcome in zip(calls, called(what, function, calls), strict=True):
        try:
            branches = _branches(outcome)
            for chance, allocation in branches:
                rows.append(_entries(allocation, len(qualities), len(effects)))
                chances.append(chance)
        except ValueError as fault:
            call = call_in_words(what, function, arguments)
            raise PosaucError(f"{call} returned {reprlib.repr(outcome)}; {fault}") from None
        counts.append(len(branches))
    slot, price, fee = np.moveaxis(np.array(rows, float), 2, 0)
    unit = float(increment)
    placed = Allocations(slot.astype(np.int64) - 1, price / unit, fee / unit if fee.any() else None)
    if len(rows) == len(calls):
        return placed
    return placed._replace(chance=np.array(chances), first=offsets(counts)[:-1])


def allocation_outcomes(setting: Setting, placed: Allocations, utility: Utility) -> Floats:
    """Return outcomes by [allocation, bidder, column]."""
    position, price = placed.position, placed.price
    n, slots = setting.bidders, setting.slots
    out = np.zeros((*position.shape, UTILITY + 1 + slots))
    shown, slot_clicks = position >= 0, setting.slot_clicks()
    for i in range(n):
        above = shown & (position < position[:, [i]])
        clicks = slot_clicks[i, position[:, i]] * shown[:, i]
        if setting.continuation is not None:
            clicks *= np.where(above, setting.continuation, 1).prod(axis=1)
        if setting.factor is not None:
            clicks *= setting.factor[i, above @ (1 << np.arange(n))]
        out[:, i, CLICKS], out[:, i, PAYMENT] = clicks, clicks * price[:, i]
        for slot, value in enumerate(setting.value[i].tolist()):
            rows = position[:, i] == slot
            out[rows, i, VALUE] = clicks[rows] * value
            out[rows, i, UTILITY + 1 + slot] = 1
            out[rows, i, UTILITY] = clicks[rows] * utility(i, value, price[rows, i])
    if placed.fee is not None:
        if utility is not risk_neutral:
            raise PosaucError(
                "this mechanism charges a fee per search, but risk aversion and a utility say only "
                "what a click is worth; leave them out, or charge per click"
            )
        out[..., PAYMENT] += placed.fee
        out[..., UTILITY] -= placed.fee
    return out


def outcomes_of(setting: Setting, placed: Allocations, utility: Utility) -> Floats:
    """Return expected outcomes by [profile, bidder, column]."""
    out = allocation_outcomes(setting, placed, utility)
    if placed.chance is None or placed.first is None:
        return out
    return np.add.reduceat(out * placed.chance[:, None, None], placed.first)


def sure_profits(setting: Setting, placed: Allocations, i: int, aversion: float) -> Floats:
    """Return risk-averse bidder i's clicks and certainty equivalent per click, by profile."""
    served = allocation_outcomes(setting, placed, risk_neutral)[:, i]
    clicks = served[:, CLICKS]
    profit = served[:, UTILITY] / np.where(clicks > 0, clicks, 1)
    if placed.chance is None or placed.first is None:
        return np.column_stack((clicks, profit))
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.log(clicks * placed.chance) - aversion * profit
        clicks = np.add.reduceat(clicks * placed.chance, placed.first)
        sure = (np.log(clicks) - np.logaddexp.reduceat(terms, placed.first)) / aversion
    return np.column_stack((clicks, np.where(clicks > 0, sure, 0)))
