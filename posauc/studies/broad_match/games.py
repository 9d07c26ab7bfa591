"""Play an instance whose values vary over equally common queries, which every bidder matches."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import broad_game
from posauc.agg.tabulated import risk_neutral
from posauc.auctions.allocation import Optimum, optimum_of
from posauc.auctions.rules import Rules
from posauc.markets.search import MEASURES, Figures, median_shares, vcg_shares
from posauc.runtime.seeds import stream
from posauc.settings.market import Query
from posauc.workflow.stages.batch import StudyInstance

EXACT = "wGSP, exact match"


def _mean_over_queries(by_query: list[Figures]) -> Figures:
    """Average each measure. It is unknown if the game of any query is unsolved."""
    means: Figures = {}
    for name in MEASURES:
        values = [shares[name] for shares in by_query]
        means[name] = None if None in values else sum(filter(None, values)) / len(values)
    return means


def rows(instance: StudyInstance, entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the results of broad match, exact match and VCG, at each spread of the values."""
    setting = instance.setting
    count = entry["queries"]
    everyone = list(range(setting.bidders))
    rng = stream(
        instance.seed, "posauc.studies.broad_match.games", instance.distribution, instance.number
    )
    noise = rng.standard_normal((count, setting.bidders, 1))
    for level in entry["levels"]:
        values = setting.value * np.exp(level * noise)
        values = (values / values.max() * entry["increments"]).round(12)
        markets = [replace(setting, value=value) for value in values]
        queries = [Query(str(k), 1 / count, everyone, market) for k, market in enumerate(markets)]
        optimum = Optimum(*np.mean([optimum_of(market) for market in markets], axis=0))
        highest = replace(setting, value=values.max(axis=0))
        for name in entry["mechanisms"]:
            game = broad_game(highest, queries, Rules(name), Decimal(1), risk_neutral)
            yield {"level": level, "mechanism": name, **median_shares(game, optimum)}
        exact = [median_shares(AuctionGame(market, Rules()), optimum) for market in markets]
        yield {"level": level, "mechanism": EXACT, **_mean_over_queries(exact)}
        vcg = [vcg_shares(market, optimum) for market in markets]
        yield {"level": level, "mechanism": "VCG", **_mean_over_queries(vcg)}
