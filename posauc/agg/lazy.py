"""Describe an auction by score and price without a table of its prices.

At real size such a table would have some 10^8 entries. Bids are ranked into levels once, and a
price is computed only when it is needed: by a user's function, compiled if it is needed often, or
from a built-in auction's second prices. That is enough for the outcome of any pure profile.
"""

import itertools
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from posauc.agg.auction import AuctionGame, at
from posauc.agg.compiled import call_at, compile_function
from posauc.agg.own_functions import numbers
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame, Utility, risk_neutral, scales_of
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.runtime.jit import inlined, kernel
from posauc.settings.setting import Setting

_SAME_SCORE = 1e-12  # Scores within this share tie, so that 3 x 0.1 ties with 1 x 0.3.
_WORTH_COMPILING = 500_000  # calls, which take Python about as long as compiling does
_TRIALS = 200
MAX_SECOND_PRICES = 50_000_000


class PriceRule(NamedTuple):
    """Prices for kernels: the function at `address` or, if that is 0, the table `second_price`."""

    address: int
    increment: float  # in money, which the function works in
    money: Floats  # [action]: its bid
    quality: Floats  # [action]
    score: Floats  # [level]
    owner: Ints  # [action]
    bid: Ints  # [action]
    second_price: Ints  # [bidder, next level]
    own_from: Ints  # [action]: the next level from which it pays its own bid instead


@inlined
def price_of(rule: PriceRule, action: int, next_level: int, position: int) -> float:
    """Return the price per click, in increments. In a tie, the next level is the action's own."""
    if rule.address:
        bid, quality = rule.money[at(action)], rule.quality[at(action)]
        below = rule.score[at(next_level)]
        return call_at(rule.address, bid, quality, below, position + 1) / rule.increment
    if next_level >= rule.own_from[at(action)]:
        return float(rule.bid[at(action)])
    return float(rule.second_price[at(rule.owner[at(action)]), at(next_level)])


@kernel
def _fill_prices(rule: PriceRule, cases: Ints, prices: Floats) -> None:
    for k in range(len(prices)):
        prices[k] = price_of(rule, cases[0, k], cases[1, k], cases[2, k])


