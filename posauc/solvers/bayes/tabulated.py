"""Solve private values under a user's mechanism, or with bidders that are not risk neutral.

A bid's payoff is then not linear in the value, as the extragradient step expects. So each pass:

1. finds the probability of each "term" of each bid, which is a slot together with a price;
2. sums the utilities of the terms, to get every value's payoff from every bid;
3. gives the step the tangent of those payoffs, at the value where one bid gives way to the next.

That assumes that higher values bid higher. The regret is over all bids up to the value's ceiling,
and so shows where they would rather not.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from posauc.agg.auction import gauss_legendre
from posauc.agg.by_profile import ProfileGame
from posauc.agg.games import game_of, priced, stored_form
from posauc.agg.tabulated import Utility, risk_neutral
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.errors import PosaucError
from posauc.runtime.jit import allocating_kernel
from posauc.settings.setting import Setting
from posauc.solvers.bayes import ACCEPTED, GOOD_ENOUGH, SHARES, PrivateMarket
from posauc.solvers.bayes.audit import Audit, summarise
from posauc.solvers.bayes.extragradient import search_by, shaded
from posauc.solvers.bayes.game import BayesGame, actions_of_kind, chances, values_of_kind

MAX_UTILITIES = 20_000_000
_WORK = 12e9  # in estimated nanoseconds
_MOST_PASSES = 20_000

# A bidder's terms are their prices and their position effects, by action, and a function that
# takes every bidder's probability of each action and returns the probabilities of the terms.
_BidderTerms = tuple[Floats, Floats, Callable[[Floats], Floats]]


class _KindTable(NamedTuple):
    """This holds the terms of one kind of bidder, and its utility of each price."""

    terms: csr_array  # [action, distinct price], with each term's clicks
    chances: Callable[[Floats], Floats]
    prices: Floats
    utility: Floats  # [distinct price, value], per click
    allowed: Ints  # [value]: how many actions it has
    scale: float


@allocating_kernel
def _slot_chances(level_cdf: Floats, level: Ints, quadrature: Floats, out: Floats) -> None:
    """Add to `out[action, L, slot]` the probability of that slot with the next ad at level L.

    The last L stands for all higher ones. `level_cdf` is by [rival, level]. Ties are an integral
    over the bidder's own tie-break number.
    """
    slots = out.shape[2]
    term = np.zeros(slots)
    for a in range(len(level)):
        bid_level = level[a]
        if not bid_level:
            continue
        last = min(bid_level, out.shape[1] - 1)
        for k in range(quadrature.shape[1]):
            for next_level in range(last + 1):
                term[:] = 0.0
                term[0] = quadrature[1, k]
                for j in range(len(level_cdf)):
                    tied = level_cdf[j, bid_level] - level_cdf[j, bid_level - 1]
                    above = 1 - level_cdf[j, bid_level] + quadrature[0, k] * tied
                    under = 1 - above if next_level == last else level_cdf[j, next_level]
                    for slot in range(slots - 1, 0, -1):
                        term[slot] = term[slot] * under + term[slot - 1] * above
                    term[0] *= under
                # The terms are cumulative in the next level, so take their differences.
                for slot in range(slots):
                    out[a, next_level, slot] += term[slot]
                    if next_level < last:
                        out[a, next_level + 1, slot] -= term[slot]


def _terms_by_score(setting: Setting, rules: Rules, increment: Decimal) -> list[_BidderTerms]:
    """Return each bidder's terms under a mechanism with a score and a price."""
    start, _, (_, level, price, _) = priced(setting, rules, increment)
    owner = np.arange(setting.bidders).repeat(np.diff(start))
    levels = price.shape[1]
    quadrature = np.array(gauss_legendre(setting.bidders // 2 + 1))
    possible = (np.arange(levels) <= level[:, None])[..., None]
    # Where the next level does not matter, as at first price, one term stands for all.
    price = price * possible if ((price != price[:, :1]) & possible).any() else price[:, :1]

    def terms(i: int) -> _BidderTerms:
        actions = slice(*start[i : i + 2])

        def term_chances(chance: Floats) -> Floats:
            by_level = np.bincount(owner * levels + level, chance, setting.bidders * levels)
            level_cdf = by_level.reshape(-1, levels).cumsum(axis=1)
            out = np.zeros(price[actions].shape)
            _slot_chances(np.delete(level_cdf, i, 0), level[actions], quadrature, out)
            return out

        effect = setting.effect[: price.shape[2]] * (level[actions] > 0)[:, None, None]
        return price[actions], effect, term_chances

    return [terms(i) for i in range(setting.bidders)]


def _terms_by_profile(game: ProfileGame) -> list[_BidderTerms]:
    """Return each bidder's terms, one for each profile of its rivals' bids."""
    if game.placed.chance is not None or game.placed.fee is not None:
        raise PosaucError(
            "with private values, an outcome function can return neither a lottery nor a fee per "
            "search; give each bidder one known value"
        )

    def terms(i: int) -> _BidderTerms:
        def by_action(amounts: Floats) -> Floats:
            table = amounts.reshape(math.prod(game.sizes[:i]), game.sizes[i], -1)
            return table.swapaxes(0, 1).reshape(game.sizes[i], -1)

        def term_chances(chance: Floats) -> Floats:
            weights = np.ones(1)
            for j, mix in enumerate(np.split(chance, game.start[1:-1])):
                if j != i:
                    weights = np.outer(weights, mix).ravel()
            return np.tile(weights, game.sizes[i])

        effect = np.append(game.setting.effect, 0)[game.placed.position[:, i]]
        return by_action(game.placed.price[:, i]), by_action(effect), term_chances

    return [terms(i) for i in range(len(game.sizes))]


def _kind_table(
    game: BayesGame, kind: int, bidder: int, terms: _BidderTerms, utility: Utility
) -> _KindTable:
    """Tabulate a kind from the terms and the utility of one of its bidders."""
    price, effect, term_chances = terms
    clicks = (game.quality[kind] * np.broadcast_to(effect, price.shape)).reshape(len(price), -1)
    prices, price_index = np.unique(price.ravel(), return_inverse=True)
    value = game.value[values_of_kind(game, kind)]
    if len(prices) * len(value) > MAX_UTILITIES:
        raise PosaucError(
            f"{len(prices):,} prices and {len(value):,} values are over the limit of "
            f"{MAX_UTILITIES:,} pairs for private values with this mechanism or utility; use a "
            "coarser increment"
        )
    allowed = game.grid.bid[actions_of_kind(game, kind)].searchsorted(
        np.ceil(value - 1e-9), "right"
    )
    dearest = np.maximum.accumulate(np.where(clicks > 0, price.reshape(clicks.shape), 0).max(1))
    utilities = np.empty((len(prices), len(value)))
    for k, most in enumerate(dearest[allowed - 1]):
        # The utility is asked only about prices that this value can meet.
        excess = (prices - most).clip(0)
        utilities[:, k] = utility(bidder, value[k], prices.clip(None, most)) - excess
    chance = np.diff(game.cdf[values_of_kind(game, kind)], prepend=0)
    scale = utilities.max(axis=0) @ chance * clicks.max()
    row_starts = np.arange(len(price) + 1) * clicks.shape[1]
    table = csr_array((clicks.ravel(), price_index, row_starts), (len(price), len(prices)))
    return _KindTable(table, term_chances, prices, utilities, allowed, scale if scale > 0 else 1.0)


class _TabulatedBayesGame:
    """This is a `BayesGame` whose payoffs come from a table for each kind."""

    def __init__(
        self, market: PrivateMarket, rules: Rules, increment: Decimal, utility: Utility, kinds: Ints
    ) -> None:
        custom = rules.definition if isinstance(rules.definition, Mechanism) else None
        by_profile = rules.truthful or (custom is not None and bool(custom.outcome))
        # An outcome by profile may treat identical bidders differently.
        self.kinds = np.arange(len(kinds)) if by_profile else kinds
        # These mechanisms have no grid of their own, so that of GFP supplies the actions.
        grid_rules = Rules("GFP", max_bid=rules.max_bid) if by_profile or custom else rules
        self.game = market.game(grid_rules, self.kinds)
        top_values = [[values.value[-1]] * len(market.effects) for values in market.values]
        setting = Setting(np.array(top_values), market.quality, market.effects)
        if by_profile:
            profile_game = stored_form(game_of(setting, rules, increment))
            assert isinstance(profile_game, ProfileGame)
            terms = _terms_by_profile(profile_game)
        else:
            terms = _terms_by_score(setting, rules, increment)
        first_bidders = np.unique(self.kinds, return_index=True)[1]
        self.tables = [
            _kind_table(self.game, kind, i, terms[i], utility)
            for kind, i in enumerate(first_bidders)
        ]
        self.pass_time = 1e5 * len(self.tables) + sum(
            table.terms.nnz * (6 * len(kinds) + table.utility.shape[1] / 3) for table in self.tables
        )

    def _clicks_by_price(self, profile: Floats) -> list[csr_array]:
        """Return, for each kind, each action's expected clicks at each price."""
        mixes = [np.diff(cdf, prepend=0) for cdf in np.split(profile, self.game.grid.start[1:-1])]
        chance = np.concatenate([mixes[kind] for kind in self.kinds])
        by_kind = []
        for table in self.tables:
            terms = table.terms
            clicks = terms.data * table.chances(chance).ravel()
            by_kind.append(csr_array((clicks, terms.indices, terms.indptr), terms.shape))
        return by_kind

    def _regret(self, profile: Floats, kind: int, payoff: Floats) -> float:
        """Return the kind's regret, given its payoffs by [action, value]."""
        table = self.tables[kind]
        joint = chances(self.game, profile, kind)
        best = np.maximum.accumulate(payoff)[table.allowed - 1, np.arange(len(joint))]
        return float(joint.sum(axis=1) @ best - (joint * payoff.T).sum()) / table.scale

    def fill(self, profile: Floats, out: Floats, with_regret: bool) -> float:
        """Fill `out` as `fill_payoffs` does, with tangents. Return the regret if asked, or 0."""
        regret = 0.0
        for kind, clicks in enumerate(self._clicks_by_price(profile)):
            table = self.tables[kind]
            actions = actions_of_kind(self.game, kind)
            values = values_of_kind(self.game, kind)
            value = self.game.value[values]
            payoff = clicks @ table.utility
            gain = np.diff(payoff, axis=0)  # [action, value]: from the next higher bid
            rows = np.arange(len(gain))
            # The marginal value is the one at which each bid gives way to the next.
            marginal = self.game.cdf[values].searchsorted(profile[actions][:-1])
            marginal = marginal.clip(0, len(value) - 1)
            low = marginal.clip(None, len(value) - 2).clip(0)
            high = (low + 1).clip(None, len(value) - 1)
            slope = (gain[rows, high] - gain[rows, low]) / (value[high] - value[low]).clip(1e-9)
            # The tangent's slope acts as extra clicks, and its intercept as extra cost.
            more_clicks = slope.clip(0)
            more_cost = more_clicks * value[marginal] - gain[rows, marginal]
            increases = np.array([more_clicks, more_cost]) / table.scale
            out[:, actions] = np.cumsum(np.pad(increases, ((0, 0), (1, 0))), axis=1)
            if with_regret:
                regret = max(regret, self._regret(profile, kind, payoff))
        return regret

    def audit(self, profile: Floats) -> Audit:
        """Return the regret and the totals of a profile."""
        joints = [chances(self.game, profile, kind) for kind in range(len(self.tables))]
        outcomes = [
            (clicks.sum(axis=1), clicks @ table.prices)
            for clicks, table in zip(self._clicks_by_price(profile), self.tables, strict=True)
        ]
        regret = self.fill(profile, np.zeros((2, len(profile))), True)
        return summarise(self.game, joints, outcomes, regret)


def tabulated_equilibria(
    market: PrivateMarket,
    rules: Rules,
    increment: Decimal,
    utility: Utility | None,
    alike: Ints,
    effort: int | None,
) -> tuple[list[Audit], Ints]:
    """Return one audit for each start, the least regret first, and each bidder's kind.

    `alike` gives one number to bidders whose values, quality and utility are the same.
    """
    tabulated = _TabulatedBayesGame(market, rules, increment, utility or risk_neutral, alike)
    audits: list[Audit] = []
    for share in SHARES:
        progress.report(f"private values, start {len(audits) + 1}")
        reached = any(audit.regret <= ACCEPTED for audit in audits)
        work = _WORK / 8 if reached else _WORK
        passes = effort or int(np.clip(work / tabulated.pass_time, 100, _MOST_PASSES))
        start = shaded(tabulated.game, share)
        profile = search_by(tabulated.game, tabulated.fill, start, GOOD_ENOUGH, passes)
        audits.append(tabulated.audit(profile))
    return sorted(audits, key=lambda audit: max(audit.regret, GOOD_ENOUGH)), tabulated.kinds
