"""Condition a general game's payoffs for floating point, without changing its equilibria.

1. Payoffs that are equal in the model, but were rounded differently, are made equal.
2. Each player's payoffs are counted from a typical one, in a unit that a few huge ones do not move.
3. Strictly dominated actions with huge payoffs are set aside, since no equilibrium plays them.
"""

import math
from fractions import Fraction

import numpy as np

from posauc.agg.graph import NodePayoffs, Reach, distinct_rows
from posauc.runtime.arrays import Array, Floats, Ints

_HUGE = 1000  # times the width of the typical payoffs
_NOISE = 2e-15  # relative: two floats this close are one number, rounded differently
_DOMINANCE_WORK = 20_000_000


def typical_width(payoffs: Floats, parts: int = 2) -> float:
    """Return the narrowest range that holds 1 / `parts` of the distinct payoffs, or 0."""
    values = np.unique(payoffs)
    values = values[np.append(True, np.diff(values) > _NOISE * np.abs(values[1:]))]
    held = max(len(values) // parts, 1)
    return float((values[held:] - values[:-held]).min()) if len(values) > 1 else 0.0


def unit_of(payoffs: Floats) -> float:
    """Return the unit of a player's tolerances: its payoffs' range, unless outliers set that."""
    return min(float(np.ptp(payoffs)), 100 * typical_width(payoffs)) or 1.0


def _safest(by_action: list[Floats]) -> Floats:
    """Return the payoffs of the action whose worst payoff is the best."""
    return max(by_action, key=np.min)


def _middle(payoffs: Floats) -> float:
    """Return the lower median, which is one of the payoffs."""
    return float(np.sort(payoffs)[(len(payoffs) - 1) // 2])


def _less_exactly(table: NodePayoffs, origin: float) -> Floats:
    """Subtract from the payoffs as typed, whose last digits a large constant pushes off a float."""
    zero = Fraction(repr(origin))
    values, place = np.unique(table.payoffs, return_inverse=True)
    payoffs = np.array([float(Fraction(repr(value)) - zero) for value in values.tolist()])[place]
    for row, text in table.exact.items():
        payoffs[row] = float(Fraction(text) - zero)
    return payoffs


def centred(tables: list[NodePayoffs]) -> list[Floats]:
    """Return one player's payoffs, by action, less the median of its safest action."""
    payoffs = [table.payoffs for table in tables]
    origin = _middle(_safest(payoffs))
    if abs(origin) > 10 * typical_width(np.concatenate(payoffs)):
        payoffs = [_less_exactly(table, origin) for table in tables]
        origin = _middle(_safest(payoffs))
    return [column - origin for column in payoffs]


class _Dominance:
    """This tests for strict dominance among the `live` actions, within a budget of work."""

    def __init__(self, start: Ints, reaches: dict[int, Reach], payoffs: list[Floats]) -> None:
        self.start, self.reaches, self.payoffs = start, reaches, payoffs
        self.live, self.work = np.ones(len(payoffs), bool), 0

    def _beats(self, i: int, better: int, worse: int) -> bool:
        """Return whether `better` pays more than `worse` against every live profile.

        It follows the pairs of configurations that the two can meet together, one rival at a time.
        """
        pairs = np.zeros((1, 2), np.int64)
        layers = zip(self.reaches[better].layers, self.reaches[worse].layers, strict=True)
        for k, both in enumerate(layers):
            rival = k + (k >= i)
            live = self.live[self.start[rival] : self.start[rival + 1]]
            self.work += 1000 + len(pairs) * len(live)
            if self.work > _DOMINANCE_WORK:
                return False
            moved = [
                layer.move[pairs[:, side]][:, layer.kind[live]].ravel()
                for side, layer in enumerate(both)
            ]
            pairs = distinct_rows(np.column_stack(moved))[0]
        return bool((self.payoffs[better][pairs[:, 0]] > self.payoffs[worse][pairs[:, 1]]).all())

    def holds_over(self, i: int, action: int) -> bool:
        """Return whether another live action of player i strictly dominates that one."""
        live_actions = self.start[i] + np.flatnonzero(self.live[self.start[i] : self.start[i + 1]])
        others = [other for other in live_actions.tolist() if other != action]
        highest = self.payoffs[action].max()
        return any(self.payoffs[other].min() > highest for other in others) or any(
            self.work <= _DOMINANCE_WORK and self._beats(i, other, action) for other in others
        )


def _extreme_actions(by_action: list[Floats]) -> list[int]:
    """Return those of one player's actions whose payoffs are far outside the typical ones."""
    safest = _safest(by_action)
    every_payoff = np.concatenate(by_action)
    # With several rivals, most profiles can hold one of their huge payoffs.
    widths = [typical_width(safest, 8), typical_width(every_payoff, 8)]
    limit = _HUGE * min(filter(None, widths), default=0.0)
    # Where one action alone pays anything ordinary, the widths are those of the penalties.
    only_penalties = len(np.unique(safest)) == 1 and np.ptp(every_payoff) > 0
    return [
        action
        for action, payoffs in enumerate(by_action)
        if np.abs(payoffs).max() > limit or (only_penalties and payoffs.max() < safest.min())
    ]


def playable(start: Ints, reaches: dict[int, Reach], payoffs: list[Floats]) -> Array:
    """Return whether solvers should see each action, given its centred payoffs."""
    suspects = [
        (i, start[i] + action)
        for i in range(len(start) - 1)
        for action in _extreme_actions(payoffs[start[i] : start[i + 1]])
    ]
    dominance = _Dominance(start, reaches, payoffs)
    changed = True
    while changed:
        changed = False
        for i, action in suspects:
            if dominance.live[action] and dominance.holds_over(i, action):
                dominance.live[action] = False
                changed = True
    return dominance.live


_SAME = 1e-12  # of the bidder's largest payoff, but at most 1e-9 of the payoff itself
_ROUNDING = 4e-15  # of the payoff, or of that largest one


class EqualPayoffs:
    """This gives a bidder's payoff the value of any earlier one that differs only by rounding.

    Readers such as Gambit compare payoffs exactly. Rounding to some digits would not do, since two
    such payoffs can lie on either side of a half.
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
