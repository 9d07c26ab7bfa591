"""A tabulated game has every payoff in a table, so that solvers need assume nothing about it.

It serves a user's mechanism, broad match, and bidders whose utility is not value less price.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from posauc.agg import scored
from posauc.agg.auction import tie_chances
from posauc.agg.encoders import EncodedGame, score_graph, score_payoffs
from posauc.agg.general import GeneralGame, general_game
from posauc.agg.graph import ActionGraph
from posauc.agg.own_functions import numbers
from posauc.agg.scored import CLICKS, UTILITY, ScoreTables
from posauc.auctions.arrays import ROUNDING_SLACK, slack_per_click
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets, set_sizes
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Setting

_CHUNK_ROWS = 1 << 15
# Past this product of risk aversion and profit, one increment moves a utility by under 1e-4 of it.
_SATURATED = 8.0


# (bidder, value, prices), in increments -> what a click is worth to it
Utility = Callable[[int, float, Floats], Floats]

WORST_EXPONENT = 300  # A greater loss would overflow, and nobody risks this one.


def risk_neutral(i: int, value: float, prices: Floats) -> Floats:
    return value - prices


class RiskAverse:
    """This utility has constant absolute risk aversion per increment. Below 0, it seeks risk."""

    def __init__(self, aversions: Sequence[float]) -> None:
        self.aversions = np.array(aversions, float)

    def __call__(self, i: int, value: float, prices: Floats) -> Floats:
        aversion = self.aversions[i]
        if not aversion:
            return value - prices
        return -np.expm1(np.minimum(aversion * (prices - value), WORST_EXPONENT)) / aversion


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


class UserUtility:
    """This wraps a user's `function(value, price)`, which is in money."""

    def __init__(self, function: Callable[[float, float], float], increment: Decimal) -> None:
        self.function, self.unit = function, float(increment)
        self.compiled: Any = None  # kept here by whoever compiles it
        self._known: dict[tuple[float, bytes], Floats] = {}

    def __call__(self, i: int, value: float, prices: Floats) -> Floats:
        distinct, places = np.unique(prices, return_inverse=True)
        key = (value, distinct.tobytes())
        if key not in self._known:
            worth, *asked = (float(f"{x * self.unit:.15g}") for x in (value, *distinct.tolist()))
            utilities = numbers("the utility", self.function, [(worth, x) for x in asked])
            _refuse_if_saturated(worth, asked, utilities, self.unit)
            self._known[key] = utilities / self.unit
        return self._known[key][places]


def action_type(start: Ints) -> type:
    """Return the smallest type that a list of equilibria uses for action numbers."""
    return np.uint16 if np.diff(start).max() <= 1 << 16 else np.uint32


def scales_of(gain: Floats, loss: Floats) -> Floats:
    """Return each bidder's largest payoff; if none is positive, its largest loss; or else 1."""
    return np.where(gain > 0, gain, np.where(loss > 0, loss, 1.0))


