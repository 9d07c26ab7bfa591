"""A general game's equilibria do not depend on how its payoffs are scaled."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import INPUTS, allowed, any_rules, listed, normal_form_game, small_settings

import posauc
from posauc.agg.auction import payoff_tables
from posauc.agg.general import tabulate
from posauc.solvers.regret import regret
from posauc.solvers.runs import run_solver

SOLVERS = ["sem", "sem-mixed", "logit", "gnm", "simpdiv"]


def random_tensors(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, 2) if seed % 4 else (2, 2, 2)
    return rng.permutation(1000)[: len(sizes) * np.prod(sizes)].reshape(-1, *sizes).astype(float)


def with_penalised_actions(tensors, penalty, kind):
    """Each player gets a last action that its first strictly dominates."""
    for i in range(len(tensors)):
        extra = np.take(tensors, [0], axis=i + 1)
        first = np.arange(extra[i].size).reshape(extra[i].shape) == 0
        extra[i] -= np.where(first, penalty, 1) if kind == "in one cell" else penalty
        if kind == "paid to the rivals":
            extra[np.arange(len(tensors)) != i] += penalty
        tensors = np.concatenate((tensors, extra), axis=i + 1)
    return tensors


def changed(tensors, how, size):
    if how == "constant":
        return [own + size * (-1) ** i for i, own in enumerate(tensors)]
    if how == "factor":
        return [own * size ** ((-1.0) ** i) for i, own in enumerate(tensors)]
    return with_penalised_actions(tensors, size, how)


def found_by(solver, tensors, sizes):
    game = normal_form_game(*tensors)
    last = run_solver(solver, game, 300_000, starts=10)[-1]
    assert last.status == "solved"
    kept = np.concatenate([game.start[i] + np.arange(size) for i, size in enumerate(sizes)])
    return listed(last.pure) if last.pure else [profile[kept] for profile in last.mixed]


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["constant", "factor", "everywhere", "in one cell", "paid to the rivals"]),
    st.sampled_from([1e8, 1e13, 1e15]),
)
def test_a_constant_a_factor_or_a_penalised_action_changes_no_equilibrium(solver, seed, how, size):
    tensors = random_tensors(seed)
    plain, sizes = normal_form_game(*tensors), tensors.shape[1:]
    before, after = (found_by(solver, t, sizes) for t in (tensors, changed(tensors, how, size)))
    if solver == "sem" or (solver == "sem-mixed" and len(sizes) == 2) or how == "constant":
        assert np.array(after) == pytest.approx(np.array(before), abs=1e-6)
    else:  # A path may end at another equilibrium of the same game.
        assert all(regret(plain, profile) <= 1e-7 for profile in after)


@pytest.mark.parametrize("solver", [None, *SOLVERS[1:]])
@pytest.mark.parametrize("name", ["shift_1e8", "penalty_1e13"])
def test_badly_scaled_files_give_their_one_equilibrium(name, solver):
    found = posauc.solve_agg(INPUTS / f"{name}.agg", solver=solver)
    assert found.pure == []
    assert found.mixed == [[pytest.approx({0: 1 / 2, 1: 1 / 3, 2: 1 / 6}, abs=1e-7)] * 2]


def test_a_constant_past_a_floats_digits_changes_nothing():
    pennies = np.array([[1, 0], [0, 2]], object)
    game = normal_form_game(pennies + 10**30, -pennies - 10**30)
    assert run_solver("logit", game, 10**4)[0].mixed[0] == pytest.approx([2 / 3, 1 / 3] * 2)


def test_a_huge_payoff_that_cannot_be_set_aside_gets_a_note_and_no_false_equilibrium(tmp_path):
    path = tmp_path / "game.agg"
    path.write_text((INPUTS / "dilemma.agg").read_text().replace("[0 1] 1\n", "[0 1] -1e13\n"))
    found = posauc.solve_agg(path)
    assert found.pure == [[0, 1], [1, 0]]
    assert "precision may run out" in found.notes[0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_pure_equilibrium_is_called_pure_whoever_found_it(solver):
    found = posauc.solve_agg(INPUTS / "dilemma.agg", solver=solver)
    assert (found.pure_count, found.pure, found.mixed) == (1, [[1, 1]], [])


def test_sem_mixed_tries_small_balanced_supports_first():
    found = posauc.solve_agg(INPUTS / "random20.agg", solver="sem-mixed")
    assert [set(mix) for mix in found.mixed[0]] == [{5, 12}, {5, 14}]


@given(small_settings(), any_rules)
def test_exported_payoffs_are_equal_or_clearly_apart(setting, rules):
    auction = payoff_tables(allowed(setting, rules), rules)
    game = tabulate(auction)
    for i, scale in enumerate(auction.scale):
        own = np.concatenate([game.tables[node].payoffs for node in game.graph.action_set(i)])
        assert (np.diff(np.unique(own)) > 1e-13 * scale).all()


def test_an_exact_reader_finds_our_pure_equilibria_in_an_export(tmp_path):
    gambit = pytest.importorskip("pygambit")
    market = posauc.make_market(json.loads((INPUTS / "export_ties.json").read_text()))
    posauc.export(market, tmp_path / "game.agg", "uGSP")
    theirs = gambit.nash.enumpure_solve(gambit.read_agg(str(tmp_path / "game.agg"))).equilibria
    assert len(theirs) == posauc.solve(market, "uGSP").pure_count == 18


@pytest.mark.parametrize(
    ("name", "text", "form"),
    [("g.nfg", 'NFG 1 R "" { "1" "2" } { 2 2 }\n', ".nfg"), ("g.bagg", "#BAGG\n2\n", ".bagg")],
)
def test_gambits_other_formats_are_named(command, tmp_path, name, text, form):
    for path in (tmp_path / name, tmp_path / "misnamed.agg"):
        path.write_text(text)
        code, _, error = command("solve", path)
        assert code == 1
        assert form in error.removeprefix(f"posauc: {path}")


@pytest.mark.parametrize("remembered", [0, 10**6])
@pytest.mark.parametrize("seed", range(20))
def test_the_list_has_just_the_profiles_of_best_replies(seed, remembered, monkeypatch):
    monkeypatch.setattr("posauc.solvers.sem.general._MAX_REMEMBERED", remembered)
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, 1 + seed % 4)
    tensors = rng.integers(-1, 2, (len(sizes), *sizes))
    is_best = [payoff == payoff.max(axis=i, keepdims=True) for i, payoff in enumerate(tensors)]
    (result,) = run_solver("sem", normal_form_game(*tensors), 10**6)
    assert result.status == "solved"
    assert result.pure.low.tolist() == np.argwhere(np.all(is_best, axis=0)).tolist()


def test_an_export_at_one_cent_has_all_of_its_markets_equilibria(tmp_path):
    bidders = [
        {"name": name, "value": value, "quality": quality}
        for name, value, quality in zip("ABC", [1.1, 0.9, 0.7], [0.09, 0.07, 0.05], strict=True)
    ]
    market = {"increment": 0.01, "position_effects": [1, 0.7], "bidders": bidders}
    posauc.export(market, tmp_path / "game.agg")
    solution = posauc.solve_agg(tmp_path / "game.agg")
    assert solution.complete
    assert solution.pure_count == posauc.solve(market).pure_count > 10_000
