"""Play an outcome function at any size, by calling it only on the profiles that are asked about."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial

import numpy as np

from posauc.agg.lazy import LazyGame
from posauc.agg.placements import Allocations, outcomes_of, placed_by, sure_profits
from posauc.agg.scored import UTILITY
from posauc.agg.tabulated import TabulatedGame, Utility, risk_neutral, scales_of
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.settings.market import Query
from posauc.settings.setting import Setting

_CHUNK_ENTRIES = 200_000  # profiles x bidders


class CalledGame(LazyGame):
    """In this game, an outcome function runs the auction of each query among its members."""

    def __init__(
        self,
        setting: Setting,
        rules: Rules,
        auctions: Sequence[Query],
        increment: Decimal,
        utility: Utility,
    ) -> None:
        sizes = top_bids(setting, rules) + 1
        start, self.owner = offsets(sizes), np.arange(setting.bidders).repeat(sizes)
        TabulatedGame.__init__(
            self, setting, rules, start, np.arange(start[-1]) - start[self.owner]
        )
        self.auctions, self.increment, self.utility = auctions, increment, utility
        self.shares, self.slots = np.array([query.share for query in auctions]), setting.slots
        self._money = np.array([float(bid * increment) for bid in range(sizes.max())])
        self._set_scales()

    def _set_scales(self) -> None:
        """Estimate each bidder's largest payoff and loss from prices of 0 and of its top bid."""
        gain, loss, most_utility = np.zeros((3, self.setting.bidders))
        for _, share, members, setting in self.auctions:
            most_clicks = share * setting.slot_clicks().max(axis=1)
            for i, values, clicks in zip(members, setting.value, most_clicks, strict=True):
                best = self.utility(i, values.max(), np.zeros(1))[0]
                worst = self.utility(i, values.min(), 1.0 * self.bid[[self.start[i + 1] - 1]])[0]
                gain[i] += clicks * max(best, 0)
                loss[i] += clicks * max(-worst, 0)
                most_utility[i] = max(most_utility[i], abs(best), abs(worst))
        self._set_precision(self.utility, self.setting.value.max(axis=1), most_utility)
        self.scale, self.loss = scales_of(gain, loss), loss

    def _placed(self, query: Query, actions: Array) -> Allocations:
        profiles = self._money[actions[:, query.members]].tolist()
        return placed_by(query.setting, self.rules, profiles, self.increment)

    def _members_utility(self, query: Query, k: int, value: float, prices: Floats) -> Floats:
        return self.utility(query.members[k], value, prices)

    def served(self, actions: Array) -> Floats:
        shape = len(actions), len(self.auctions), self.setting.bidders, UTILITY + 1 + self.slots
        out = np.zeros(shape)
        if not len(actions):
            return out
        for k, query in enumerate(self.auctions):
            utility: Utility = risk_neutral
            if self.utility is not risk_neutral:
                utility = partial(self._members_utility, query)
            placed = self._placed(query, actions)
            out[:, k, query.members] = outcomes_of(query.setting, placed, utility)
            out[:, k, :, : UTILITY + 1] *= query.share
        return out

    def _kinds(self, played: Ints, actions: Ints) -> Ints:
        """Number the actions so that those with one number are sure to have the same outcome."""
        return actions

    def against(self, played: Ints, actions: Ints) -> Floats:
        _, firsts, kind = np.unique(self._kinds(played, actions), True, True)
        parts = []
        chunks = len(firsts) * len(played) // _CHUNK_ENTRIES + 1
        for chunk in np.array_split(actions[firsts], chunks):
            rows, movers = np.arange(len(chunk)), self.owner[chunk]
            profiles = np.tile(self.bid[played], (len(chunk), 1))
            profiles[rows, movers] = self.bid[chunk]
            parts.append(self.served(profiles)[rows, :, movers])
        return np.concatenate(parts)[kind].swapaxes(0, 1)

    def cost(self) -> float:
        highest = self.start[1:] - 1
        calls = len(np.unique(self._kinds(highest, np.arange(len(self.bid)))))
        return 3_000.0 * calls * self.setting.bidders * len(self.auctions) + 5e6

    def _certainty_equivalents(self, actions: Array, i: int) -> Floats:
        aversion = self.saturating[i]
        by_query = [
            sure_profits(x.setting, self._placed(x, actions), x.members.index(i), aversion)
            * (x.share, 1)
            for x in self.auctions
            if i in x.members
        ]
        clicks, profit = np.transpose(by_query)
        total = clicks.sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_sum = np.logaddexp.reduce(np.log(clicks) - aversion * profit, axis=1)
            sure = (np.log(total) - log_sum) / aversion
        return np.column_stack((total, np.where(total > 0, sure, 0)))


class CalledVcg(CalledGame):
    """Under VCG, a bid matters to its bidder only through its place among the top rivals."""

    @cached_property
    def _scores(self) -> Floats:
        """Return the scores by [query, action], and minus infinity for those that stay out."""
        quality = np.zeros((len(self.auctions), self.setting.bidders))
        for row, query in zip(quality, self.auctions, strict=True):
            row[query.members] = query.setting.quality
        scores = quality[:, self.owner] * self._money[self.bid]
        return np.where(scores > 0, scores, -np.inf)

    def _kinds(self, played: Ints, actions: Ints) -> Ints:
        kinds = self.owner[actions]
        for scores in self._scores:
            top, score = np.sort(scores[played])[-self.slots - 1 :], scores[actions]
            # A bid that comes near a tie is a kind by itself, so the function decides the tie.
            below = top.searchsorted(score * (1 - 1e-9) - 1e-11)
            is_near = below != top.searchsorted(score * (1 + 1e-9) + 1e-11, "right")
            place = np.where(is_near, len(top) + 1 + actions, below)
            kinds = np.unique(kinds * (place.max() + 1) + place, return_inverse=True)[1]
        return kinds


def called_game(
    setting: Setting, rules: Rules, queries: Sequence[Query], increment: Decimal, utility: Utility
) -> CalledGame:
    """Return the game of an outcome function, with fewer calls where it is VCG by scores."""
    kind = CalledVcg if rules.truthful and setting.slot_quality is None else CalledGame
    return kind(setting, rules, queries, increment, utility)