class RankedBids:
    """One auction's bids, ranked into levels, with a way to price them.

    Bidder i owns the actions from `start[i]` up to `start[i + 1]`, and `bid` is in increments.
    `cause` starts a refusal, and names what the user chose.
    """

    def __init__(self, setting: Setting, rules: Rules, increment: Decimal, cause: str = "") -> None:
        self.setting, self.name = setting, rules.mechanism
        self.slots = min(setting.slots, setting.bidders)
        self._calls = 0
        mechanism = rules.definition
        self.function = mechanism.price if isinstance(mechanism, Mechanism) else None
        if isinstance(mechanism, Mechanism):
            self._rank_by(mechanism, top_bids(setting, rules) + 1, increment)
            return
        auction = AuctionGame(setting, rules)
        if setting.bidders * int(auction.start[-1]) > MAX_SECOND_PRICES:
            raise PosaucError(
                f"{cause}bidders x all bids can be at most "
                f"{MAX_SECOND_PRICES:,}, and this market has "
                f"{setting.bidders * int(auction.start[-1]):,}; use a coarser increment, or leave "
                "out the weakest bidders"
            )
        self.table = auction.prices
        self.start, self.bid, self.level, second_price, own_from = self.table
        self.levels, none = second_price.shape[1], np.zeros(0)
        own_from = np.minimum(own_from, self.level)
        self._rule = PriceRule(
            0, 1.0, none, none, none, self.owner, self.bid, second_price, own_from
        )

    def _rank_by(self, mechanism: Mechanism, sizes: Ints, increment: Decimal) -> None:
        """Make each distinct score of a bid above 0 a level."""
        assert mechanism.score
        self.start = offsets(sizes)
        self.bid = np.arange(self.start[-1]) - self.start[self.owner]
        money = np.array([float(bid * increment) for bid in range(sizes.max())])[self.bid]
        quality = self.setting.quality[self.owner].astype(float)
        bidding = np.flatnonzero(self.bid)
        ads = [*zip(money[bidding].tolist(), quality[bidding].tolist(), strict=True)]
        scores = numbers(f"the score of {self.name}", mechanism.score, ads)
        distinct = np.unique(scores)
        distinct = distinct[np.diff(distinct, prepend=-np.inf) > _SAME_SCORE * np.abs(distinct)]
        self.level = np.zeros(len(self.bid), np.int64)
        self.level[bidding] = distinct.searchsorted(scores, "right")
        self.levels = len(distinct) + 1
        no_table = np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
        score = np.append(0.0, distinct)
        self._rule = PriceRule(
            0, float(increment), money, quality, score, self.owner, self.bid, *no_table
        )

    @cached_property
    def owner(self) -> Ints:
        return np.arange(self.setting.bidders).repeat(np.diff(self.start))

    def _arguments(self, cases: Ints) -> list[tuple[Any, ...]]:
        rule, (action, next_level, position) = self._rule, cases
        columns = rule.money[action], rule.quality[action], rule.score[next_level], position + 1
        return [*zip(*(column.tolist() for column in columns), strict=True)]

    @cached_property
    def rule(self) -> PriceRule | None:
        """Return the prices for kernels, or None if the user's function does not compile."""
        if not self.function:
            return self._rule
        rng = np.random.default_rng(0)
        actions = rng.choice(np.flatnonzero(self.level), _TRIALS)
        cases = (
            actions,
            rng.integers(self.level[actions] + 1),
            rng.integers(self.slots, size=_TRIALS),
        )
        self._compiled = compile_function(self.function, self._arguments(np.array(cases)))
        return self._rule._replace(address=self._compiled.address) if self._compiled else None

    def prices(self, actions: Array, next_levels: Array, positions: Array) -> Floats:
        """Return the price per click of each case, in increments."""
        cases = np.array((actions, next_levels, positions), np.int64)
        self._calls += len(actions)
        if not self.function or (self._calls > _WORTH_COMPILING and self.rule):
            prices = np.empty(len(actions))
            assert self.rule
            _fill_prices(self.rule, cases, prices)
            if np.isfinite(prices).all():  # Otherwise Python says what went wrong.
                return prices
        assert self.function
        answers = numbers(f"the price of {self.name}", self.function, self._arguments(cases))
        return answers / self._rule.increment


class LazyQuery(NamedTuple):
    """One query's auction, seen from the whole game. Bidders who do not match it stay out."""

    ranking: RankedBids
    setting: Setting  # with all the game's bidders
    action: Ints  # [the game's action]: the ranking's action
    level: Ints  # [the game's action]
    share: float = 1.0


