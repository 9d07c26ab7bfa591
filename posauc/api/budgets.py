"""Default budgets for one game. A step costs more in a larger game, which therefore gets fewer.

The costs are rough nanoseconds, fitted to timings from 100 to 900 actions and 5 to 16 bidders. They
come from the game's size and never from a clock, so a result is the same on every machine.
"""

from posauc.agg.auction import Auction
from posauc.agg.general import GeneralGame
from posauc.solvers.registry import SEEDED

_ALLOWANCE = 15e9
_MOST_STARTS = 10
# The budget of one start in a small game.
_FULL = {"sem": 200_000_000, "simpdiv": 200_000, "sem-mixed": 200_000}
_JACOBIANS = 20_000


def _step_cost(solver: str, game: Auction | GeneralGame) -> float:
    n, actions = len(game.scale), int(game.start[-1])
    if isinstance(game, Auction):
        node, evaluation = 10.0 * n, actions * max(14 * n, 0 if game.product_form else 2 << n)
    else:
        node, evaluation = 5.0 * actions, 5 * n * sum(len(table.payoffs) for table in game.tables)
    jacobian = 2.3 * actions**2 + 6 * evaluation
    costs = {"sem": node, "simpdiv": evaluation, "sem-mixed": 20.0 * actions**2, "gnm": jacobian}
    return costs.get(solver, jacobian + 0.07 * actions**3)


def _steps(solver: str, game: Auction | GeneralGame) -> int:
    return max(10, int(_ALLOWANCE / _step_cost(solver, game)))


def default_budget(solver: str, game: Auction | GeneralGame) -> int:
    return min(_FULL.get(solver, _JACOBIANS), _steps(solver, game))


def starts(solver: str, game: Auction | GeneralGame) -> int:
    affordable = _steps(solver, game) // default_budget(solver, game)
    return min(affordable, _MOST_STARTS) if solver in SEEDED else 1


def fallbacks(game: Auction | GeneralGame) -> tuple[str, ...]:
    """logit starts with every action in play, so in a large game gnm is far cheaper."""
    small = default_budget("logit", game) >= _JACOBIANS / 2
    return ("logit", "gnm", "simpdiv") if small else ("gnm", "logit")
