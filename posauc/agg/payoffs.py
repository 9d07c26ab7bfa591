"""Give the solvers the expected payoffs of any kind of game.

A solver needs only `game.start`, `game.scale` and the functions here. A profile is one array with
all players' probabilities end to end: player i owns `start[i]` up to `start[i + 1]`.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from posauc.agg.auction import PayoffTables
from posauc.agg.auction_payoffs import auction_payoffs
from posauc.agg.first_price import mend_payoffs
from posauc.agg.general_payoffs import GeneralTables, general_payoffs
from posauc.agg.scored import ScoreTables
from posauc.agg.scored_payoffs import scored_payoffs
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import compiled_form_of

Game = PayoffTables | GeneralTables | ScoreTables

# The two rows of a point hold each action's probability and its payoff.
PROFILE, UTILITY = range(2)


def specialised(variants: dict[type, Callable], argument: int = 0) -> Callable[[Any], Any]:
    """Make a function give way to one of its `variants`, chosen by the class of one argument.

    The decorated function serves all other classes. Python chooses at each call. A kernel chooses
    when it is compiled, so it pays nothing for the choice.
    """

    def decorate(default: Callable) -> Callable:
        @wraps(default)
        def call(*arguments: Any) -> Any:
            return variants.get(type(arguments[argument]), default)(*arguments)

        @compiled_form_of(call)
        def choose(*types: Any) -> Callable:
            return variants.get(types[argument].instance_class, default)

        return call

    return decorate


def _of_auction(game: PayoffTables, profile: Floats, utility: Floats, jacobian: Floats) -> None:
    auction_payoffs(game, profile, utility, jacobian)


def _of_scores(game: ScoreTables, profile: Floats, utility: Floats, jacobian: Floats) -> None:
    scored_payoffs(game, profile, utility, jacobian)


@specialised({PayoffTables: _of_auction, ScoreTables: _of_scores})
def payoffs(game: GeneralTables, profile: Floats, utility: Floats, jacobian: Floats) -> None:
    """Set `utility[a]` to action a's expected payoff in any `Game`, in its owner's `scale`.

    Unless `jacobian` is empty, set `jacobian[a, b]` to the derivative by the probability of b.
    Entries that are always 0 may be left alone, so it must start as zeros. Payoffs are multilinear
    in the profile, which need not be a distribution.
    """
    general_payoffs(game, profile, utility, jacobian)


def _update_auction(game: PayoffTables, point: Floats, lanes: Any, low: int, high: int) -> None:
    """At first price, recompute only the bids between the levels of the two actions."""
    if game.first_price:
        mend_payoffs(game, lanes, point[PROFILE], point[UTILITY], low, high)
    else:
        auction_payoffs(game, point[PROFILE], point[UTILITY], point[:0])


@specialised({PayoffTables: _update_auction})
def update_payoffs(game: GeneralTables, point: Floats, lanes: Any, low: int, high: int) -> None:
    """Update the payoffs of `point` after one player's actions `low` < `high` traded probability.

    `lanes` is the scratch space of `first_price.new_lanes` for an auction, and None otherwise.
    """
    general_payoffs(game, point[PROFILE], point[UTILITY], point[:0])
