"""Games of which solvers may assume nothing: a user's mechanism, or bidders that mind risk."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from posauc.agg import scored
from posauc.agg.auction import tie_chances
from posauc.agg.general import GeneralGame
from posauc.agg.scored import CLICKS, UTILITY, ScoreTables
from posauc.agg.scored_graph import scored_graph_game
from posauc.agg.utilities import RiskAverse, Utility, risk_neutral
from posauc.auctions.arrays import ROUNDING_SLACK, slack_per_click
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets, set_sizes
from posauc.settings.setting import Setting

_CHUNK_ROWS = 1 << 15
# Past this product of risk aversion and profit, one increment moves a utility by under 1e-4 of it.
_SATURATED = 8.0


def action_type(start: Ints) -> type:
    """Return the smallest type that a list of equilibria uses for action numbers."""
    return np.uint16 if np.diff(start).max() <= 1 << 16 else np.uint32


def scales_of(gain: Floats, loss: Floats) -> Floats:
    """Each bidder's largest payoff; if none is positive, its largest loss; failing that, 1."""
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
    shares = np.ones(1)  # [query]: of the searches

    def __init__(self, setting: Setting, rules: Rules, start: Ints, bid: Array) -> None:
        self.setting, self.rules, self.start, self.bid = setting, rules, start, bid

    def served(self, actions: Array) -> Floats:
        """[profile, query, bidder, column], from rows of each bidder's own action numbers."""
        raise NotImplementedError

    def by_action(self, profile: Floats) -> Floats:
        """[query, action, column], against the others' part of `profile`."""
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
        """Up to about `most` pure equilibria, the work done, and whether they are all."""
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
    def general(self) -> GeneralGame:
        """As an action graph."""
        raise NotImplementedError

    def utilities(self, profile: Floats) -> Floats:
        return self.by_action(profile)[..., UTILITY].sum(axis=0)

    def expected(self, profile: Floats) -> Floats:
        """[query, bidder, column]"""
        return np.add.reduceat(self.by_action(profile) * profile[:, None], self.start[:-1], axis=1)


class Priced(NamedTuple):
    """One query's auction, with its share of the searches."""

    setting: Setting
    level: Ints  # [action]
    price: Floats  # [action, next level, position]
    share: float = 1.0


class ScoredGame(TabulatedGame):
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
        n, slots = setting.bidders, queries[0].price.shape[2]
        levels = max(own.price.shape[1] for own in queries)
        level = np.array([q.level for q in queries])
        price, worth = np.zeros((2, len(queries), start[-1], levels, slots))
        value = np.array([own.setting.position_values()[:, :slots] for own in queries])
        clicks = np.array([own.share * own.setting.clicks() for own in queries])
        gain, loss = np.zeros((2, len(queries), n))
        most_utility = np.zeros(n)
        for k, own in enumerate(queries):
            price[k, :, : own.price.shape[1]] = own.price
            possible = (np.arange(levels) <= own.level[:, None]) & (own.level[:, None] > 0)
            for i, position in np.ndindex(n, slots):
                rows, met = slice(*start[i : i + 2]), possible[start[i] : start[i + 1]]
                found = utility(i, value[k, i, position], price[k, rows, :, position][met])
                worth[k, rows, :, position][met] = found
                most = clicks[k, i, set_sizes(n) == position].max()
                gain[k, i] = max(gain[k, i], most * found.max(initial=0))
                loss[k, i] = max(loss[k, i], -most * found.min(initial=0))
                most_utility[i] = max(most_utility[i], np.abs(found).max(initial=0))
        self._set_precision(utility, value.max(axis=(0, 2)) - price.min(), most_utility)
        self.loss, self.shares = loss.sum(axis=0), np.array([own.share for own in queries])
        self.scale, self.queries = scales_of(gain.sum(axis=0), self.loss), queries
        self.tables = ScoreTables(
            start,
            self.scale,
            self.slack,
            level,
            price,
            worth,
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
        sweep, finished, found = scored.new_sweep(self.tables), False, list[Array]()
        room = min(_CHUNK_ROWS, most - 1) + len(sweep.payoff[0])
        rows: Array = np.empty((room, len(self.scale)), action_type(self.start))
        while not finished and sweep.work[0] < budget and sum(map(len, found)) < most:
            written, finished = scored.sweep_on(self.tables, sweep, budget, rows)
            found.append(rows[:written].copy())
        return np.concatenate(found), int(sweep.work[0]), finished

    @cached_property
    def general(self) -> GeneralGame:
        return scored_graph_game(self.tables, self.setting.has_externalities)
