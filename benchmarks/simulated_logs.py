"""Simulated logs with known values. As a script, it writes examples/simulated_log.csv."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from common import ROOT

from posauc.agg.auction import AuctionGame
from posauc.auctions.rules import Rules
from posauc.extensions.learning.play import play
from posauc.runtime.seeds import stream
from posauc.settings.setting import Setting

EFFECTS = [1, 0.6, 0.4]
PAGE = {"increment": 0.01, "position_effects": EFFECTS}


def planted(keywords: int) -> Iterator[tuple[str, Setting]]:
    """Three to eight advertisers a keyword, with log-normal values around $1, in cents."""
    for number in range(keywords):
        rng = stream("planted", number)
        count = rng.integers(3, 9)
        value = np.round(100 * rng.lognormal(0, 0.5, count)).clip(5, 500)
        quality = np.round(0.04 * rng.lognormal(0, 0.4, count), 3).clip(0.005, 0.2)
        yield f"keyword{number:04}", Setting(np.outer(value, [1.0] * 3), quality, np.array(EFFECTS))


def played(keyword: str, setting: Setting, strategy: str, rounds: int, kept: int) -> pl.DataFrame:
    """The last `kept` rounds of a run under wGSP, with each bidder's true `value`."""
    arrays, blocks, n = AuctionGame(setting, Rules()).arrays, [], setting.bidders
    observers = [lambda first, actions, totals: blocks.append(actions)]
    play(arrays, [strategy] * n, rounds, stream(keyword, strategy), observers=observers)
    return pl.DataFrame(
        {
            "keyword": keyword,
            "round": np.arange(1, kept + 1).repeat(n),
            "name": [f"ad{k + 1}" for k in range(n)] * kept,
            "bid": arrays.grid.bid[np.concatenate(blocks)[-kept:].ravel()] / 100,
            "quality": np.tile(setting.quality, kept),
            "value": np.tile(setting.value[:, 0] / 100, kept),
        }
    )


def simulated(keywords: int, strategy: str, rounds: int, kept: int) -> pl.DataFrame:
    return pl.concat(played(*own, strategy, rounds, kept) for own in planted(keywords))


if __name__ == "__main__":
    log = simulated(40, "hedge", 20_000, 10).drop("value")
    log.write_csv(ROOT / "examples/simulated_log.csv")
