"""Find the least of a total over the coarse correlated equilibria, by generating columns.

The linear program has a column for each profile, and a row for each deviation "always bid a".

1. Solve it over the few profiles at hand. One more column excuses every deviation, at a penalty.
2. Take the duals as the deviations' weights, and find the shortest path. Its length is a bound.
3. Add that profile, and go back to 1 until the bound meets the program's value.

The duals jump about, so step 2 first tries them halfway back to those of the best bound so far
(Wentges 1997). All six ends share one program, as their equilibria use many of the same profiles.
"""

import contextlib

import numpy as np

from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.envelope.paths import PathGame, expected
from posauc.solvers.envelope.shortest_path import ShortestPaths
from posauc.solvers.linear_program import (
    PRIMAL_SIMPLEX,
    TIGHT_TOLERANCES,
    End,
    LinearProgram,
    SolverError,
    gains_balance,
)

ROUNDING = 1e-12  # of a bidder's largest payoff, which each deviation is allowed to gain
_PROFILES_PER_STEP = 3
_FIRST_PENALTY, _MOST_PENALTY = 1e3, 1e9


@inlined
def _in_profile(game: PathGame, per_click: Floats, profile: Ints, action: int) -> float:
    """Return an action's expected amount against the other bidders' part of `profile`."""
    level = game.level[action]
    above = tied = next_level = 0
    for j in range(len(profile)):
        rival_level = game.level[profile[j]] if j != game.owner[action] else 0
        above |= (rival_level > level) << j
        tied |= (rival_level == level) << j
        next_level = max(next_level, rival_level if rival_level < level else 0)
    return expected(game, per_click, action, above, tied, next_level) if level else 0.0


@kernel
def _fill_columns(
    game: PathGame, per_click: Floats, profiles: Ints, gains: Floats, totals: Floats
) -> None:
    """Write each deviation's gain in each profile, and add up the profile's totals."""
    for row in range(len(profiles)):
        profile = profiles[row]
        for i in range(len(profile)):
            payoff = _in_profile(game, game.utility, profile, profile[i])
            for action in range(game.start[i], game.start[i + 1]):
                gain = _in_profile(game, game.utility, profile, action) - payoff
                gains[row, action] = gain if abs(gain) > ROUNDING * abs(payoff) else 0.0
            for metric in range(len(per_click)):
                totals[row, metric] += _in_profile(game, per_click[metric], profile, profile[i])


class CoarseProgram:
    """`per_click` has the three totals. Each deviation may gain its `slack`, by action."""

    def __init__(self, game: PathGame, per_click: Floats, gap: float, slack: Floats) -> None:
        self.game, self.per_click, self.gap, self.slack = game, per_click, gap, slack
        self.paths = ShortestPaths(game)
        self.searches = 0
        self.cut_short = False  # whether any bound has stopped before it met the program's value
        actions = len(game.level)
        self.gains, self.totals = np.zeros((0, actions)), np.zeros((0, len(per_click)))
        self.program = LinearProgram(
            simplex_strategy=PRIMAL_SIMPLEX, simplex_scale_strategy=0, **TIGHT_TOLERANCES
        )
        self.program.add_rows(np.append(np.full(actions, -np.inf), 1), np.append(slack, 1))
        self.program.add_columns(np.zeros(1), np.append(-np.ones(actions), 0)[None])

    def _search(self, metric: int, sign: int, weights: Floats) -> tuple[float, Floats, Floats]:
        """Return the bound that `weights` prove, and some cheap profiles' gains and totals."""
        self.searches += 1
        least, profiles = self.paths.cheapest(
            sign * self.per_click[metric], weights, _PROFILES_PER_STEP
        )
        gains = np.empty((len(profiles), len(weights)))
        totals = np.zeros((len(profiles), len(self.per_click)))
        _fill_columns(self.game, self.per_click, profiles, gains, totals)
        return least - float(weights @ (self.slack + ROUNDING)), gains, totals

    def _add(self, gains: Floats, totals: Floats, costs: Floats) -> None:
        self.program.add_columns(costs, np.column_stack((gains, np.ones(len(gains)))))
        self.gains, self.totals = np.vstack((self.gains, gains)), np.vstack((self.totals, totals))

    def least(self, metric: int, sign: int, most_searches: int) -> End:
        """Minimise `sign` times that total. A search that is cut short gives only a bound."""
        best_weights = np.zeros(len(self.slack))
        bound, gains, totals = self._search(metric, sign, best_weights)
        penalty = _FIRST_PENALTY
        with contextlib.suppress(SolverError, MemoryError):
            self._add(gains, totals, sign * totals[:, metric])
            self.program.set_costs(np.append(penalty, sign * self.totals[:, metric]))
            while self.searches < most_searches:
                progress.report("the envelope")
                solution = self.program.solve()
                duals = np.negative(solution.row_dual)
                weights, threshold = duals[:-1].clip(0), -duals[-1] - self.gap / 10
                value = -duals[-1] - weights @ self.slack
                improving = np.zeros(0, bool)
                for tried in ((best_weights + weights) / 2, weights):
                    if improving.any() or value - bound <= self.gap:
                        break
                    proved, gains, totals = self._search(metric, sign, tried)
                    if proved > bound:
                        bound, best_weights = proved, tried
                    improving = sign * totals[:, metric] + gains @ weights < threshold
                if improving.any() and value - bound > self.gap:
                    self._add(gains[improving], totals[improving], sign * totals[improving, metric])
                    continue
                excuse, *chances = solution.col_value
                if excuse > 1e-10 and penalty < _MOST_PENALTY:
                    penalty *= 100
                    self.program.set_costs(np.array([penalty]))
                    continue
                if gains_balance(self.gains.T, np.array(chances), self.slack):
                    reached = float(sign * self.totals[:, metric] @ chances)
                    return End(reached, min(bound, reached))
                return End(np.nan, bound)
        self.cut_short = True
        return End(np.nan, bound)
