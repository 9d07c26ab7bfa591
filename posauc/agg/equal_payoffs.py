"""Make payoffs that are equal in the model equal as floats, for readers that compare exactly."""

import math

import numpy as np

from posauc.runtime.arrays import Floats

_SAME = 1e-12  # of the bidder's largest payoff, but at most 1e-9 of the payoff itself
_ROUNDING = 4e-15  # of the payoff, or of that largest one


class EqualPayoffs:
    """For one bidder. A payoff takes the value of any earlier one that only rounding parts it from.

    Rounding to some digits would not do: two such payoffs can lie on either side of a half.
    """

    def __init__(self, scale: float) -> None:
        self.scale, self.known = scale, np.zeros(1)

    def _slack(self, values: Floats) -> Floats:
        same = np.minimum(_SAME * self.scale, 1e-9 * np.abs(values))
        return same + _ROUNDING * (self.scale + np.abs(values))

    def _nearest(self, values: Floats) -> Floats:
        return self.known[np.searchsorted((self.known[1:] + self.known[:-1]) / 2, values)]

    def __call__(self, payoffs: Floats) -> Floats:
        new = np.unique(payoffs)
        new = new[np.abs(new - self._nearest(new)) > self._slack(new)]
        new = new[np.diff(new, prepend=-np.inf) > self._slack(new)]
        short = new.round(11 - math.floor(math.log10(self.scale)))
        is_close = np.abs(short - new) <= _ROUNDING * (self.scale + np.abs(new))
        self.known = np.union1d(self.known, np.where(is_close, short, new))
        return self._nearest(payoffs) + 0.0
