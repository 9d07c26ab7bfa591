"""Find one game's equilibria, within budgets that bound time and memory at any size.

By default the pure equilibria are listed if that is quick, and otherwise their extremes are sought.
If there is no pure equilibrium, the mixed solvers are tried in turn.

A solver's step costs more in a larger game, which therefore gets fewer steps. The costs are rough
nanoseconds, fitted to timings from 100 to 900 actions and 5 to 16 bidders. They come from the
game's size and never from a clock, so a result is the same on every machine.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.agg.games import AnyAuction
from posauc.agg.general import GeneralGame
from posauc.agg.subgames import MAX_FIELD, actions_of, sub_auction
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.allocation import Optimum, vcg
from posauc.auctions.bid_grid import is_tabulated
from posauc.metrics.equilibria import Equilibria, unite
from posauc.metrics.selection import spread
from posauc.metrics.totals import totals
from posauc.runtime import progress
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.seeds import stream
from posauc.settings.setting import Setting
from posauc.solvers.needs import MAX_DENSE_ACTIONS, missing
from posauc.solvers.registry import PURE, SEEDED, SOLVERS
from posauc.solvers.restricted import first_field, solve_thinned
from posauc.solvers.result import Extremes, Result
from posauc.solvers.runs import run_solver, traits_of

Searched = AuctionGame | TabulatedGame | GeneralGame
Figures = dict[str, float | None]
MEASURES = ("efficiency", "revenue", "profit")

_ALLOWANCE = 15e9  # nanoseconds, for one solver
_FURTHER_ALLOWANCE = 8e9  # nanoseconds, for all the starts that follow the first mixed equilibrium
_QUICK_ENVELOPE = 1e9  # nanoseconds
_MOST_STARTS = 10
_STEPS_PER_ACTION = 5  # A path of gnm takes up to about three steps for each action.
_JACOBIANS = 20_000
_WHOLE_PATH = 1_000  # the Jacobians that a path of logit needs, if it is to have a chance
# The budget of one start in a small game, for the solvers that do not count Jacobians.
_SMALL_GAME_BUDGETS = {"sem": 200_000_000, "simpdiv": 200_000, "sem-mixed": 200_000}
# The budgets in a large auction, where the mixed solvers take a few bidders at a time.
_LARGE_GAME_BUDGETS = {"logit": _JACOBIANS, "gnm": _JACOBIANS // 2, "simpdiv": 50_000}
_LARGE_SECOND_PRICE_BUDGET = 500
_EXTREMES_BUDGET = 300_000_000
# The kinds of equilibria to which the search for extremes can keep.
_EXTREMES_OPTIONS = {"envy-free": {"envy_free": True}, "non-overbidding": {"no_overbidding": True}}
_MANY_SLOTS = 13
_QUICK_LIST = 5_000_000  # A list gets this budget before the extremes are sought,
_SHORT_LIST = 3_000_000  # and is finished after them if it has about this many rows at most.


def _step_cost(solver: str, game: PayoffTables | TabulatedGame | GeneralGame) -> float:
    """Estimate the time of one unit of the solver's budget, in nanoseconds."""
    n = len(game.scale)
    actions = int(game.start[-1])
    if isinstance(game, PayoffTables):
        node = 10.0 * n
        evaluation: float = actions * max(14 * n, 0 if game.product_form else 2 << n)
    elif isinstance(game, TabulatedGame):
        node = 20.0
        evaluation = actions**2 * 2**n / 2
    else:
        node = 5.0 * min(actions, 20)  # A step of the search updates about 16 actions.
        evaluation = 5 * n * sum(len(table.payoffs) for table in game.tables)
    jacobian = 2.3 * actions**2 + 6 * evaluation
    costs = {"sem": node, "simpdiv": evaluation, "sem-mixed": 20.0 * actions**2, "gnm": jacobian}
    return costs.get(solver, jacobian + 0.07 * actions**3)


