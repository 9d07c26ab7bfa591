"""A game that lists the outcome of every profile."""

import math
from functools import cached_property

import numpy as np

from posauc.agg.configurations import Explorer, NodePayoffs
from posauc.agg.equal_payoffs import EqualPayoffs
from posauc.agg.general import GeneralGame
from posauc.agg.graph import SUM, WEIGHTED, ActionGraph
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame, action_type, scales_of
from posauc.agg.utilities import Utility
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Setting

MAX_PROFILES = 500_000


def check_profiles(sizes: list[int], what: str, limit: int = MAX_PROFILES) -> None:
    if (count := math.prod(sizes)) > limit:
        shown = f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
        raise PosaucError(
            f"{what} every profile of bids, and this market has {shown}; the limit is {limit:,}. "
            "Use a coarser increment, or fewer bidders"
        )


def outcomes_of(setting: Setting, position: Ints, price: Floats, utility: Utility) -> Floats:
    """[profile, bidder, column], from each one's position (-1 for none) and its price a click."""
    n, slots = setting.bidders, setting.slots
    out, shown = np.zeros((*position.shape, UTILITY + 1 + slots)), position >= 0
    for i in range(n):
        above = shown & (position < position[:, [i]])
        clicks = setting.quality[i] * setting.effect[position[:, i]] * shown[:, i]
        if setting.continuation is not None:
            clicks *= np.where(above, setting.continuation, 1).prod(axis=1)
        if setting.factor is not None:
            clicks *= setting.factor[i, above @ (1 << np.arange(n))]
        out[:, i, CLICKS], out[:, i, PAYMENT] = clicks, clicks * price[:, i]
        for slot, value in enumerate(setting.value[i].tolist()):
            rows = position[:, i] == slot
            out[rows, i, VALUE], out[rows, i, UTILITY + 1 + slot] = clicks[rows] * value, 1
            out[rows, i, UTILITY] = clicks[rows] * utility(i, value, price[rows, i])
    return out


class ProfileGame(TabulatedGame):
    """`position` and `price` are by [profile, bidder], with the last bidder's action moving
    fastest. `outcomes` has a column more.
    """

    def __init__(
        self,
        setting: Setting,
        rules: Rules,
        start: Ints,
        bid: Array,
        placed: tuple[Ints, Floats],
        utility: Utility,
    ) -> None:
        super().__init__(setting, rules, start, bid)
        self.position, self.price = placed
        self.sizes, self.outcomes = tuple(np.diff(start).tolist()), self._outcomes(utility)
        payoffs = self.outcomes[..., UTILITY]
        self.loss = -payoffs.min(axis=0).clip(None, 0)
        self.scale = scales_of(payoffs.max(axis=0), self.loss)
        clicks = self.outcomes[..., CLICKS]
        most_utility = np.abs(payoffs / np.where(clicks > 0, clicks, 1)).max(axis=0)
        self._set_precision(utility, setting.value.max(axis=1) - self.price.min(), most_utility)

    def _outcomes(self, utility: Utility) -> Floats:
        return outcomes_of(self.setting, self.position, self.price, utility)

    def _around(self, i: int, amounts: Array) -> Array:
        """[earlier bidders' profile, i's action, later bidders' profile, ...]"""
        return amounts.reshape(math.prod(self.sizes[:i]), self.sizes[i], -1, *amounts.shape[1:])

    def _numbers(self, actions: Array) -> Ints:
        return actions @ np.append(np.cumprod(self.sizes[:0:-1], dtype=np.int64)[::-1], 1)

    def _actions(self, numbers: Ints) -> Ints:
        strides = self._numbers(np.eye(len(self.sizes), dtype=np.int64))
        return numbers[:, None] // strides % self.sizes

    def served(self, actions: Array) -> Floats:
        return self.outcomes[self._numbers(actions), None]

    def by_action(self, profile: Floats) -> Floats:
        mixes, found = np.split(profile, self.start[1:-1]), []
        for i in range(len(mixes)):
            before, after = (np.ones(1), np.ones(1))
            for j, mix in enumerate(mixes):
                before = np.outer(before, mix).ravel() if j < i else before
                after = np.outer(after, mix).ravel() if j > i else after
            own = self._around(i, self.outcomes[:, i])[before > 0][:, :, after > 0]
            found.append(np.einsum("b,bact,c->at", before[before > 0], own, after[after > 0]))
        return np.concatenate(found)[None]

    def _certainty_equivalents(self, actions: Array, i: int) -> Floats:
        served = self.outcomes[self._numbers(actions), i]
        clicks, profit = served[:, CLICKS], served[:, VALUE] - served[:, PAYMENT]
        return np.column_stack((clicks, profit / np.where(clicks > 0, clicks, 1)))

    def _list_by_payoffs(self, budget: int, most: int) -> tuple[Array, int, bool]:
        content = np.ones(len(self.outcomes), bool)
        for i, slack_per_click in enumerate(self.slack):
            payoff = self._around(i, self.outcomes[:, i, UTILITY])
            clicks = self._around(i, self.outcomes[:, i, CLICKS])
            slack = slack_per_click * clicks + ROUNDING_SLACK * np.abs(payoff)
            content &= (payoff + slack >= (payoff - slack).max(axis=1, keepdims=True)).ravel()
        rows = self._actions(np.flatnonzero(content))
        return rows.astype(action_type(self.start)), len(content), True

    @cached_property
    def general(self) -> GeneralGame:
        """A function node for each bidder holds its action's number, and its rivals see that."""
        n, count = len(self.sizes), int(self.start[-1])
        owner = np.arange(n).repeat(self.sizes)
        arcs = [count + np.delete(np.arange(n), i) for i in owner]
        arcs += np.split(np.arange(count), self.start[1:-1])
        zeros, numbers = np.zeros(n, np.int64), np.arange(count) - self.start[owner]
        nodes = np.arange(count), offsets([*map(len, arcs)]), np.concatenate(arcs)
        graph = ActionGraph(self.start, *nodes, zeros + WEIGHTED + SUM, zeros, zeros, numbers[None])
        explorer, equal, tables = Explorer(graph), [*map(EqualPayoffs, self.scale.tolist())], []
        for action, i in enumerate(owner.tolist()):
            seen = explorer.configurations(action)
            rows = self._numbers(np.insert(seen, i, numbers[action], axis=1))
            tables.append(NodePayoffs(seen, equal[i](self.outcomes[rows, i, UTILITY]), {}))
        return GeneralGame(graph, tables, explorer)
