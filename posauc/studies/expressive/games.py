"""An instance under wGSP with one bid, and with two."""

from collections.abc import Iterator
from typing import Any

from numpy.random import Generator

from posauc.agg.auction import AuctionGame
from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.markets.search import median_shares, vcg_shares
from posauc.settings.setting import Setting
from posauc.studies.expressive.two_bids import TwoBids


def rows(setting: Setting, entry: dict[str, Any], rng: Generator) -> Iterator[dict[str, Any]]:
    optimum = optimum_of(setting)
    yield {"mechanism": "wGSP", **median_shares(AuctionGame(setting, Rules()), optimum)}
    yield {"mechanism": "two bids", **median_shares(TwoBids(setting), optimum)}
    yield {"mechanism": "VCG", **vcg_shares(setting, optimum)}
