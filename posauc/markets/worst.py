"""Search for a market with a high price of anarchy, by random hill climbing.

A market is a point of the unit cube, which holds the values, the qualities, and the ratio of each
position effect to the one above it. From a random point, each step perturbs some coordinates, lists
the pure equilibria, and is kept unless the price of anarchy falls. Steps shrink as they fail.
"""

import statistics
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from posauc.agg.games import game_of, stored_form
from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.markets.outcomes import pure_bids
from posauc.metrics.totals import totals
from posauc.readers.market_files import described, make_market
from posauc.runtime import progress
from posauc.runtime.answer import Answer
from posauc.runtime.arrays import Array, Floats
from posauc.runtime.seeds import stream
from posauc.runtime.words import columns
from posauc.settings.setting import Setting
from posauc.solvers.runs import run_solver

if TYPE_CHECKING:
    import polars as pl

_FIRST_STEP, _LAST_STEP = 0.4, 0.002
_PATIENCE = 8  # The step is halved after this many failures per coordinate.
_LEAST_QUALITY = 0.05
_BUDGET = 20_000_000  # for listing the pure equilibria of one market


@dataclass(frozen=True, repr=False)
class WorstCase(Answer):
    """The least efficient pure equilibrium that a search over markets found.

    Attributes
    ----------
    market, bids
        The market, as a dictionary with the keys of a market file, and the equilibrium's bids.
    price_of_anarchy
        The optimal welfare over the equilibrium's, or None if no market had a pure equilibrium.
    starts
        The ratio that each start reached.
    """

    mechanism: str
    price_of_anarchy: float | None
    market: dict[str, Any] | None
    bids: list[float]
    starts: list[float | None]
    notes: list[str]

    def headline(self) -> str:
        if self.price_of_anarchy is None:
            return f"No market was found in which {self.mechanism} has a pure equilibrium."
        return (
            f"{self.mechanism}'s price of anarchy is at least {self.price_of_anarchy:.3f}: in the "
            f"worst market found, a pure equilibrium has {1 / self.price_of_anarchy:.1%} of the "
            "best welfare."
        )

    def tables(self) -> list[str]:
        if not self.market:
            return []
        keys = ("value", "quality", "bid")
        rows = [[ad["name"], *(f"{ad[key]:g}" for key in keys)] for ad in self.market["bidders"]]
        effects = ", ".join(f"{effect:g}" for effect in self.market["position_effects"])
        median = statistics.median_high(filter(None, self.starts))
        return [
            f"{columns([['', *keys], *rows])}\n"
            f"Position effects: {effects}. The median start reached {median:.3f}."
        ]

    def to_frame(self) -> "pl.DataFrame":
        import polars as pl

        return pl.DataFrame(self.market["bidders"] if self.market else [])


@dataclass
class MarketSpace:
    """The markets of one size, whose highest value is `increments` steps of `increment`."""

    rules: Rules
    bidders: int
    slots: int
    increments: int
    increment: Decimal

    def setting(self, point: Floats) -> Setting:
        """Return the market at a point of the unit cube."""
        value, quality, decay = np.split(point, [self.bidders, 2 * self.bidders])
        # A value is at least half the highest, since coarse bids would lose welfare by themselves.
        value = np.ceil((1 + value) / 2 * self.increments)
        quality = quality.clip(_LEAST_QUALITY).round(3)
        effect = np.append(1, decay.cumprod()).round(3)
        return Setting(np.outer(value, np.ones(self.slots)), quality, effect)

    def anarchy(self, point: Floats) -> tuple[float, Array | None]:
        """Return the price of anarchy at a point, and the equilibrium that has it.

        Equilibria without any welfare do not count. If there is no other, the ratio is 0.
        """
        setting = self.setting(point)
        auction = stored_form(game_of(setting, self.rules, self.increment))
        pure = run_solver("sem", auction, _BUDGET)[0].pure
        welfare = totals(auction, pure.low, [])[0] if pure else np.zeros(0)
        if pure is None or not (welfare > 0).any():
            return 0.0, None
        row = np.where(welfare > 0, welfare, np.inf).argmin()
        return optimum_of(setting).welfare / welfare[row], pure.low[row]

    def climb(self, rng: np.random.Generator) -> tuple[float, Floats]:
        """Climb from a random point, and return the highest ratio reached and its point."""
        point = rng.random(2 * self.bidders + self.slots - 1)
        highest = self.anarchy(point)[0]
        step = _FIRST_STEP
        failures = 0
        while step > _LAST_STEP:
            is_moved = rng.random(len(point)) < 0.6
            trial = (point + step * is_moved * rng.standard_normal(len(point))).clip(0, 1)
            ratio = self.anarchy(trial)[0]
            failures = 0 if ratio > highest + 1e-5 else failures + 1
            if ratio >= highest:
                highest, point = ratio, trial
            if failures > _PATIENCE * len(point):
                step /= 2
                failures = 0
        return highest, point


def worst_case(space: MarketSpace, starts: int, seed: int) -> WorstCase:
    """Climb from several random starts, and return the worst market that any of them reaches."""
    rules = space.rules
    summits = []
    for start in range(starts):
        progress.report(f"start {start + 1} of {starts}")
        summits.append(space.climb(stream(seed, "worst", start)))
    ratios = [float(ratio) or None for ratio, _ in summits]
    _, point = max(summits, key=lambda summit: summit[0])
    notes = [
        "A search gives a lower bound; worse markets may exist. Values are whole increments, so "
        "nobody bids above its value. Ties and the step between bids can add to the ratio."
    ]
    if not rules.reserve:
        notes.append("There is no reserve, so solve this market with --reserve 0.")
    ratio, actions = space.anarchy(point)
    if actions is None:
        return WorstCase(rules.mechanism, None, None, [], ratios, notes)
    setting = space.setting(point)
    entries = described(setting, space.increment)
    bids = pure_bids(make_market(entries), game_of(setting, rules, space.increment), actions)
    for bidder, bid in zip(entries["bidders"], bids, strict=True):
        bidder["bid"] = bid
    return WorstCase(rules.mechanism, float(ratio), entries, bids, ratios, notes)
