"""Describe which games a solver takes, and test its assumptions before it runs.

Prices that follow from an auction's rules have the properties below by construction, which
tests/solvers/test_needs.py checks. Only a price table that came without its rules is tested here.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction

# A dense solver holds several square matrices with a row for each action.
MAX_DENSE_ACTIONS = 2_000
MAX_BANDED_ACTIONS = 100_000


class Need(NamedTuple):
    """A need is an assumption about an auction, with the words that name it to the user."""

    words: str
    holds: Callable[[Any], bool]


class Traits(NamedTuple):
    """Each solver's module says what it takes and needs in one of these, named `TRAITS`."""

    needs: tuple[Need, ...] = ()  # If one is missing, the solver hands the game over or refuses it.
    random: bool = True  # It may draw from `rng`.
    dense: bool = True  # Its memory grows with the square of the number of actions.
    banded: bool = False  # At first price, its memory grows only linearly.
    restricts: bool = False  # It takes a large auction in parts, as `restricted.py` describes.
    any_size: bool = False  # It reads the grid of bids, and no payoff tables.
    bounds: bool = False  # It takes any auction as it is, and returns bounds and no equilibria.
    any_scores: bool = False  # It takes `ScoreTables` too.
    shares_set_up: bool = False  # Its `solve` takes a dictionary that all starts on a game share.


def _prices_rise(auction: AuctionGame) -> bool:
    if auction.rules_known:
        return True
    price = auction.prices.price
    return bool((price[:, 1:] >= price[:, :-1]).all())


WEIGHTED = Need(
    "ads that are ranked by bid x weight, prices and qualities that ignore the slot, and "
    "risk-neutral bidders",
    lambda auction: isinstance(auction, AuctionGame),
)
SECOND_PRICE = Need("a second-price mechanism", lambda auction: not auction.rules.first_price)
RISING_PRICES = Need("a price that rises with the next score", _prices_rise)
INVERTIBLE_PRICES = Need(
    "a price that is the least bid to beat the next score", lambda auction: auction.rules_known
)


def missing(needs: Iterable[Need], auction: AnyAuction) -> str | None:
    """Return the words of the first unmet need, or None. A need may assume those before it."""
    return next((need.words for need in needs if not need.holds(auction)), None)
