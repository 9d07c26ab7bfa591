"""Gambit as a peer: it reads our files, and agrees on payoffs, pure equilibria and regret."""

import numpy as np
import pytest
from samples import RandomAgg, listed, per_player, random_profile, random_setting

from posauc.agg.auction import payoff_tables
from posauc.agg.gambit import format_agg, parse_agg
from posauc.agg.general import tabulate
from posauc.auctions.rules import Rules
from posauc.settings.setting import Setting
from posauc.solvers.regret import utilities
from posauc.solvers.runs import run_solver

gambit = pytest.importorskip("pygambit")


def in_gambit(tmp_path, general, mapped=True):
    path = tmp_path / "game.agg"
    path.write_text(format_agg(general, ["exported by a test"], mapped))
    return gambit.read_agg(str(path))


def generic_setting(seed, kind):
    """Gambit compares payoffs without a tolerance, so these have no ties that rounding decides."""
    rng, base = np.random.default_rng(seed), random_setting(seed, 3, 3, kind)
    value = np.outer(rng.uniform(2, 6, 3), np.ones(3))
    effect = np.cumprod([1, *rng.uniform(0.3, 0.9, 2)])
    return Setting(value, base.quality, effect, base.continuation, base.factor)


@pytest.mark.parametrize("mapped", [True, False])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mechanism", ["GFP", "uGSP", "wGSP"])
@pytest.mark.parametrize("kind", ["plain", "cascade", "sets"])
def test_gambit_confirms_our_equilibria(tmp_path, kind, mechanism, seed, mapped):
    game = payoff_tables(generic_setting(seed, kind), Rules(mechanism))
    theirs = in_gambit(tmp_path, tabulate(game), mapped)
    their_pure = [
        tuple([float(found[s]) for s in player.strategies].index(1) for player in theirs.players)
        for found in gambit.nash.enumpure_solve(theirs).equilibria
    ]
    assert sorted(their_pure) == sorted(listed(run_solver("sem", game, 10**8)[0].pure))
    for solver in ("logit", "gnm", "simpdiv"):
        (profile,) = run_solver(solver, game, 300_000, starts=10)[-1].mixed
        mixed = theirs.mixed_strategy_profile(data=per_player(game, profile))
        for player, scale in zip(theirs.players, game.scale, strict=True):
            assert mixed.player_regret(player) <= 1e-7 * scale


@pytest.mark.parametrize("seed", range(40))
def test_gambit_gives_every_type_of_function_node_the_same_meaning(tmp_path, seed):
    game = parse_agg(RandomAgg(seed).text())
    theirs, profile = in_gambit(tmp_path, game), random_profile(game, seed)
    mixed = theirs.mixed_strategy_profile(data=per_player(game, profile))
    values = [mixed.strategy_value(s) for player in theirs.players for s in player.strategies]
    for shift in np.split(utilities(game, profile) - values, game.start[1:-1]):
        assert np.ptp(shift) < 1e-9  # Ours are less a constant for each player.
