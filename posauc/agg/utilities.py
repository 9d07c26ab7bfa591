"""What a click is worth to a bidder, net of its price, in increments."""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from posauc.agg.own_functions import numbers
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError

# (bidder, value, prices), in increments -> what a click is worth to it
Utility = Callable[[int, float, Floats], Floats]

_WORST_EXPONENT = 300  # A greater loss would overflow, and nobody risks this one.


def risk_neutral(i: int, value: float, prices: Floats) -> Floats:
    return value - prices


class RiskAverse:
    """Constant absolute risk aversion, per increment. Below 0, a bidder seeks risk."""

    def __init__(self, aversions: Sequence[float]) -> None:
        self.aversions = np.array(aversions, float)

    def __call__(self, i: int, value: float, prices: Floats) -> Floats:
        aversion = self.aversions[i]
        if not aversion:
            return value - prices
        return -np.expm1(np.minimum(aversion * (prices - value), _WORST_EXPONENT)) / aversion


def _refuse_if_saturated(value: float, prices: list[float], utilities: Floats, unit: float) -> None:
    """Refuse a utility that changes with the price, but by no more than rounding does."""
    change = np.abs(np.diff(utilities))
    rounding = 4 * ROUNDING_SLACK * np.abs(utilities[1:])
    too_flat = (change > 0) & (change < rounding) & (np.diff(prices) > 1e-3 * unit)
    if too_flat.any():
        first = int(too_flat.argmax())
        raise PosaucError(
            f"at a value of {value:g}, the utility of the prices {prices[first]:g} and "
            f"{prices[first + 1]:g} agrees to 12 digits, so a gain cannot be told from rounding. "
            "Use a less curved utility, or risk_aversion, which has no such limit"
        )


def own_utility(function: Callable[[float, float], float], increment: Decimal) -> Utility:
    """Wrap a user's `function(value, price)`, which is in money, and call it once for each pair."""
    unit, known = float(increment), dict[tuple[float, bytes], Floats]()

    def utility(i: int, value: float, prices: Floats) -> Floats:
        distinct, places = np.unique(prices, return_inverse=True)
        key = (value, distinct.tobytes())
        if key not in known:
            worth, *asked = (float(f"{x * unit:.15g}") for x in (value, *distinct.tolist()))
            known[key] = numbers("the utility", function, [(worth, x) for x in asked]) / unit
            _refuse_if_saturated(worth, asked, known[key], unit)
        return known[key][places]

    return utility
