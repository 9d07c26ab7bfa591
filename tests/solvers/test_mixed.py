"""Facts that hold for logit, gnm and simpdiv alike, and the check that stands behind them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import Simulation
from samples import (
    RandomAgg,
    allowed,
    any_rules,
    normal_form_game,
    per_player,
    random_setting,
    small_settings,
    tensor_utilities,
)

from posauc.agg.auction import payoff_tables
from posauc.agg.gambit import parse_agg
from posauc.agg.payoffs import PROFILE, UTILITY, payoffs
from posauc.auctions.rules import Rules
from posauc.runtime.seeds import stream
from posauc.settings.setting import Setting
from posauc.solvers import sem
from posauc.solvers.boxes import Boxes
from posauc.solvers.paths import logit, simpdiv
from posauc.solvers.registry import SOLVERS
from posauc.solvers.result import FAILED, SOLVED, Result
from posauc.solvers.runs import run_solver

PATH_SOLVERS = ["logit", "gnm", "simpdiv"]
ROCK_PAPER_SCISSORS = np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])


def equilibrium(solver, game):
    last = run_solver(solver, game, 300_000, starts=10)[-1]
    assert last.status == "solved"
    return last.mixed[0]


def assert_no_gain(game, profile, utility):
    gain = np.maximum.reduceat(utility, game.start[:-1])
    gain -= np.add.reduceat(utility * profile, game.start[:-1])
    assert (gain <= 1e-7 * game.scale).all()


@pytest.mark.parametrize("solver", PATH_SOLVERS)
@given(small_settings(), any_rules)
def test_the_answer_is_an_equilibrium_of_the_simulated_auction(solver, setting, rules):
    setting = allowed(setting, rules)
    game = payoff_tables(setting, rules)
    profile = equilibrium(solver, game)
    utility = Simulation(setting, rules).expected_utilities(per_player(game, profile))
    assert_no_gain(game, profile, np.array(utility))


@pytest.mark.parametrize("solver", PATH_SOLVERS)
@given(st.integers(0, 10**6))
def test_the_answer_is_an_equilibrium_of_a_general_game(solver, seed):
    sample = RandomAgg(seed)
    game = parse_agg(sample.text())
    profile = equilibrium(solver, game)
    assert_no_gain(game, profile, tensor_utilities(sample.tensors(), per_player(game, profile)))


@pytest.mark.parametrize("solver", [*PATH_SOLVERS, "sem-mixed"])
def test_a_lopsided_rock_paper_scissors_has_its_known_equilibrium(solver):
    game = normal_form_game(ROCK_PAPER_SCISSORS, -ROCK_PAPER_SCISSORS)
    assert equilibrium(solver, game) == pytest.approx([0.25, 0.5, 0.25] * 2, abs=1e-9)


def test_logit_selects_the_risk_dominant_equilibrium_of_a_stag_hunt():
    stag_hunt = np.array([[5, 0], [4, 3]])
    game = normal_form_game(stag_hunt, stag_hunt.T)
    assert equilibrium("logit", game) == pytest.approx([0, 1, 0, 1])


def test_simpdiv_converges_by_its_restarts_alone():
    game = normal_form_game(np.array([[2, 0], [0, 1]]), np.array([[0, 1], [4, 0]])).compiled
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simpdiv, "polish", lambda *_: (False, 0))
        result = simpdiv.solve(game, 10_000, stream(0))
    assert result.mixed[0] == pytest.approx([0.8, 0.2, 1 / 3, 2 / 3], abs=1e-6)


@given(small_settings(5), any_rules, st.integers(1, 60))
def test_the_payoffs_that_simpdivs_vertices_keep_are_those_from_scratch(setting, rules, pivots):
    game, made = payoff_tables(allowed(setting, rules), replace(rules, mechanism="wGFP")), []
    with pytest.MonkeyPatch.context() as patch:
        restart = simpdiv._restart
        patch.setattr(simpdiv, "_restart", lambda *args: made.append(args[1]) or restart(*args))
        simpdiv.solve(game, pivots, stream(pivots))
    for point in made[0].points[made[0].place[: made[0].dimension[0] + 1]]:
        payoffs(game, point[PROFILE], expected := np.zeros(game.start[-1]), np.zeros((0, 0)))
        assert point[UTILITY] == pytest.approx(expected, rel=1e-15, abs=1e-13)


def test_logit_returns_its_best_point_when_the_path_ends_badly(monkeypatch):
    """With a goal that no point meets and no polish, the path runs until it fails."""
    game, trace = normal_form_game(ROCK_PAPER_SCISSORS, -ROCK_PAPER_SCISSORS), logit._trace

    def never_arrives(*arguments):
        status, work = trace(*arguments)
        return (FAILED if status == SOLVED else status), work

    monkeypatch.setattr(logit, "_trace", never_arrives)
    monkeypatch.setattr(logit, "polish", lambda *_: (False, 0))
    assert equilibrium("logit", game) == pytest.approx([0.25, 0.5, 0.25] * 2, abs=1e-6)


def identical_bidders(mechanism, value=4.0):
    setting = Setting(np.full((3, 2), value), np.ones(3), np.array([1.0, 0.5]))
    return payoff_tables(setting, Rules(mechanism))


DEGENERATE = {
    "constant payoffs": lambda: normal_form_game(*np.full((3, 2, 3, 2), 7)),
    "zero payoffs": lambda: normal_form_game(*np.zeros((2, 3, 3))),
    "one action each": lambda: normal_form_game([[1]], [[2]]),
    "one player": lambda: normal_form_game([1, 3, 3]),
    "one has one action": lambda: normal_form_game([[1, 2]], [[2, 1]]),
    "symmetric coordination": lambda: normal_form_game(np.eye(3), np.eye(3)),
    "identical bidders, first price": lambda: identical_bidders("GFP"),
    "identical bidders, second price": lambda: identical_bidders("uGSP"),
    "nobody can bid": lambda: identical_bidders("uGSP", value=0.0),
}


@pytest.mark.parametrize(
    "solver", [name for name in SOLVERS if name not in ("extremes", "envelope")]
)
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_games_are_solved(solver, name):
    last = run_solver(solver, DEGENERATE[name](), 300_000, starts=10)[-1]
    assert last.status == "solved"
    assert solver == "sem" or (last.mixed and last.regret <= 1e-7)


@pytest.mark.parametrize("solver", [*PATH_SOLVERS, "sem-mixed"])
def test_a_spent_budget_is_reported(solver):
    game = payoff_tables(random_setting(5, 3, 3, top=12), Rules("GFP"))
    assert run_solver(solver, game, 2)[0].status == "out of budget"


@pytest.mark.parametrize("solver", ["gnm", "simpdiv"])
def test_starts_are_seeded_and_reach_different_equilibria(solver):
    game = normal_form_game(np.eye(4), np.eye(4))
    first, again = (
        [tuple(run.mixed[0]) for run in run_solver(solver, game, 1000, 10, False, seed=(1,))]
        for _ in range(2)
    )
    assert first == again
    assert len(set(first)) > 1


@pytest.mark.parametrize(
    "claim", [[1, 0, 0] * 2, [0.25, 0.5, 0.25, 0.25, 0.499, 0.251], [0] * 6, [np.nan] * 6]
)
def test_a_solver_that_returns_a_non_equilibrium_is_caught(monkeypatch, claim):
    monkeypatch.setattr(logit, "solve", lambda *_: Result("solved", 1, mixed=(np.array(claim),)))
    (result,) = run_solver("logit", normal_form_game(ROCK_PAPER_SCISSORS, -ROCK_PAPER_SCISSORS), 9)
    assert (result.status, result.mixed) == ("failed", ())


def test_a_false_pure_equilibrium_is_caught(monkeypatch):
    nobody_bids = Boxes(*np.zeros((2, 1, 3), np.uint16))
    monkeypatch.setattr(sem, "solve", lambda *_: Result("solved", 1, pure=nobody_bids))
    (result,) = run_solver("sem", identical_bidders("uGSP"), 9)
    assert (result.status, result.pure.total()) == ("failed", 0)
