import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import Simulation
from samples import (
    allowed,
    any_rules,
    less_a_constant,
    per_player,
    random_profile,
    random_setting,
    small_settings,
)

from posauc.agg.auction import payoff_tables
from posauc.agg.encoders import encoder_for
from posauc.agg.general import tabulate
from posauc.agg.graph import EXISTS, HIGHEST, SUM, WEIGHTED
from posauc.agg.payoffs import payoffs
from posauc.auctions.rules import Rules
from posauc.solvers.algebra.path_system import new_dense, new_system
from posauc.solvers.paths import linearised
from posauc.solvers.regret import utilities


def evaluate(game, profile):
    utility, jacobian = np.zeros(len(profile)), np.zeros((len(profile), len(profile)))
    payoffs(game, profile, utility, jacobian)
    scale = np.repeat(game.scale, np.diff(game.start))
    return utility * scale, jacobian * scale[:, None]


def node_value(graph, node, chosen):
    """A node's count, by the definitions alone."""
    if node < graph.action_nodes:
        return chosen.count(node)
    sources = graph.neighbours(node)
    counts = [node_value(graph, v, chosen) for v in sources]
    kind = graph.kind[node - graph.action_nodes]
    if kind == WEIGHTED + HIGHEST:
        return max(graph.weights[0, list(itertools.compress(sources, counts))], default=0)
    return {SUM: sum(counts), EXISTS: int(any(counts))}[kind]


@given(small_settings(), any_rules, st.integers(0, 99))
def test_the_graph_gives_the_simulated_payoffs(setting, rules, seed):
    setting = allowed(setting, rules)
    game, auction = payoff_tables(setting, rules), Simulation(setting, rules)
    encoder, rng = encoder_for(game), np.random.default_rng(seed)
    graph = encoder.graph(game)
    for _ in range(10):
        actions = rng.integers(game.start[:-1], game.start[1:])
        chosen, bids = graph.node[actions].tolist(), game.bid[actions].tolist()
        for i, node in enumerate(chosen):
            seen = np.array([[node_value(graph, v, chosen) for v in graph.neighbours(node)]], int)
            payoff = (
                encoder.payoffs(game, i, actions[i], seen)[0] if game.level[actions[i]] else 0.0
            )
            assert payoff == pytest.approx(float(auction.utility(i, bids)), abs=1e-12)


@given(small_settings(), any_rules, st.integers(0, 99))
def test_all_four_evaluators_give_the_simulated_expectations(setting, rules, seed):
    setting = allowed(setting, rules)
    game = payoff_tables(setting, rules)
    general, profile = tabulate(game), random_profile(game, seed)
    expected = Simulation(setting, rules).expected_utilities(per_player(game, profile))
    for found in (evaluate(game, profile)[0], utilities(game, profile)):
        assert found == pytest.approx(expected, abs=1e-12)
    for found in (evaluate(general.compiled, profile)[0], utilities(general, profile)):
        shifted = less_a_constant(game, found - expected)
        assert shifted == pytest.approx(0, abs=1e-11)


@given(small_settings(5), any_rules, st.integers(0, 99))
def test_a_jacobian_column_is_the_payoff_when_the_rival_plays_that_action(setting, rules, seed):
    setting = allowed(setting, rules)
    game = payoff_tables(setting, rules)
    profile = random_profile(game, seed)
    expected = np.zeros((len(profile), len(profile)))
    for first, stop in itertools.pairwise(game.start):
        for action in range(first, stop):
            fixed = profile.copy()
            fixed[first:stop] = np.arange(first, stop) == action
            expected[:, action] = utilities(game, fixed)
            expected[first:stop, action] = 0
    assert evaluate(game, profile)[1] == pytest.approx(expected, abs=1e-12)
    for column in (evaluate(tabulate(game).compiled, profile)[1] - expected).T:
        assert less_a_constant(game, column) == pytest.approx(0, abs=1e-11)


@given(small_settings(5), any_rules, st.integers(0, 99))
def test_a_banded_system_has_the_dense_ones_solution(setting, rules, seed):
    game = payoff_tables(allowed(setting, rules), replace(rules, mechanism="wGFP"))
    profile, rng, found = random_profile(game, seed), np.random.default_rng(seed), []
    drift, residual = rng.normal(size=(2, len(profile)))
    for space in (linearised.new_workspace(game), new_dense(game.start)):
        system = new_system(game.start)
        system.gain[:], system.drift[:], system.residual[:] = profile, drift, residual
        linearised.evaluate(game, space, profile, system)
        assume(linearised.solve_system(system, space, 1.0, 3.0))
        found.append(np.concatenate((system.utility, system.q.ravel())))
    assert found[0] == pytest.approx(found[1], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "mechanism", "node_types", "in_degree"),
    [
        ("plain", "GFP", {SUM}, 2),
        ("plain", "wGSP", {SUM, WEIGHTED + HIGHEST}, 3),
        ("cascade", "wGSP", {EXISTS, WEIGHTED + HIGHEST}, 2 * 4 - 1),
    ],
)
def test_each_encoder_builds_the_papers_nodes(kind, mechanism, node_types, in_degree):
    game = payoff_tables(random_setting(1, 4, 4, kind), Rules(mechanism))
    graph = encoder_for(game).graph(game)
    assert set(graph.kind) == node_types
    assert {len(graph.neighbours(v)) for v in graph.node[game.bid > 0]} == {in_degree}
