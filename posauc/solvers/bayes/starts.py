"""Search from several starts, within an amount of work that depends on the game's size alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import Rules
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.settings.distributions import Values, merged
from posauc.solvers.bayes.audit import Audit, audit
from posauc.solvers.bayes.benchmarks import ironed_virtual_values
from posauc.solvers.bayes.extragradient import search, shaded
from posauc.solvers.bayes.game import BayesGame, build_game, kinds_of

AIM, ACCEPTED = 5e-7, 1e-4
# The share of its value that each bidder bids at a start. Truthful bids come first, and get the
# most work: a value that never wins has no reason to move, so from a lower start it stays too low,
# and lets the winners pay too little.
SHARES = (1.0, 0.6, 0.3)
# In rough nanoseconds.
_FIRST_START, _LATER_STARTS, _ONE_RESERVE = 9e9, 1.5e9, 0.2e9
_DEAR_PASS, _COARSER = 4e6, 4
_USUAL_PASSES, _MOST_PASSES, _FEW_VALUES = 2_500, 60_000, 12


class Private(NamedTuple):
    """A market with private values, by bidder."""

    values: Sequence[Values]
    quality: Floats
    effects: Floats

    def game(self, rules: Rules, kinds: Ints | None = None) -> BayesGame:
        return build_game(self.values, self.quality, self.effects, rules, kinds)

    def coarser(self, factor: int) -> "Private":
        own = [
            merged(
                kind.value / factor
                if len(kind.value) <= _FEW_VALUES
                else np.rint(kind.value / factor),
                kind.chance,
            )
            for kind in self.values
        ]
        return self._replace(values=own) if factor > 1 else self


def _cost(game: BayesGame) -> float:
    """Of one pass."""
    n, actions = int(game.count.sum()), int(game.grid.start[-1])
    ties = n // 2 + 1 if len(game.grid.same_from) * n < 1.5 * actions * (n / len(game.count)) else 1
    return actions * (150 + 1.2 * game.sets.weight.shape[1] + 2.5 * ties * n * len(game.effect))


def _from(game: BayesGame, start: Floats, passes: int) -> Floats:
    """Once it is well within what is accepted, the search does not go on for long."""
    profile, regret = search(game, start, AIM, min(passes, _USUAL_PASSES))
    if regret > ACCEPTED / 20 and passes > _USUAL_PASSES:
        profile = search(game, profile, ACCEPTED / 20, passes - _USUAL_PASSES)[0]
    return profile


def _scaled(rules: Rules, factor: int) -> Rules:
    reserve, max_bid = (x and max(round(x / factor), 1) for x in (rules.reserve, rules.max_bid))
    return replace(rules, reserve=reserve, max_bid=max_bid)


def _refined(market: Private, rules: Rules, game: BayesGame, share: float, work: float) -> Floats:
    """A start for `game`, from the solution of the same market in coarser increments."""
    coarse, scaled = market.coarser(_COARSER), _scaled(rules, _COARSER)
    rough = coarse.game(scaled)
    profile = _solved(coarse, scaled, rough, share, work / 2)
    firsts = np.unique(kinds_of(market.values, market.quality, rules), return_index=True)[1]
    parts = []
    for kind, was in enumerate(kinds_of(coarse.values, coarse.quality, scaled)[firsts]):
        old = slice(*rough.grid.start[was : was + 2])
        new = slice(*game.grid.start[kind : kind + 2])
        edges = (rough.grid.bid[old] + 0.5) * _COARSER
        parts.append(np.append(np.interp(game.grid.bid[new][:-1] + 0.5, edges, profile[old]), 1))
    return np.maximum(np.concatenate(parts), game.least).clip(0, 1)


def _solved(
    market: Private,
    rules: Rules,
    game: BayesGame,
    share: float,
    work: float,
    effort: int | None = None,
    most: int = _USUAL_PASSES,
) -> Floats:
    """Where a pass is dear, most of the way is gone on coarser increments."""
    passes = effort or int(np.clip(work / _cost(game), 40, most))
    if _cost(game) < _DEAR_PASS or max(own.value[-1] for own in market.values) < 20 * _COARSER:
        return _from(game, shaded(game, share), passes)
    return search(game, _refined(market, rules, game, share, work), ACCEPTED / 20, passes)[0]


def equilibria(
    market: Private, rules: Rules, effort: int | None = None, starts: int = len(SHARES)
) -> list[Audit]:
    """One for each start, the least regret first. `effort` is the passes for each."""
    found, game = list[Audit](), market.game(rules)
    for share in SHARES[:starts]:
        progress.report(f"private values, start {len(found) + 1}")
        reached = any(own.regret <= ACCEPTED for own in found)
        work = _LATER_STARTS if reached else _FIRST_START / (1 + 2 * len(found))
        most = _USUAL_PASSES if reached else _MOST_PASSES
        found.append(audit(game, _solved(market, rules, game, share, work, effort, most)))
    return sorted(found, key=lambda own: max(own.regret, 2 * AIM))


def _first_guesses(market: Private, rules: Rules) -> set[int]:
    """Myerson's reserve for the median bidder, and each value of one that has few."""
    weights = (
        market.quality if rules.reserve_kind == "quality-weighted" else np.ones(len(market.quality))
    )
    distinct = {id(own): own for own in market.values}
    monopoly = {
        key: own.value[min(int(ironed_virtual_values(own).searchsorted(0)), len(own.value) - 1)]
        for key, own in distinct.items()
    }
    guesses = {
        int(
            np.median(
                [monopoly[id(own)] * w for own, w in zip(market.values, weights, strict=True)]
            )
        )
    }
    listed = {
        int(value * w)
        for own, w in zip(market.values, weights, strict=True)
        if len(own.value) <= _FEW_VALUES
        for value in own.value
    }
    return guesses | set(sorted(listed)[:: 1 + len(listed) // 16])


def best_reserve(market: Private, rules: Rules) -> tuple[int, Audit] | None:
    """By a pattern search on at most 100 increments, and then one search on the market itself."""
    top, whole = max(own.value[-1] for own in market.values), market.game(rules)
    factor = int(np.ceil(max(top, 1) / (100 if _cost(whole) < 1e7 else 25)))
    coarse, known = market.coarser(factor), dict[int, Audit]()

    def earned(reserve: int) -> float:
        if reserve not in known:
            progress.report("the best reserve")
            game = coarse.game(replace(_scaled(rules, factor), reserve=reserve))
            passes = int(np.clip(_ONE_RESERVE / _cost(game), 40, 1_000))
            known[reserve] = audit(game, search(game, shaded(game, SHARES[0]), 4 * AIM, passes)[0])
        return known[reserve].revenue if known[reserve].regret <= 10 * ACCEPTED else -1.0

    best = max(sorted(_first_guesses(coarse, rules)), key=earned)
    step = max(best // 4, 1)
    while step >= max(best / 16, 1):
        better = max((best, max(best - step, 0), best + step), key=earned)
        best, step = better, step // 2 if better == best else step
    found = known[best]
    if factor > 1 or found.regret > ACCEPTED:
        game = market.game(chosen := replace(rules, reserve=best * factor))
        found = audit(game, _solved(market, chosen, game, SHARES[0], _FIRST_START / 2))
    return (best * factor, found) if found.regret <= ACCEPTED else None