def _is_outsize(game: Searched) -> bool:
    """Return whether this is a first price with so many slots or bids that one step is slow."""
    if not (isinstance(game, AuctionGame) and game.rules.first_price and game.large):
        return False
    return game.arrays.slots >= MAX_FIELD or not is_tabulated(game.setting, game.rules)


def _banded_cost(auction: AuctionGame) -> float:
    """Estimate the time of a Jacobian at first price, in nanoseconds per action."""
    return 250 + auction.arrays.slots**3 / 2


def thinned_sizes(auction: AuctionGame) -> list[int]:
    """Return the numbers of actions on which to seek an approximate equilibrium."""
    most = _ALLOWANCE / _WHOLE_PATH / _banded_cost(auction) if auction.rules.first_price else 400
    return [int(min(most, 2_000)) // divisor for divisor in (1, 4)]


def _affordable_steps(solver: str, game: Searched) -> int:
    """Return how many steps of the solver fit into the allowance."""
    if isinstance(game, TabulatedGame) and game.large:
        return 1
    if isinstance(game, AuctionGame):
        if game.large and solver in _LARGE_GAME_BUDGETS:
            most = _LARGE_GAME_BUDGETS[solver]
            contenders = first_field(game) if _is_outsize(game) else None
            if not contenders:
                return most if game.rules.first_price else _LARGE_SECOND_PRICE_BUDGET
            steps = int(_ALLOWANCE / _banded_cost(game) / len(actions_of(contenders)))
            return min(most, steps) if steps >= _WHOLE_PATH else 0
        if not game.small:
            return 1
    tables = game.tables if isinstance(game, AuctionGame) else game
    return max(10, int(_ALLOWANCE / _step_cost(solver, tables)))


def _default_budget(solver: str, game: Searched) -> int:
    """Return the budget of one start, where the user has set none."""
    if solver != "extremes":
        return min(_SMALL_GAME_BUDGETS.get(solver, _JACOBIANS), _affordable_steps(solver, game))
    # Where bids alone rank the ads, any of them can tie, so there are many more allocations.
    ties_abound = (
        isinstance(game, AuctionGame)
        and game.arrays.slots >= _MANY_SLOTS
        and not game.rules.quality_power
        and game.rules.ties == "random"
    )
    return 5 * _EXTREMES_BUDGET if ties_abound else _EXTREMES_BUDGET


def _start_count(solver: str, game: Searched) -> int:
    if solver not in SEEDED:
        return 1
    if isinstance(game, AuctionGame) and game.large:
        return 2
    return min(_affordable_steps(solver, game) // _default_budget(solver, game), _MOST_STARTS)


def _further_starts(game: Searched) -> tuple[int, int]:
    """Return how many starts of gnm look for more mixed equilibria, and the budget of each."""
    if isinstance(game, AuctionGame) and game.large:
        field = first_field(game)
        if not field or len(field) > MAX_FIELD or len(actions_of(field)) > MAX_DENSE_ACTIONS:
            return 0, 0
        played: PayoffTables | TabulatedGame | GeneralGame = sub_auction(game, field)
    else:
        played = game.tables if isinstance(game, AuctionGame) else game
    actions = int(played.start[-1])
    budget = max(_WHOLE_PATH, _STEPS_PER_ACTION * actions)
    cost = _step_cost("gnm", played)
    if isinstance(game, AuctionGame) and game.rules.first_price and game.setting.factor is None:
        cost = min(cost, actions * _banded_cost(game))
    return min(int(_FURTHER_ALLOWANCE / cost / budget), _MOST_STARTS), budget


def fallbacks(game: Searched) -> tuple[str, ...]:
    """Return the mixed solvers, in the order in which to try them."""
    if _is_outsize(game):
        return ("logit",)
    if isinstance(game, TabulatedGame):
        return () if game.large else ("logit", "gnm")
    # logit starts with every action in play, so where its system is dense, gnm is far cheaper.
    is_cheap = _default_budget("logit", game) >= _JACOBIANS / 2
    return ("logit", "gnm", "simpdiv") if is_cheap else ("gnm", "logit")


def _is_worth_listing(extremes: Extremes | None) -> bool:
    """Return whether the list of pure equilibria may be short. Only a sample can rule that out."""
    if extremes and extremes.sample:
        return extremes.sample.rows <= _SHORT_LIST
    return not (extremes and extremes.none)


class _SolverRuns:
    """Runs solvers on one game, and keeps the `results` of each."""

    def __init__(self, game: Searched, seed: int, kind: str) -> None:
        self.game = game
        self.seed = seed
        self.kind = kind
        self.results: dict[str, list[Result]] = {}

    def run(self, solver: str, budget: int | None) -> Result:
        """Run a solver until one of its starts succeeds, and return the last result."""
        progress.report("listing the pure equilibria" if solver == "sem" else solver)
        options = _EXTREMES_OPTIONS.get(self.kind, {}) if solver == "extremes" else {}
        budget = int(budget or _default_budget(solver, self.game))
        count = _start_count(solver, self.game)
        results = run_solver(solver, self.game, budget, count, True, (self.seed,), **options)
        self.results[solver] = results
        return results[-1]

    def seek_pure(self, budget: int | None) -> None:
        """List the pure equilibria where that is quick, and otherwise search for their extremes."""
        game = self.game
        if isinstance(game, TabulatedGame) and game.make_lazy:
            self._seek_pure_of_any_mechanism(game, budget)
            return
        if not isinstance(game, AuctionGame) or missing(traits_of("extremes").needs, game):
            if isinstance(game, GeneralGame) or not game.large:
                self.run("sem", budget)
            elif game.small:
                self.run("sem", budget or 4 * _QUICK_LIST)
            return
        if game.small and self.kind and self.kind not in _EXTREMES_OPTIONS:
            self.run("sem", budget)
            return
        quick_budget = min(budget or _QUICK_LIST, _QUICK_LIST)
        if game.small and self.run("sem", quick_budget).status == "solved":
            return
        extremes = self.run("extremes", budget).extremes
        if game.small and budget != quick_budget and _is_worth_listing(extremes):
            self.run("sem", budget)

    def _seek_pure_of_any_mechanism(self, game: TabulatedGame, budget: int | None) -> None:
        """Try a quick list, then the extremes, and then a longer list where that may help."""
        from posauc.solvers.sem import WORK_PER_ROW
        from posauc.solvers.sem.worth import worth_tables

        whole_budget = budget or _default_budget("sem", game)
        is_small = math.prod(np.diff(game.start).tolist()) <= whole_budget
        if (
            self.run("sem", whole_budget if is_small else min(whole_budget, _QUICK_LIST)).status
            == "solved"
        ):
            return
        ranges = self.run("extremes", budget)
        if is_small:
            return
        if ranges.lacks:
            self.run("sem", budget)
        elif _is_worth_listing(ranges.extremes) and worth_tables(game):
            self.run("sem", budget or WORK_PER_ROW * _SHORT_LIST)

    def seek_mixed(self, several: bool) -> None:
        """Find one mixed equilibrium. With `several`, look for others from random starts."""
        solved = any(self.run(solver, None).mixed for solver in fallbacks(self.game))
        if solved and several:
            count, budget = _further_starts(self.game)
            progress.report("looking for more mixed equilibria")
            results = run_solver("gnm", self.game, budget, count, False, (self.seed, "further"))
            self.results.setdefault("gnm", []).extend(results)


def _check_solver(game: Searched, solver: str, kind: str) -> None:
    check_choice("solver", solver, SOLVERS)
    if solver == "envelope":
        raise PosaucError("the envelope finds no equilibria; ask for it with --envelope always")
    if solver == "extremes" and isinstance(game, GeneralGame):
        raise PosaucError("the solver extremes takes markets, not .agg files; use sem")
    if kind and solver not in PURE:
        raise PosaucError(f"--only picks among pure equilibria, which {solver} does not list")


def checked_effort(effort: int | None) -> int | None:
    """Return the user's limit on work as a whole number, or refuse it."""
    if effort is not None and not 1 <= effort <= 10**15:
        raise PosaucError(f"effort is {effort}; it must be from 1 to 10^15")
    return None if effort is None else int(effort)


def search(
    game: Searched,
    solver: str | None,
    budget: int | None,
    seed: int,
    kind: str = "",
    several: bool = False,
) -> Equilibria:
    """Return what the `solver` finds or, by default, the pure equilibria or else a mixed one.

    `budget` is that of the named solver, or else of the pure search. `kind` is the adjective of a
    filter. The extremes keep to it where they can, but a list still holds every pure equilibrium.
    With `several`, more starts follow the first mixed one.
    """
    runs = _SolverRuns(game, seed, kind)
    if solver is None:
        runs.seek_pure(budget)
        if not kind and not unite(game, runs.results).solved:
            runs.seek_mixed(several)
    else:
        _check_solver(game, solver, kind)
        runs.run(solver, budget)
        if solver == "sem-mixed":  # It lists pure equilibria too, and they should count as such.
            runs.run("sem", None)
    equilibria = unite(game, runs.results)
    if equilibria.extremes and equilibria.extremes.sample:
        sampled = equilibria.extremes.sample.actions
        return replace(equilibria, pure=equilibria.pure.with_profiles(sampled))
    return equilibria


def with_envelope(
    auction: AnyAuction, equilibria: Equilibria, when: str, effort: int | None
) -> tuple[Equilibria, list[str]]:
    """Add the envelope `when` it is wanted: "auto", "always" or "never". Return notes on it too."""
    if when == "never":
        return equilibria, []
    from posauc.solvers import envelope

    budget = effort if effort and when == "always" else int(_ALLOWANCE)
    reason = envelope.why_out_of_reach(auction, budget)
    if reason:
        return equilibria, [f"There are no bounds on all equilibria (the envelope), as {reason}."]
    if when == "auto" and envelope.expected_work(auction) > _QUICK_ENVELOPE:
        return equilibria, ["--envelope always bounds all equilibria too, which takes a while."]
    (result,) = run_solver("envelope", auction, budget)
    notes = []
    if result.status != "solved":
        notes.append("The envelope holds, but was cut short; a higher --effort may narrow it.")
    return replace(equilibria, envelope=result.envelope), notes


def approximate(auction: AuctionGame) -> tuple[Floats, Floats] | None:
    """Return an equilibrium on a thinner grid of bids, and each bidder's gain on the full grid."""
    from posauc.solvers.paths import logit

    solve = partial(logit.solve, budget=2 * _WHOLE_PATH, rng=stream())
    sizes = thinned_sizes(auction) if auction.large else []
    return next(filter(None, (solve_thinned(auction, solve, size) for size in sizes)), None)


def median_shares(auction: AnyAuction, optimum: Optimum) -> Figures:
    """Return the median of each of the `MEASURES` over the equilibria of the default search."""
    equilibria = search(auction, None, None, 0)
    if not equilibria.solved or equilibria.cut_short or optimum.welfare <= 0:
        return dict.fromkeys(MEASURES)
    value, payment = totals(auction, equilibria.pure.low, equilibria.mixed)[:2] / optimum.welfare
    columns = zip(MEASURES, (value, payment, value - payment), strict=True)
    return {name: spread(column, equilibria.weights())[1] for name, column in columns}


def vcg_shares(setting: Setting, optimum: Optimum) -> Figures:
    """Return the `MEASURES` of VCG, to set beside `median_shares`."""
    if optimum.welfare <= 0:
        return dict.fromkeys(MEASURES)
    allocation = vcg(setting)
    value = float(allocation.value.sum()) / optimum.welfare
    payment = float(allocation.payment.sum()) / optimum.welfare
    return dict(zip(MEASURES, (value, payment, value - payment), strict=True))
