"""Find Bayes-Nash equilibria of position auctions with private values.

A value v earns v x clicks - cost, and clicks rise with the bid, so a higher value bids no less. A
strategy is therefore fixed by its distribution of bids, and the search works with those alone:

1. Group identical bidders into kinds, and put their values and bids in arrays (`game`).
2. Start from truthful bids, or from a share of each value. If the game is large, start instead
   from the solution of the same market in coarser increments.
3. Reduce the regret by the extragradient method (`extragradient`).
4. Recompute the regret and the totals by other arithmetic (`audit`).

A "pass" is one evaluation of every bid's payoffs. The number of passes depends on the game's size
alone, so results do not depend on the machine.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import Rules
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.settings.distributions import Values, merged
from posauc.solvers.bayes.audit import Audit, audit_profile
from posauc.solvers.bayes.benchmarks import ironed_virtual_values
from posauc.solvers.bayes.extragradient import search, shaded
from posauc.solvers.bayes.game import BayesGame, actions_of_kind, build_game, kinds_of

# The search aims at the first regret, settles for the second, and is no equilibrium past the third.
AIM = 5e-7
GOOD_ENOUGH = 5e-6
ACCEPTED = 1e-4
# The share of its value that each bidder bids at a start. Truthful bids come first, and get the
# most work: a value that never wins has no reason to move, so from a lower start it stays too low,
# and lets the winners pay too little.
SHARES = (1.0, 0.6, 0.3)
# These amounts of work are in the estimated nanoseconds of `_pass_time`.
_FIRST_START, _LATER_STARTS, _ONE_RESERVE, _DEAR_PASS = 9e9, 1.5e9, 0.2e9, 4e6
_USUAL_PASSES, _MOST_PASSES = 2_500, 60_000
_COARSER = 4
# Near an equilibrium, a stride that is too long costs one iteration, and a short one costs dozens.
_LONG_STRIDE = 100.0
_FEW_VALUES = 12


class PrivateMarket(NamedTuple):
    """This holds each bidder's distribution of values and quality, and each slot's effect."""

    values: Sequence[Values]
    quality: Floats
    effects: Floats

    def game(self, rules: Rules, kinds: Ints | None = None) -> BayesGame:
        """Return the market's game under these rules."""
        return build_game(self.values, self.quality, self.effects, rules, kinds)

    def top_value(self) -> float:
        """Return the highest value that any bidder can have."""
        return max(distribution.value[-1] for distribution in self.values)

    def coarser(self, factor: int) -> "PrivateMarket":
        """Return the market in increments `factor` times as large. Short lists stay unrounded."""
        if factor <= 1:
            return self
        values = []
        for distribution in self.values:
            scaled = distribution.value / factor
            if len(scaled) > _FEW_VALUES:
                scaled = np.rint(scaled)
            values.append(merged(scaled, distribution.chance))
        return self._replace(values=values)


def _pass_time(game: BayesGame) -> float:
    """Estimate the time of one pass, in nanoseconds."""
    n = int(game.count.sum())
    actions = int(game.grid.start[-1])
    ties_abound = len(game.grid.same_from) * n < 1.5 * actions * (n / len(game.count))
    points = n // 2 + 1 if ties_abound else 1
    return actions * (150 + 1.2 * game.sets.total + 2.5 * points * n * len(game.effect))


def _coarser_rules(rules: Rules, factor: int) -> Rules:
    """Restate the reserve and the cap in larger increments. Only 0 becomes 0."""
    reserve, max_bid = (
        amount and max(round(amount / factor), 1) for amount in (rules.reserve, rules.max_bid)
    )
    return replace(rules, reserve=reserve, max_bid=max_bid)


def _start_from_coarser(
    market: PrivateMarket, rules: Rules, game: BayesGame, share: float, work: float
) -> Floats:
    """Return a start for `game`, interpolated from its solution in coarser increments."""
    coarse_market = market.coarser(_COARSER)
    coarse_rules = _coarser_rules(rules, _COARSER)
    coarse_game = coarse_market.game(coarse_rules)
    profile = _solve(coarse_market, coarse_rules, coarse_game, share, work / 2)
    # Bidders that differ here can be of one kind there.
    first_bidders = np.unique(kinds_of(market.values, market.quality, rules), return_index=True)[1]
    coarse_kinds = kinds_of(coarse_market.values, coarse_market.quality, coarse_rules)
    parts = []
    for kind, coarse_kind in enumerate(coarse_kinds[first_bidders]):
        coarse_actions = actions_of_kind(coarse_game, coarse_kind)
        coarse_edges = (coarse_game.grid.bid[coarse_actions] + 0.5) * _COARSER
        edges = game.grid.bid[actions_of_kind(game, kind)][:-1] + 0.5
        parts.append(np.append(np.interp(edges, coarse_edges, profile[coarse_actions]), 1))
    return np.maximum(np.concatenate(parts), game.least).clip(0, 1)


