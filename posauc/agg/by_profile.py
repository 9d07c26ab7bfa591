"""A mechanism with only an outcome function is solved from a list of every profile's outcome."""

import math
from functools import cached_property

import numpy as np

from posauc.agg.graph import SUM, WEIGHTED, ActionGraph
from posauc.agg.placements import Allocations, outcomes_of, sure_profits
from posauc.agg.scored import CLICKS, UTILITY
from posauc.agg.tabulated import TabulatedGame, Utility, action_type, scales_of
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Setting

MAX_PROFILES = 500_000


def why_too_many(sizes: list[int], what: str, limit: int = MAX_PROFILES) -> str | None:
    """Return why a game has too many profiles, or None. `what` starts the message."""
    count = math.prod(sizes)
    if count <= limit:
        return None
    shown = f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
    return (
        f"{what} every profile of bids, and this market has {shown}; the limit is {limit:,}. "
        "Use a coarser increment, or fewer bidders"
    )


def check_profiles(sizes: list[int], what: str, limit: int = MAX_PROFILES) -> None:
    """Refuse a game with too many profiles."""
    reason = why_too_many(sizes, what, limit)
    if reason:
        raise PosaucError(reason)


def _joint(mixes: list[Floats]) -> Floats:
    """Return the probability of each profile of those independent mixed strategies."""
    joint: Floats = np.ones(1)
    for mix in mixes:
        joint = np.outer(joint, mix).ravel()
    return joint


class ProfileGame(TabulatedGame):
    """This game lists the allocation, or the lottery over allocations, of each profile.

    Profiles are numbered with the last bidder's action moving fastest.
    """

    def __init__(
        self,
        setting: Setting,
        rules: Rules,
        start: Ints,
        bid: Array,
        placed: Allocations,
        utility: Utility,
    ) -> None:
        super().__init__(setting, rules, start, bid)
        self.placed = placed
        self._sure_profits: dict[int, Floats] = {}
        self.sizes = tuple(np.diff(start).tolist())
        self.outcomes = self._outcomes(utility)
        payoffs = self.outcomes[..., UTILITY]
        self.loss = -payoffs.min(axis=0).clip(None, 0)
        self.scale = scales_of(payoffs.max(axis=0), self.loss)
        clicks = self.outcomes[..., CLICKS]
        most_utility = np.abs(payoffs / np.where(clicks > 0, clicks, 1)).max(axis=0)
        self._set_precision(utility, setting.value.max(axis=1) - placed.price.min(), most_utility)

    def _outcomes(self, utility: Utility) -> Floats:
        return outcomes_of(self.setting, self.placed, utility)

    def _around(self, i: int, amounts: Array) -> Array:
        """Reshape by [earlier bidders' profile, i's action, later bidders' profile, ...]."""
        return amounts.reshape(math.prod(self.sizes[:i]), self.sizes[i], -1, *amounts.shape[1:])

    def _numbers(self, actions: Array) -> Ints:
        """Return the number of the profile in each row of `actions`."""
        return actions @ np.append(np.cumprod(self.sizes[:0:-1], dtype=np.int64)[::-1], 1)

    def _actions(self, numbers: Ints) -> Ints:
        """Return the actions of the profile with each number."""
        strides = self._numbers(np.eye(len(self.sizes), dtype=np.int64))
        return numbers[:, None] // strides % self.sizes

    def served(self, actions: Array) -> Floats:
        return self.outcomes[self._numbers(actions), None]

    def by_action(self, profile: Floats) -> Floats:
        mixes = np.split(profile, self.start[1:-1])
        by_bidder = []
        for i in range(len(mixes)):
            before, after = _joint(mixes[:i]), _joint(mixes[i + 1 :])
            met = self._around(i, self.outcomes[:, i])[before > 0][:, :, after > 0]
            by_bidder.append(np.einsum("b,bact,c->at", before[before > 0], met, after[after > 0]))
        return np.concatenate(by_bidder)[None]

    def _certainty_equivalents(self, actions: Array, i: int) -> Floats:
        if i not in self._sure_profits:
            self._sure_profits[i] = sure_profits(self.setting, self.placed, i, self.saturating[i])
        return self._sure_profits[i][self._numbers(actions)]

    def _list_by_payoffs(self, budget: int, most: int) -> tuple[Array, int, bool]:
        is_equilibrium = np.ones(len(self.outcomes), bool)
        for i, slack_per_click in enumerate(self.slack):
            payoff = self._around(i, self.outcomes[:, i, UTILITY])
            clicks = self._around(i, self.outcomes[:, i, CLICKS])
            slack = slack_per_click * clicks + ROUNDING_SLACK * np.abs(payoff)
            is_equilibrium &= (
                payoff + slack >= (payoff - slack).max(axis=1, keepdims=True)
            ).ravel()
        rows = self._actions(np.flatnonzero(is_equilibrium))
        return rows.astype(action_type(self.start)), len(is_equilibrium), True

    @cached_property
    def graph(self) -> ActionGraph:
        """Return a graph with a node per bidder that holds its action's number, for its rivals."""
        n = len(self.sizes)
        actions = np.arange(self.start[-1])
        owner = np.arange(n).repeat(self.sizes)
        arcs = [len(actions) + np.delete(np.arange(n), i) for i in owner]
        arcs += np.split(actions, self.start[1:-1])
        return ActionGraph(
            start=self.start,
            node=actions,
            arc_start=offsets([*map(len, arcs)]),
            source=np.concatenate(arcs),
            kind=np.full(n, WEIGHTED + SUM),
            default=np.zeros(n, np.int64),
            weight_row=np.zeros(n, np.int64),
            weights=(actions - self.start[owner])[None],
        )

    def graph_payoffs(self, i: int, action: int, seen: Ints) -> Floats:
        profiles = np.insert(seen, i, action - self.start[i], axis=1)
        return self.outcomes[self._numbers(profiles), i, UTILITY]
