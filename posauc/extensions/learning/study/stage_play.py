"""Let the bidders of a batch of games follow one strategy."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from posauc.agg.auction import AuctionGame
from posauc.auctions.allocation import optimum_of
from posauc.extensions.learning.play import play_until_steady
from posauc.extensions.learning.strategies import why_undefined
from posauc.metrics.names import METRICS
from posauc.runtime.errors import PosaucError
from posauc.runtime.seeds import stream
from posauc.workflow.storage.games import read_games
from posauc.workflow.storage.parquet import Row, identity_of, write_rows

PLAY_SCHEMA = pa.schema(
    {
        **dict.fromkeys(("instance", "run"), pa.int64()),
        "ending": pa.string(),
        **dict.fromkeys((*METRICS, "regret"), pa.float64()),
        "rounds_played": pa.int64(),
        "steady": pa.bool_(),
    }
)


def run(
    output: Path,
    agg: Path,
    strategy: str,
    rounds: int,
    step: float,
    run_seed: int,
    doublings: int = 0,
) -> None:
    """Write a row for each game. Its `regret` is the largest as a share of a bidder's scale."""
    identity = identity_of(agg)
    # The seed leaves out the mechanism, so that all mechanisms meet the same random numbers.
    seed = (identity["seed"], identity["distribution"], *identity["size"], strategy, run_seed)

    def rows() -> Iterator[Row]:
        for index, auction in read_games(agg):
            if not isinstance(auction, AuctionGame):
                raise PosaucError(
                    f"dynamics takes weighted mechanisms, not {auction.rules.mechanism}"
                )
            if not auction.rules_known:
                raise PosaucError(f"{agg}: its format lacks the rules; delete it and run again")
            row: Row = {"instance": index, "run": run_seed, "ending": "not defined"}
            arrays = auction.arrays
            optimum = optimum_of(auction.setting)
            if optimum.welfare > 0 and not why_undefined(strategy, arrays):
                rng = stream(*seed, index)
                result, row["rounds_played"], row["steady"] = play_until_steady(
                    arrays, strategy, rounds, doublings, optimum.welfare, rng, step
                )
                row |= dict(zip(METRICS, optimum.shares(result.totals[:, None])[:, 0], strict=True))
                if arrays.externalities:
                    del row["envy"]
                row |= {"ending": result.ending, "regret": (result.regret / arrays.scale).max()}
            yield row

    write_rows(output, "plays", identity, PLAY_SCHEMA, rows())
