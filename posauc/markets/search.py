"""Find one game's equilibria, within budgets that bound time and memory at any size."""

from dataclasses import replace
from functools import partial

from posauc.agg.auction import AuctionGame
from posauc.agg.general import GeneralGame
from posauc.markets.efforts import (
    QUICK_LIST,
    WHOLE_PATH,
    Searched,
    default_budget,
    fallbacks,
    further_starts,
    is_quick_to_list,
    starts,
    thinned_sizes,
)
from posauc.metrics.equilibria import Equilibria, unite
from posauc.runtime import progress
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.seeds import stream
from posauc.solvers.needs import missing
from posauc.solvers.registry import PURE, SOLVERS
from posauc.solvers.restricted import solve_thinned
from posauc.solvers.result import Result
from posauc.solvers.runs import run_solver, traits_of

Runs = dict[str, list[Result]]


class _Search:
    def __init__(self, game: Searched, seed: int, envy_free: bool) -> None:
        self.game, self.seed, self.envy_free, self.runs = game, seed, envy_free, Runs()

    def run(self, solver: str, budget: int | None) -> Result:
        progress.report("listing the pure equilibria" if solver == "sem" else solver)
        more = {"envy_free": self.envy_free} if solver == "extremes" else {}
        given, count = int(budget or default_budget(solver, self.game)), starts(solver, self.game)
        self.runs[solver] = run_solver(solver, self.game, given, count, True, (self.seed,), **more)
        return self.runs[solver][-1]

    def pure(self, budget: int | None) -> None:
        """List where that is quick, and otherwise search for the extremes."""
        game = self.game
        if not isinstance(game, AuctionGame) or missing(traits_of("extremes").needs, game):
            if isinstance(game, GeneralGame) or not game.large:
                self.run("sem", budget)
            elif game.small:
                self.run("sem", budget or 4 * QUICK_LIST)
            return
        if game.small and self.run("sem", min(budget or QUICK_LIST, QUICK_LIST)).status == "solved":
            return
        extremes = self.run("extremes", budget).extremes
        if game.small and is_quick_to_list(extremes) and (budget or QUICK_LIST + 1) > QUICK_LIST:
            self.run("sem", budget)

    def mixed(self, several: bool) -> None:
        """Find one mixed equilibrium. With `several`, look for others from random starts."""
        solved = any(self.run(solver, None).mixed for solver in fallbacks(self.game))
        if solved and several:
            count, budget = further_starts(self.game)
            progress.report("looking for more mixed equilibria")
            results = run_solver("gnm", self.game, budget, count, False, (self.seed, "further"))
            self.runs["gnm"] = self.runs.get("gnm", []) + results


def _check_solver(game: Searched, solver: str, envy_free: bool) -> None:
    check_choice("solver", solver, SOLVERS)
    if solver == "extremes" and isinstance(game, GeneralGame):
        raise PosaucError("the solver extremes takes markets, not .agg files; use sem")
    if envy_free and solver not in PURE:
        raise PosaucError(
            f"--only envy-free picks among pure equilibria, which {solver} does not list"
        )


def approximate(auction: AuctionGame) -> tuple[Floats, Floats] | None:
    """A profile on ever fewer bids, and what each bidder gains by leaving it."""
    from posauc.solvers.paths import logit

    solve = partial(logit.solve, budget=2 * WHOLE_PATH, rng=stream())
    sizes = thinned_sizes(auction) if auction.large else []
    return next(filter(None, (solve_thinned(auction, solve, size) for size in sizes)), None)


def effort_of(effort: int | None, budget: int | None) -> int | None:
    """`budget` is the older name."""
    name, given = ("budget", budget) if effort is None else ("effort", effort)
    if given is not None and not 1 <= given <= 10**15:
        raise PosaucError(f"{name} is {given}; it must be from 1 to 10^15")
    return None if given is None else int(given)


def search(
    game: Searched,
    solver: str | None,
    budget: int | None,
    seed: int,
    envy_free: bool = False,
    several: bool = False,
) -> Equilibria:
    """Without a `solver`: the pure equilibria, or if none is found, the first mixed one found.

    `budget` is that of the named solver, or else of the pure search. With `envy_free`, a list
    still holds every pure equilibrium. With `several`, more starts follow the first mixed one.
    """
    own = _Search(game, seed, envy_free)
    if solver is None:
        own.pure(budget)
        if not envy_free and not unite(game, own.runs).solved:
            own.mixed(several)
    else:
        _check_solver(game, solver, envy_free)
        own.run(solver, budget)
        if solver == "sem-mixed":  # It lists pure equilibria too, and they should count as such.
            own.run("sem", None)
    found = unite(game, own.runs)
    if found.extremes and found.extremes.sample:
        found = replace(found, pure=found.pure.with_profiles(found.extremes.sample.actions))
    return found
