import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import normal_form_game
from scipy.linalg import null_space
from scipy.optimize import linprog

from posauc.solvers.algebra.exact_lp import simplest_fraction
from posauc.solvers.runs import run_solver


def equilibria(*tensors):
    (result,) = run_solver("sem-mixed", normal_form_game(*tensors), 10**6)
    assert result.status == "solved"
    return result.mixed


def supportable(payoff, rows, columns):
    """Whether a mix with support `columns` makes `rows` best replies, by scipy's solver."""
    lead = payoff[:, columns] - payoff[rows[0], columns]
    zeros, own = np.zeros(len(lead)), list(rows)
    found = linprog(np.zeros(len(columns)), lead, zeros, lead[own], zeros[own], bounds=(1, None))
    return found.status == 0


@given(st.integers(0, 10**6), st.sampled_from([3, 100]))
def test_two_player_supports_are_exactly_the_feasible_ones(seed, spread):
    a, b = np.random.default_rng(seed).integers(spread, size=(2, 3, 3))
    subsets = [s for k in (1, 2, 3) for s in itertools.combinations(range(3), k)]
    expected = [
        (rows, columns)
        for rows, columns in itertools.product(subsets, repeat=2)
        if supportable(a, rows, columns) and supportable(b.T, columns, rows)
    ]
    found = [(tuple(np.flatnonzero(p[:3])), tuple(np.flatnonzero(p[3:]))) for p in equilibria(a, b)]
    assert sorted(found) == sorted(expected)


def test_three_player_coordination_has_two_pure_equilibria_and_a_mixed_one():
    # Match the next player round the table.
    same = np.array([[[x == y] * 2 for y in range(2)] for x in range(2)], dtype=float)
    found = equilibria(same, same.transpose(2, 0, 1), same.transpose(1, 2, 0))
    assert sorted(p[0] for p in found) == pytest.approx([0, 0.5, 1])


def test_payoffs_are_read_as_the_fractions_they_came_from():
    assert simplest_fraction(0.1 * 3, 1e-14) == Fraction(3, 10)
    assert simplest_fraction(-1 / 3, 1e-14) == Fraction(-1, 3)


def game_with_two_interior_equilibria(first, second):
    """Three players with two actions. `first` and `second` are the second actions' chances.

    A player's gain from its second action is a + b x + c y + d x y in its rivals' chances, with
    the coefficients chosen to make it zero at both points.
    """
    rng, tensors = np.random.default_rng(0), []
    for player in range(3):
        points = [np.delete(point, player) for point in (first, second)]
        terms = [[1, y, x, x * y] for x, y in points]
        coefficients = (null_space(terms) @ rng.normal(size=2)).reshape(2, 2)
        corners = np.array([[1, 0], [1, 1]])
        gain = corners @ coefficients @ corners.T
        tensors.append(np.stack((0 * gain, gain), axis=player))
    return tensors


@pytest.mark.parametrize(
    "points",
    [
        [(0.583, 0.502, 0.452), (0.117, 0.962, 0.711)],
        *np.random.default_rng(1).uniform(0.02, 0.98, (10, 2, 3)).tolist(),
    ],
)
def test_both_equilibria_on_one_support_are_found(points):
    profiles = equilibria(*game_with_two_interior_equilibria(*points))
    interior = sorted(profile[1::2].tolist() for profile in profiles if profile.min() > 0)
    assert np.array(interior) == pytest.approx(np.array(sorted(points)), abs=1e-6)