class TabulatedGame:
    """Bidder i owns the actions from `start[i]` up to `start[i + 1]`, and `bid` is by action.

    Outcomes have the columns of `posauc.agg.scored`: value, clicks, payment and utility, and then
    the chance of each position.
    """

    large, small = False, True
    scale: Floats
    loss: Floats  # [bidder]: the most that it can lose
    slack: Floats  # [bidder]: the rounding that each click may carry
    saturating: dict[int, float]  # the risk aversion of each bidder whose utility levels off
    # This returns the same game as a `LazyGame`, where its functions are at hand.
    make_lazy: Callable[[], Any] | None = None
    shares = np.ones(1)  # [query]: of the searches

    def __init__(self, setting: Setting, rules: Rules, start: Ints, bid: Array) -> None:
        self.setting, self.rules, self.start, self.bid = setting, rules, start, bid

    def served(self, actions: Array) -> Floats:
        """Return outcomes by [profile, query, bidder, column], with actions numbered from 0."""
        raise NotImplementedError

    def by_action(self, profile: Floats) -> Floats:
        """Return outcomes by [query, action, column], against the rivals' part of `profile`."""
        raise NotImplementedError

    def _list_by_payoffs(self, budget: int, most: int) -> tuple[Array, int, bool]:
        """Do the work of `list_pure`, but for the gains that saturation hides."""
        raise NotImplementedError

    def _certainty_equivalents(self, actions: Array, i: int) -> Floats:
        """Return i's clicks and its certainty equivalent per click, for each row of `actions`."""
        raise NotImplementedError

    def _set_precision(self, utility: Utility, most_profit: Floats, most_utility: Floats) -> None:
        """Set `slack` and `saturating`, from each bidder's greatest amounts per click."""
        self.slack, self.saturating = slack_per_click(self.setting.value), {}
        if utility is not risk_neutral:  # A utility may have a much smaller unit than money.
            self.slack = np.minimum(self.slack, ROUNDING_SLACK * most_utility)
        if isinstance(utility, RiskAverse):
            for i in np.flatnonzero(utility.aversions * most_profit > _SATURATED).tolist():
                self.saturating[i] = utility.aversions[i]

    def better_at_same_clicks(self, actions: Array, i: int) -> Ints:
        """Return for each row i's best action among those with the same clicks, or else its own.

        Two saturated utilities are one float, but their certainty equivalents still differ.
        """
        count = self.start[i + 1] - self.start[i]
        tried = actions.astype(np.int64).repeat(count, axis=0)
        tried[:, i] = np.tile(np.arange(count), len(actions))
        clicks, sure = self._certainty_equivalents(tried, i).T.reshape(2, -1, count)
        played = np.arange(len(actions)), actions[:, i]
        same_clicks = np.abs(clicks - clicks[played][:, None]) <= ROUNDING_SLACK * clicks
        sure = np.where(same_clicks, sure, -np.inf)
        best = sure >= sure.max(axis=1, keepdims=True) - 2 * slack_per_click(self.setting.value)[i]
        return np.where(best[played], actions[:, i], best.argmax(axis=1))

    def list_pure(self, budget: int, most: int) -> tuple[Array, int, bool]:
        """Return up to about `most` pure equilibria, the work done, and whether that is all."""
        rows, work, finished = self._list_by_payoffs(budget, most)
        for i in self.saturating:
            tried = len(rows) * (self.start[i + 1] - self.start[i])
            chunks = np.array_split(rows, min(len(rows), tried // _CHUNK_ROWS) + 1)
            kept = [part[self.better_at_same_clicks(part, i) == part[:, i]] for part in chunks]
            rows = np.concatenate(kept)
        return rows, work, finished

    def payoffs_and_slack(self, profile: Floats) -> tuple[Floats, Floats]:
        """Return each action's payoff against `profile`, and the rounding that it may carry."""
        payoff, clicks = self.by_action(profile).sum(axis=0)[:, [UTILITY, CLICKS]].T
        slack = clicks * self.slack.repeat(np.diff(self.start))
        return payoff, slack + ROUNDING_SLACK * np.abs(payoff)

    @cached_property
    def graph(self) -> ActionGraph:
        """Return the action graph. A reader of stored games sets it instead."""
        raise NotImplementedError

    def graph_payoffs(self, i: int, action: int, seen: Ints) -> Floats:
        """Return the payoff of bidder i's action in each configuration of its node."""
        raise NotImplementedError

    @cached_property
    def general(self) -> GeneralGame:
        """Return the same game as a general action-graph game."""
        return general_game(EncodedGame(self.graph, self.graph_payoffs, self.scale))

    def utilities(self, profile: Floats) -> Floats:
        """Return each action's expected utility against `profile`."""
        return self.by_action(profile)[..., UTILITY].sum(axis=0)

    def expected(self, profile: Floats) -> Floats:
        """Return the expected outcomes of `profile`, by [query, bidder, column]."""
        return np.add.reduceat(self.by_action(profile) * profile[:, None], self.start[:-1], axis=1)


class Priced(NamedTuple):
    """This holds one query's auction, with its share of the searches."""

    setting: Setting
    level: Ints  # [action]
    price: Floats  # [action, next level, position]
    share: float = 1.0


class ScoredGame(TabulatedGame):
    """This game ranks ads by a score, and prices each by its bid, the next score and its slot."""

    def __init__(
        self,
        setting: Setting,
        rules: Rules,
        start: Ints,
        bid: Array,
        queries: Sequence[Priced],
        utility: Utility,
    ) -> None:
        super().__init__(setting, rules, start, bid)
        n = setting.bidders
        slots = queries[0].price.shape[2]
        levels = max(query.price.shape[1] for query in queries)
        value = np.array([query.setting.position_values()[:, :slots] for query in queries])
        clicks = np.array([query.share * query.setting.clicks() for query in queries])
        price, click_utility = np.zeros((2, len(queries), start[-1], levels, slots))
        gain, loss = np.zeros((2, len(queries), n))
        most_utility = np.zeros(n)
        for k, query in enumerate(queries):
            price[k, :, : query.price.shape[1]] = query.price
            can_follow = (np.arange(levels) <= query.level[:, None]) & (query.level[:, None] > 0)
            for i, position in np.ndindex(n, slots):
                rows = slice(start[i], start[i + 1])
                prices_met = price[k, rows, :, position][can_follow[rows]]
                utilities = utility(i, value[k, i, position], prices_met)
                click_utility[k, rows, :, position][can_follow[rows]] = utilities
                most_clicks = clicks[k, i, set_sizes(n) == position].max()
                gain[k, i] = max(gain[k, i], most_clicks * utilities.max(initial=0))
                loss[k, i] = max(loss[k, i], -most_clicks * utilities.min(initial=0))
                most_utility[i] = max(most_utility[i], np.abs(utilities).max(initial=0))
        self._set_precision(utility, value.max(axis=(0, 2)) - price.min(), most_utility)
        self.queries = queries
        self.shares = np.array([query.share for query in queries])
        self.loss = loss.sum(axis=0)
        self.scale = scales_of(gain.sum(axis=0), self.loss)
        self.tables = ScoreTables(
            start,
            self.scale,
            self.slack,
            np.array([query.level for query in queries]),
            price,
            click_utility,
            value,
            clicks,
            set_sizes(n),
            tie_chances(n),
        )
        self._columns = UTILITY + 1 + slots

    def served(self, actions: Array) -> Floats:
        out = np.zeros((len(actions), len(self.queries), len(self.scale), self._columns))
        scored.serve_profiles(self.tables, np.ascontiguousarray(actions + self.start[:-1]), out)
        return out

    def by_action(self, profile: Floats) -> Floats:
        played = np.flatnonzero(profile)
        out = np.zeros((len(self.queries), len(profile), self._columns))
        supports = offsets(np.add.reduceat(profile != 0, self.start[:-1], dtype=np.int64))
        scored.serve_actions(self.tables, played, supports, np.array(profile, float), out)
        return out

    def _certainty_equivalents(self, actions: Array, i: int) -> Floats:
        profiles, out = np.ascontiguousarray(actions + self.start[:-1]), np.empty((len(actions), 2))
        scored.certainty_equivalents(self.tables, profiles, i, self.saturating[i], out)
        return out

    def _list_by_payoffs(self, budget: int, most: int) -> tuple[Array, int, bool]:
        sweep = scored.new_sweep(self.tables)
        room = min(_CHUNK_ROWS, most - 1) + len(sweep.payoff[0])
        rows: Array = np.empty((room, len(self.scale)), action_type(self.start))
        chunks: list[Array] = []
        finished = False
        while not finished and sweep.work[0] < budget and sum(map(len, chunks)) < most:
            written, finished = scored.sweep_on(self.tables, sweep, budget, rows)
            chunks.append(rows[:written].copy())
        return np.concatenate(chunks), int(sweep.work[0]), finished

    @cached_property
    def graph(self) -> ActionGraph:
        return score_graph(self.tables, self.setting.has_externalities)

    def graph_payoffs(self, i: int, action: int, seen: Ints) -> Floats:
        return score_payoffs(self.tables, self.setting.has_externalities, i, action, seen)
