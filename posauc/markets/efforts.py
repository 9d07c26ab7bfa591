"""Default budgets for one game. A step costs more in a larger game, which therefore gets fewer.

The costs are rough nanoseconds, fitted to timings from 100 to 900 actions and 5 to 16 bidders. They
come from the game's size and never from a clock, so a result is the same on every machine.
"""

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.agg.general import GeneralGame
from posauc.agg.subgames import MAX_FIELD, actions_of, sub_auction
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.bid_grid import is_tabulated
from posauc.solvers.registry import SEEDED
from posauc.solvers.restricted import first_field
from posauc.solvers.result import Extremes
from posauc.solvers.traits import MAX_DENSE_ACTIONS

Searched = AuctionGame | TabulatedGame | GeneralGame
_ALLOWANCE = 15e9
_MOST_STARTS = 10
# Further starts share this allowance. A path of gnm takes up to about three steps for each action.
_FURTHER_ALLOWANCE, _STEPS_PER_ACTION = 8e9, 5
# The budget of one start in a small game.
_FULL = {"sem": 200_000_000, "simpdiv": 200_000, "sem-mixed": 200_000}
_JACOBIANS = 20_000
# In a large auction, where the mixed solvers take a few bidders at a time.
_LARGE = {"logit": _JACOBIANS, "gnm": _JACOBIANS // 2, "simpdiv": 50_000}
_LARGE_SECOND_PRICE = 500
# The Jacobians that a path of logit is given, if it is to have a chance.
WHOLE_PATH = 1_000
_EXTREMES, _TIED_PAGE_FACTOR = 300_000_000, 5
_LONG_TIED_PAGE = 13
# A list is tried for this long before the extremes, and finished after them if it is this short.
QUICK_LIST, _SHORT_LIST = 5_000_000, 3_000_000


def _step_cost(solver: str, game: PayoffTables | TabulatedGame | GeneralGame) -> float:
    n, actions = len(game.scale), int(game.start[-1])
    if isinstance(game, PayoffTables):
        node, evaluation = 10.0 * n, actions * max(14 * n, 0 if game.product_form else 2 << n)
    elif isinstance(game, TabulatedGame):
        node, evaluation = 20.0, actions**2 * 2**n / 2
    else:
        node, evaluation = 5.0 * actions, 5 * n * sum(len(table.payoffs) for table in game.tables)
    jacobian = 2.3 * actions**2 + 6 * evaluation
    costs = {"sem": node, "simpdiv": evaluation, "sem-mixed": 20.0 * actions**2, "gnm": jacobian}
    return costs.get(solver, jacobian + 0.07 * actions**3)


def _is_outsize(game: Searched) -> bool:
    """A first price with very many slots or bids, where a single step is dear."""
    if not (isinstance(game, AuctionGame) and game.rules.first_price and game.large):
        return False
    return game.arrays.slots >= MAX_FIELD or not is_tabulated(game.setting, game.rules)


def _banded_cost(auction: AuctionGame) -> float:
    """For each action, of a Jacobian at first price."""
    return 250 + auction.arrays.slots**3 / 2


def thinned_sizes(auction: AuctionGame) -> list[int]:
    """The numbers of actions on which to seek an approximate equilibrium."""
    most = _ALLOWANCE / WHOLE_PATH / _banded_cost(auction) if auction.rules.first_price else 400
    return [int(min(most, 2_000)) // part for part in (1, 4)]


def _steps(solver: str, game: Searched) -> int:
    if isinstance(game, AuctionGame):
        if _is_outsize(game) and solver in _LARGE and (field := first_field(game)):
            affordable = int(_ALLOWANCE / _banded_cost(game) / len(actions_of(field)))
            return min(_LARGE[solver], affordable) if affordable >= WHOLE_PATH else 0
        if game.large and solver in _LARGE:
            return _LARGE[solver] if game.rules.first_price else _LARGE_SECOND_PRICE
        if not game.small:
            return 1
    whole = game.tables if isinstance(game, AuctionGame) else game
    return max(10, int(_ALLOWANCE / _step_cost(solver, whole)))


def _is_long_and_tied(game: Searched) -> bool:
    """Where bids alone rank the ads, any of them can tie, and the pages to search multiply."""
    if not isinstance(game, AuctionGame) or game.arrays.slots < _LONG_TIED_PAGE:
        return False
    return not game.rules.quality_power and game.rules.ties == "random"


def default_budget(solver: str, game: Searched) -> int:
    if solver == "extremes":
        return _EXTREMES * (_TIED_PAGE_FACTOR if _is_long_and_tied(game) else 1)
    return min(_FULL.get(solver, _JACOBIANS), _steps(solver, game))


def starts(solver: str, game: Searched) -> int:
    if solver not in SEEDED:
        return 1
    if isinstance(game, AuctionGame) and game.large:
        return 2
    return min(_steps(solver, game) // default_budget(solver, game), _MOST_STARTS)


def further_starts(game: Searched) -> tuple[int, int]:
    """Return how many starts of gnm look for more mixed equilibria, and the budget of each."""
    if isinstance(game, AuctionGame) and game.large:
        field = first_field(game)
        if not field or len(field) > MAX_FIELD or len(actions_of(field)) > MAX_DENSE_ACTIONS:
            return 0, 0
        played: PayoffTables | TabulatedGame | GeneralGame = sub_auction(game, field)
    else:
        played = game.tables if isinstance(game, AuctionGame) else game
    actions = int(played.start[-1])
    budget, cost = max(WHOLE_PATH, _STEPS_PER_ACTION * actions), _step_cost("gnm", played)
    if isinstance(game, AuctionGame) and game.rules.first_price and game.setting.factor is None:
        cost = min(cost, actions * _banded_cost(game))
    return min(int(_FURTHER_ALLOWANCE / cost / budget), _MOST_STARTS), budget


def fallbacks(game: Searched) -> tuple[str, ...]:
    """logit starts with every action in play, so where its system is dense, gnm is far cheaper."""
    if _is_outsize(game):
        return ("logit",)
    if isinstance(game, TabulatedGame):
        return ("logit", "gnm")
    cheap = default_budget("logit", game) >= _JACOBIANS / 2
    return ("logit", "gnm", "simpdiv") if cheap else ("gnm", "logit")


def is_quick_to_list(extremes: Extremes | None) -> bool:
    """Without a sample there is no telling, so a list is worth a try."""
    if extremes and extremes.sample:
        return extremes.sample.rows <= _SHORT_LIST
    return not (extremes and extremes.none)