def _solve(
    market: PrivateMarket,
    rules: Rules,
    game: BayesGame,
    share: float,
    work: float,
    effort: int | None = None,
    most_passes: int = _USUAL_PASSES,
) -> Floats:
    """Return the best profile from one start, in `effort` passes or as many as `work` pays for."""
    passes = effort or int(np.clip(work / _pass_time(game), 40, most_passes))
    if _pass_time(game) >= _DEAR_PASS and market.top_value() >= 20 * _COARSER:
        start = _start_from_coarser(market, rules, game, share, work)
        return search(game, start, GOOD_ENOUGH / 2, passes, _LONG_STRIDE)[0]
    profile, regret = search(game, shaded(game, share), AIM, min(passes, _USUAL_PASSES))
    if regret > GOOD_ENOUGH and passes > _USUAL_PASSES:
        profile, _ = search(game, profile, GOOD_ENOUGH, passes - _USUAL_PASSES)
    return profile


def equilibria(
    market: PrivateMarket, rules: Rules, effort: int | None = None, starts: int = len(SHARES)
) -> list[Audit]:
    """Return one audit for each start, the least regret first. `effort` is the passes per start."""
    game = market.game(rules)
    audits: list[Audit] = []
    for share in SHARES[:starts]:
        progress.report(f"private values, start {len(audits) + 1}")
        reached = any(audit.regret <= ACCEPTED for audit in audits)
        work = _LATER_STARTS if reached else _FIRST_START / (1 + 2 * len(audits))
        most_passes = _USUAL_PASSES if reached else _MOST_PASSES
        profile = _solve(market, rules, game, share, work, effort, most_passes)
        audits.append(audit_profile(game, profile))
    # Regrets near the aim count as equal, so that the truthful start comes first among them.
    return sorted(audits, key=lambda audit: max(audit.regret, 2 * AIM))


def _monopoly_price(distribution: Values) -> float:
    """Return the lowest value whose ironed virtual value is not negative."""
    index = int(ironed_virtual_values(distribution).searchsorted(0))
    return distribution.value[min(index, len(distribution.value) - 1)]


def _first_reserves(market: PrivateMarket, rules: Rules) -> set[int]:
    """Return Myerson's reserve for the median bidder, and values of bidders that have few."""
    weighted = rules.reserve_kind == "quality-weighted"
    weights = market.quality if weighted else np.ones(len(market.quality))
    monopoly_prices = [_monopoly_price(distribution) for distribution in market.values]
    listed = {
        int(value * weight)
        for distribution, weight in zip(market.values, weights, strict=True)
        if len(distribution.value) <= _FEW_VALUES
        for value in distribution.value
    }
    return {int(np.median(monopoly_prices * weights)), *sorted(listed)[:: 1 + len(listed) // 16]}


def best_reserve(market: PrivateMarket, rules: Rules) -> tuple[int, Audit] | None:
    """Return the best reserve found and its equilibrium, or None if that was not reached.

    A pattern search runs on at most 100 increments, and its winner is solved on the market itself.
    """
    increments = 100 if _pass_time(market.game(rules)) < 1e7 else 25
    factor = int(np.ceil(max(market.top_value(), 1) / increments))
    coarse_market = market.coarser(factor)
    audits: dict[int, Audit] = {}

    def revenue(reserve: int) -> float:
        if reserve not in audits:
            progress.report("the best reserve")
            game = coarse_market.game(replace(_coarser_rules(rules, factor), reserve=reserve))
            passes = int(np.clip(_ONE_RESERVE / _pass_time(game), 40, 1_000))
            profile, _ = search(game, shaded(game, SHARES[0]), 4 * AIM, passes)
            audits[reserve] = audit_profile(game, profile)
        return audits[reserve].revenue if audits[reserve].regret <= 10 * ACCEPTED else -1.0

    best = max(sorted(_first_reserves(coarse_market, rules)), key=revenue)
    step = max(best // 4, 1)
    while step >= max(best / 16, 1):
        better = max((best, max(best - step, 0), best + step), key=revenue)
        if better == best:
            step //= 2
        best = better
    audit = audits[best]
    if factor > 1 or audit.regret > ACCEPTED:
        rules = replace(rules, reserve=best * factor)
        game = market.game(rules)
        audit = audit_profile(game, _solve(market, rules, game, SHARES[0], _FIRST_START / 2))
    return (best * factor, audit) if audit.regret <= ACCEPTED else None
