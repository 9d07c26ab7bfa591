import pytest
from samples import random_setting

from posauc.agg import graph as configurations
from posauc.agg.auction import payoff_tables
from posauc.agg.general import tabulate
from posauc.auctions.rules import Rules


@pytest.mark.parametrize("mechanism", ["GFP", "uGSP", "wGSP"])
@pytest.mark.parametrize("kind", ["plain", "cascade"])
def test_streaming_in_small_steps_meets_the_same_configurations(monkeypatch, kind, mechanism):
    game = tabulate(payoff_tables(random_setting(3, 4, 3, kind, top=6), Rules(mechanism)))
    monkeypatch.setattr(configurations, "MAX_STEP", max(t.configurations.size for t in game.tables))
    for node, table in enumerate(game.tables):
        assert configurations.reachable(game.graph, node).tolist() == table.configurations.tolist()