class LazyGame(TabulatedGame):
    """This game gives the outcome of a pure profile, and of every deviation, at any size."""

    large, small = True, False
    why_no_table = ""  # This refuses whatever needs a table of the game.

    def __init__(
        self,
        setting: Setting,
        rules: Rules,
        start: Ints,
        bid: Array,
        queries: Sequence[LazyQuery],
        utility: Utility,
    ) -> None:
        super().__init__(setting, rules, start, bid)
        self.queries, self.utility = queries, utility
        self.shares = np.array([query.share for query in queries])
        self.slots = min(setting.slots, setting.bidders)
        self.owner = np.arange(setting.bidders).repeat(np.diff(start))
        self.make_lazy = lambda: self
        self._set_scales()

    def _per_click(
        self, query: LazyQuery, actions: Ints, next_levels: Ints, positions: Ints
    ) -> Floats:
        """Return the columns VALUE, CLICKS, PAYMENT and UTILITY of one click in each case."""
        owner, columns = self.owner[actions], np.ones((len(actions), UTILITY + 1))
        columns[:, VALUE] = query.setting.value[owner, positions]
        columns[:, PAYMENT] = query.ranking.prices(query.action[actions], next_levels, positions)
        if self.utility is risk_neutral:
            columns[:, UTILITY] = columns[:, VALUE] - columns[:, PAYMENT]
            return columns
        place = owner * self.slots + positions
        order = np.argsort(place, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1)[: len(order)]:
            value, prices = columns[rows[0], VALUE], columns[rows, PAYMENT]
            columns[rows, UTILITY] = self.utility(owner[rows[0]], value, prices)
        return columns

    def _in_each_slot(self, query: LazyQuery, actions: Ints, next_levels: Ints) -> Floats:
        """Return `_per_click` by [action, position, column]."""
        slots = query.ranking.slots
        positions = np.tile(np.arange(slots), len(actions))
        columns = self._per_click(
            query, actions.repeat(slots), next_levels.repeat(slots), positions
        )
        return columns.reshape(len(actions), slots, UTILITY + 1)

    def _set_scales(self) -> None:
        """Estimate each bidder's largest payoff and loss from the ends of its prices."""
        gain, loss, most_profit, most_utility = np.zeros((4, self.setting.bidders))
        for query in self.queries:
            bidding = np.flatnonzero(query.level)
            ends = np.flatnonzero(np.diff(self.owner[bidding], prepend=-1, append=-1))
            lowest, highest = bidding[ends[:-1]], bidding[ends[1:] - 1]
            owner = self.owner[lowest]
            cheapest = self._in_each_slot(query, lowest, 0 * lowest)
            dearest = self._in_each_slot(query, highest, query.level[highest])[..., UTILITY]
            clicks = query.share * query.setting.slot_clicks()[owner, : query.ranking.slots]
            gain[owner] += (clicks * cheapest[..., UTILITY]).max(axis=1).clip(0)
            loss[owner] += (-clicks * dearest).max(axis=1).clip(0)
            profit = cheapest[..., VALUE] - cheapest[..., PAYMENT]
            np.maximum.at(most_profit, owner, profit.max(axis=1))
            utilities = np.hstack((cheapest[..., UTILITY], dearest))
            np.maximum.at(most_utility, owner, np.abs(utilities).max(axis=1))
        self._set_precision(self.utility, most_profit, most_utility)
        self.scale, self.loss = scales_of(gain, loss), loss

    def _outcomes(
        self, query: LazyQuery, played: Ints, actions: Ints
    ) -> tuple[Ints, Floats, Floats]:
        """List where each action can land: its row and position, the chance, and the amounts."""
        level, setting, slots = query.level[actions], query.setting, query.ranking.slots
        # Only the top few rivals can be above a bid that gets a slot, tie with it, or price it.
        ranked = np.sort(query.level[played])[::-1]
        rivals = np.flatnonzero(query.level[played] >= max(ranked[: slots + 2][-1], 1))
        theirs = np.where(rivals == self.owner[actions, None], 0, query.level[played[rivals]])
        above, tied = theirs > level[:, None], theirs == level[:, None]
        below = np.where(theirs < level[:, None], theirs, 0).max(axis=1, initial=0)
        first, ties = above.sum(axis=1), tied.sum(axis=1)
        ahead = np.arange(slots) - first[:, None]  # the tied rivals that come out above
        rows, positions = np.nonzero((ahead >= 0) & (ahead <= ties[:, None]) & (level[:, None] > 0))
        ahead, chance = ahead[rows, positions], 1 / (ties[rows] + 1)
        clicks = query.share * chance * setting.slot_clicks()[self.owner[actions[rows]], positions]
        if setting.continuation is not None:
            passing = setting.continuation[rivals]
            # [action, r]: the sum, over the sets of r tied rivals, of their continuations' product.
            sums, subsets = np.zeros((2, len(actions), slots + 1))
            sums[:, 0] = subsets[:, 0] = 1
            for k in np.flatnonzero(tied.any(axis=0)):
                sums[:, 1:] += tied[:, [k]] * passing[k] * sums[:, :-1]
                subsets[:, 1:] += tied[:, [k]] * subsets[:, :-1]
            reach = np.where(above, passing, 1).prod(axis=1)[rows]
            clicks *= reach * sums[rows, ahead] / subsets[rows, ahead]
        if setting.factor is not None:
            bits = 1 << rivals
            for case, row in enumerate(rows):
                passed = map(sum, itertools.combinations(bits[tied[row]], ahead[case]))
                sets = bits[above[row]].sum() + np.array([*passed])
                clicks[case] *= setting.factor[self.owner[actions[row]], sets].mean()
        next_levels = np.where(ahead == ties[rows], below[rows], level[rows])
        per_click = self._per_click(query, actions[rows], next_levels, positions)
        return np.array((rows, positions)), chance, clicks[:, None] * per_click

    def against(self, played: Ints, actions: Ints) -> Floats:
        """Return the outcome of each of `actions` against the rivals' part of `played`."""
        out = np.zeros((len(self.queries), len(actions), UTILITY + 1 + self.slots))
        for query, columns in zip(self.queries, out, strict=True):
            (rows, positions), chance, amounts = self._outcomes(query, played, actions)
            np.add.at(columns[:, : UTILITY + 1], rows, amounts)
            columns[rows, UTILITY + 1 + positions] = chance
        return out

    def cost(self) -> float:
        """Estimate the time of `by_action`, in nanoseconds."""
        return len(self.queries) * (300.0 * len(self.bid) * self.slots + 1e6)

    def loosest_totals(self) -> Floats:
        """Bound welfare, revenue, clicks and envy in any profile, if prices are monotone."""
        bounds = np.zeros((4, 2))
        for ranking, setting, _, _, share in self.queries:
            actions = np.flatnonzero(ranking.level).repeat(ranking.slots)
            positions = np.arange(len(actions)) % ranking.slots
            prices = [
                ranking.prices(actions, ranking.level[actions] * x, positions) for x in (0, 1)
            ]
            amounts = [
                (x.min(initial=0), x.max(initial=0)) for x in (setting.value, np.array(prices))
            ]
            envy = setting.bidders * np.ptp(amounts, axis=1).sum()
            clicks = share * setting.slot_clicks().max(axis=0).sum()
            bounds += clicks * np.array([*amounts, (0, 1), (0, envy)])
        return bounds

    def served(self, actions: Array) -> Floats:
        outcomes = [self.against(row, row) for row in actions + self.start[:-1]]
        shape = len(actions), len(self.shares), self.setting.bidders, UTILITY + 1 + self.slots
        return np.reshape(outcomes, shape)

    def by_action(self, profile: Floats) -> Floats:
        played = np.flatnonzero(profile)
        assert len(played) == self.setting.bidders, "A lazy game takes only pure profiles."
        return self.against(played, np.arange(len(profile)))

    def _certainty_equivalents(self, actions: Array, i: int) -> Floats:
        aversion, out = self.saturating[i], np.zeros((len(actions), 2))
        others = np.delete(actions, i, axis=1)
        for rivals in np.unique(others, axis=0):
            same = np.flatnonzero((others == rivals).all(axis=1))
            played, log_sum = actions[same[0]] + self.start[:-1], np.full(len(same), -np.inf)
            for query in self.queries:
                (rows, _), _, amounts = self._outcomes(
                    query, played, actions[same, i] + self.start[i]
                )
                rows, amounts = rows[amounts[:, CLICKS] > 0], amounts[amounts[:, CLICKS] > 0]
                profit = (amounts[:, VALUE] - amounts[:, PAYMENT]) / amounts[:, CLICKS]
                np.logaddexp.at(log_sum, rows, np.log(amounts[:, CLICKS]) - aversion * profit)
                np.add.at(out[:, 0], same[rows], amounts[:, CLICKS])
            shown = out[same, 0] > 0
            out[same[shown], 1] = (np.log(out[same[shown], 0]) - log_sum[shown]) / aversion
        return out
