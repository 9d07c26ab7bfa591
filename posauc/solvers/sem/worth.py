"""Say what a click is worth to a bidder, which is all that the pure search asks of a mechanism.

The search needs a worth that does not rise with the bid or with the next level. A built-in auction
has that by its rules, and computes the worth as value less price. Any other game looks it up in
`WorthTables`, once every entry is tested. The search is compiled for each of the two forms.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from posauc.agg.auction import PayoffTables, PriceTable, assemble, at, paid
from posauc.agg.tabulated import ScoredGame, TabulatedGame
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import compiled_form_of

F = TypeVar("F", bound=Callable[..., Any])


class WorthTables(NamedTuple):
    """The fields after the first three are those of `PayoffTables`."""

    click_price: Floats  # [action, next level, position]; in a tie, the next level is its own
    click_utility: Floats  # the same
    slack: Floats  # [bidder]: the rounding that each click may carry
    start: Ints
    level: Ints
    holders: Ints
    last_action: Ints
    scale: Floats
    value: Floats
    clicks: Floats
    position_clicks: Floats
    set_size: Ints
    tie_chance: Floats
    slots: int
    markup: int
    externalities: bool


SearchTables = PayoffTables | WorthTables


def _never_falls(table: Floats, level: Ints) -> bool:
    """Test one bidder's table, by [action, next level, position], on each case that can occur."""
    occurs = (np.arange(table.shape[1]) <= level[:, None]) & (level[:, None] > 0)
    by_bid = (table[1:] >= table[:-1]) | ~occurs[:-1, :, None]
    by_next_level = (table[:, 1:] >= table[:, :-1]) | ~occurs[:, 1:, None]
    return bool(by_bid.all() and by_next_level.all())


def worth_tables(game: TabulatedGame) -> WorthTables | None:
    """Return the tables for the search, or None if the game fails one of its conditions."""
    if not isinstance(game, ScoredGame) or len(game.queries) > 1 or game.saturating:
        return None
    level, price, utility = game.tables.level[0], game.tables.price[0], game.tables.utility[0]
    for actions in map(slice, game.start[:-1], game.start[1:]):
        if not (
            (np.diff(level[actions]) > 0).all()
            and _never_falls(price[actions], level[actions])
            and _never_falls(-utility[actions], level[actions])
        ):
            return None
    no_prices = np.zeros((game.setting.bidders, price.shape[1]), np.int64)
    ranking = PriceTable(game.start, game.bid, level, no_prices, np.zeros_like(level))
    shared = assemble(game.queries[0].setting, ranking, first_price=False)
    rest = (getattr(shared, name) for name in WorthTables._fields[3:])
    return WorthTables(price, utility, game.slack, *rest)


def _choosing(looked_up: Callable[..., Any], computed: Callable[..., Any]) -> Callable[..., Any]:
    def either(game: SearchTables, *arguments: Any) -> Any:
        return (looked_up if isinstance(game, WorthTables) else computed)(game, *arguments)

    return either


def _or_from_tables(looked_up: Callable[..., Any]) -> Callable[[F], F]:
    """Decorate a step for `PayoffTables`, so that `looked_up` stands in for it on `WorthTables`."""

    def decorate(computed: F) -> F:
        either: Any = _choosing(looked_up, computed)
        either.map_steps = lambda convert: _choosing(convert(looked_up), convert(computed))

        @compiled_form_of(either)
        def choose(game: Any, *arguments: Any) -> Any:
            return looked_up if game.instance_class is WorthTables else computed

        return cast(F, either)

    return decorate


def _table_worth(
    game: WorthTables, i: int, action: int, below: int, position: int, rounding: float
) -> float:
    if position >= game.slots:
        return 0.0
    utility = game.click_utility[at(action), at(below), at(position)]
    slack = game.slack[i] + ROUNDING_SLACK * abs(utility)
    return utility + slack if rounding else utility - slack


@_or_from_tables(_table_worth)
def worth(game: Any, i: int, action: int, below: int, position: int, rounding: float) -> float:
    """Return the worth of a click with the next ad at the level `below`.

    It is at the low end of its rounding or, given the bidder's `rounding`, at the high end.
    """
    return game.value[i, at(position)] - (paid(game, i, at(action), below) - rounding)


def _table_tied(game: WorthTables, i: int, action: int, position: int, rounding: float) -> float:
    return worth(game, i, action, game.level[at(action)], position, rounding)


@_or_from_tables(_table_tied)
def tied_worth(game: Any, i: int, action: int, position: int, rounding: float) -> float:
    """Return the `worth` of a click just above a rival with the same score."""
    return game.value[i, at(position)] - (game.bid[at(action)] - rounding)


def _table_least(game: WorthTables, least_value: Floats, i: int, action: int, lowest: int) -> float:
    least = np.inf
    for position in range(lowest + 1):
        least = min(least, tied_worth(game, i, action, position, 0.0))
    return least


@_or_from_tables(_table_least)
def least_worth(game: Any, least_value: Floats, i: int, action: int, lowest: int) -> float:
    """Return the least `worth` of a click in any position down to `lowest`, whatever comes next."""
    return least_value[i, at(lowest)] - game.bid[at(action)] - game.markup


def _table_lifted(game: WorthTables, payoff: float, rounding: float) -> float:
    return payoff + rounding + 2 * ROUNDING_SLACK * abs(payoff)


@_or_from_tables(_table_lifted)
def lifted(game: Any, payoff: float, rounding: float) -> float:
    """Move one position's payoff to its high end, given the `rounding` on all its clicks."""
    return payoff + rounding


def _table_settled(game: WorthTables, i: int, action: int, below: int, position: int) -> bool:
    if position >= game.slots:
        return True
    price = game.click_price[at(action), at(below), at(position)]
    return price == game.click_price[at(game.start[i + 1] - 1), at(below), at(position)]


@_or_from_tables(_table_settled)
def price_is_settled(game: Any, i: int, action: int, below: int, position: int) -> bool:
    """Return whether each higher bid of i pays the same price above the level `below`."""
    return game.price[i, at(below)] <= game.bid[at(action)]


def _table_key(game: WorthTables, i: int, below: int) -> int:
    return below


@_or_from_tables(_table_key)
def price_key(game: Any, i: int, below: int) -> int:
    """Return a number that two next levels share only if they set the same prices for i."""
    return game.price[i, at(below)]
