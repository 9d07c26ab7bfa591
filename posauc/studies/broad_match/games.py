"""An instance whose values vary over equally common queries, all of which every bidder matches."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.random import Generator

from posauc.agg.auction import AuctionGame
from posauc.agg.games import broad_game
from posauc.agg.tabulated import risk_neutral
from posauc.auctions.allocation import Optimum, optimum_of
from posauc.auctions.rules import Rules
from posauc.markets.search import MEASURES, Figures, median_shares, vcg_shares
from posauc.settings.market import Query
from posauc.settings.setting import Setting

EXACT = "wGSP, exact match"


def _summed(each: list[Figures]) -> Figures:
    columns = {name: [own[name] for own in each] for name in MEASURES}
    return {k: None if None in x else sum(filter(None, x)) / len(x) for k, x in columns.items()}


def rows(setting: Setting, entry: dict[str, Any], rng: Generator) -> Iterator[dict[str, Any]]:
    count, everyone = entry["queries"], [*range(setting.bidders)]
    noise = rng.standard_normal((count, setting.bidders, 1))
    for level in entry["levels"]:
        values = setting.value * np.exp(level * noise)
        values = (values / values.max() * entry["increments"]).round(12)
        each = [replace(setting, value=own) for own in values]
        queries = [Query(str(k), 1 / count, everyone, own) for k, own in enumerate(each)]
        optimum = Optimum(*np.mean([*map(optimum_of, each)], axis=0))
        highest = replace(setting, value=values.max(axis=0))
        found = {
            name: median_shares(
                broad_game(highest, queries, Rules(name), Decimal(1), risk_neutral), optimum
            )
            for name in entry["mechanisms"]
        }
        found[EXACT] = _summed([median_shares(AuctionGame(own, Rules()), optimum) for own in each])
        found["VCG"] = _summed([vcg_shares(own, optimum) for own in each])
        yield from ({"level": level, "mechanism": name, **own} for name, own in found.items())
