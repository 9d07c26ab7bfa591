"""The kinds of bidder that a forecast spans, and how each bidder responds under each."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from posauc.extensions.logs.mix import Bidders
from posauc.runtime.arrays import Array, Floats, Ints

# What a bid does. It is KEPT, or LIFTED to the new reserve if the value allows; one that LEAVES
# wants a margin too. It may be STRETCHED to keep its place between reserve and value, or half so,
# or REBALANCED as in the lowest envy-free equilibrium, or RESHADED as in a first-price Bayes-Nash
# one. ON_TARGET holds its price a click.
KEPT, LIFTED, LEAVES, HALF_STRETCHED, STRETCHED, REBALANCED, RESHADED, ON_TARGET = range(8)


class Scenario(IntEnum):
    FIXED_BIDS = 0  # No model at all.
    LIKELY = 1  # Each bidder does what its own bids suggest ...
    LOW_VALUES = 2  # ... and the same, at the ends of the values.
    HIGH_VALUES = 3
    ASLEEP = 4
    AWAKE = 5
    LEAVERS = 6
    LEARNERS = 7
    BY_SEARCH = 8
    SOFTWARE = 9
    BUDGETS = 10


class Kind(NamedTuple):
    name: str
    words: str


KINDS = {
    Scenario.ASLEEP: Kind("asleep", "keep their bids, and drop out under the reserve"),
    Scenario.AWAKE: Kind("awake", "rise to the reserve if the click is worth it"),
    Scenario.LEAVERS: Kind("leavers", "rise to it, but quit where their margin is thin"),
    Scenario.LEARNERS: Kind("learners", "rework all their bids to suit the new rules"),
    Scenario.BY_SEARCH: Kind("values by search", "value each search on its own"),
    Scenario.SOFTWARE: Kind("bidding software", "hold a return target, so pay no more a click"),
    Scenario.BUDGETS: Kind("hidden budgets", "are at their budgets, so spend no more"),
}


class Conduct(NamedTuple):
    """[bidder], under one scenario."""

    response: Ints
    by_search: Array  # whether its value changes with its bid
    capped: Array  # whether it spends at most what it does today


def fitting(scenario: Scenario, bidders: Bidders, has_budgets: bool) -> Array:
    """[bidder]: whether the log leaves it possible that it is of that kind."""
    patterns = bidders.patterns
    possible: dict[Scenario, Any] = {
        Scenario.LEARNERS: ~bidders.by_search,
        Scenario.BY_SEARCH: patterns.scattered | patterns.unknown,
        Scenario.SOFTWARE: (bidders.may_have_target & bidders.like_software) | bidders.has_target,
        Scenario.BUDGETS: not has_budgets,
    }
    return possible.get(scenario, True) & (~bidders.has_target | (scenario == Scenario.SOFTWARE))


class Situation(NamedTuple):
    reranks: bool  # whether more than the reserve changes
    first_price: bool
    has_budgets: bool


def conduct_of(scenario: Scenario, bidders: Bidders, lot: Floats, situation: Situation) -> Conduct:
    """Bidders that cannot be of the scenario's kind do what is likely for them.

    Steady bids cannot tell asleep, awake and leavers apart, so `lot` deals them out in thirds.
    """
    patterns, nobody = bidders.patterns, np.zeros(len(lot), bool)
    if scenario == Scenario.FIXED_BIDS:
        return Conduct(np.full(len(lot), KEPT), bidders.by_search, nobody)
    reranks = situation.reranks
    each_search = REBALANCED if reranks else RESHADED if situation.first_price else LIFTED
    cases = {
        ON_TARGET: bidders.has_target | bidders.drifts,
        -1: bidders.by_search,
        KEPT: (patterns.steady | patterns.unknown) & (lot < 1 / 3),
        LEAVES: (patterns.steady | patterns.unknown) & (lot < 2 / 3),
        LIFTED: patterns.steady | patterns.unknown,
    }
    response = np.select([*cases.values()], [*cases], REBALANCED if reranks else HALF_STRETCHED)
    response[response == -1] = each_search
    response[bidders.budgets.binding & ~bidders.has_target] = LIFTED
    if scenario not in KINDS:
        return Conduct(response, bidders.by_search, nobody)
    fits = fitting(scenario, bidders, situation.has_budgets)
    if scenario == Scenario.SOFTWARE:  # The worst case, which a first step is safe against.
        fits = fits | bidders.may_have_target
    response[fits] = {
        Scenario.ASLEEP: KEPT,
        Scenario.LEAVERS: LEAVES,
        Scenario.LEARNERS: REBALANCED if reranks else STRETCHED,
        Scenario.BY_SEARCH: each_search,
        Scenario.SOFTWARE: ON_TARGET,
    }.get(scenario, LIFTED)
    return Conduct(
        response,
        bidders.by_search | (fits & (scenario == Scenario.BY_SEARCH)),
        fits & (scenario == Scenario.BUDGETS),
    )
