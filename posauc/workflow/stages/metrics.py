"""Unite the solvers' equilibria of a batch of games, and measure them."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from posauc.agg.games import AnyAuction
from posauc.auctions.allocation import optimum_of
from posauc.metrics.equilibria import Equilibria, unite
from posauc.metrics.filters import filtered, loaded_filter
from posauc.metrics.names import ENVELOPE_COLUMNS, METRIC_COLUMNS, METRICS, SELECTIONS
from posauc.metrics.own import OwnMetrics, own_values
from posauc.metrics.ranges import describe, spans
from posauc.runtime.errors import PosaucError
from posauc.runtime.user_code import load_function
from posauc.solvers.graph_check import GraphCheck
from posauc.solvers.result import MIXED_TOLERANCE
from posauc.workflow.storage.equilibria import read_equilibria
from posauc.workflow.storage.games import read_game, read_games
from posauc.workflow.storage.parquet import FLOATS, Row, identity_of, write_rows

_RUN_COLUMNS = {
    "solver": pa.string(),
    "start": pa.int64(),
    "status": pa.string(),
    "work": pa.int64(),
    "regret": pa.float64(),
    "found": pa.int64(),
}
AUCTION_SCHEMA = pa.schema(
    {
        **dict.fromkeys(("instance", "pure_count", "mixed_count"), pa.int64()),
        **dict.fromkeys(("solved", "complete", "proved"), pa.bool_()),
        **dict.fromkeys(("max_regret", *METRIC_COLUMNS), pa.float64()),
        **dict.fromkeys(("welfare", "envy_bound", "envy_free_count"), pa.float64()),
        **dict.fromkeys(("log10_count", "log10_count_low", "log10_count_high"), pa.float64()),
        **{f"{metric}_{what}": FLOATS for metric in METRICS for what in ("interval", "bounds")},
        "actions": pa.int64(),
        "runs": pa.list_(pa.struct(_RUN_COLUMNS)),
    }
)


def _user_columns(
    auction: AnyAuction, united: Equilibria, metrics: OwnMetrics, increment: float
) -> Row:
    """Return the least, median and greatest value of each of the user's metrics."""
    if not metrics:
        return {}
    optimum = optimum_of(auction.setting)
    united, values = own_values(auction, united, metrics, optimum.welfare, increment)
    return {
        f"{name}_{selection}": value
        for name, span in spans(united, values, optimum).items()
        for selection, value in zip(SELECTIONS, span, strict=False)
    }


def _check_through_graph(agg: Path, check: GraphCheck) -> None:
    """Raise an error unless the kept profile is an equilibrium of the stored action graph."""
    if check.instance is None:
        return
    regret = check.regret(read_game(agg, check.instance))
    if not regret <= 2 * MIXED_TOLERANCE:
        raise PosaucError(
            f"{agg}: through the action graph of instance {check.instance}, an equilibrium "
            f"has a regret of {regret:.2g}"
        )


def run(
    output: Path,
    agg: Path,
    equilibria: list[Path],
    only: str = "",
    metrics: dict[str, str] | None = None,
    increment: float = 1,
    sources: list[Path] | None = None,
) -> None:
    """Store a row of metrics for each game. `sources` hold the user's metrics and filter."""
    identity = identity_of(agg)
    solvers = {identity_of(path).get("solver"): path for path in equilibria}
    readers = {
        name: read_equilibria(path, identity | {"solver": name}) for name, path in solvers.items()
    }
    user_metrics = {name: load_function(code, "metric") for name, code in (metrics or {}).items()}
    keep = loaded_filter(only) if only else None
    further = [f"{name}_{end}" for name in user_metrics for end in SELECTIONS]
    if "envelope" in solvers:
        if set(further) & set(ENVELOPE_COLUMNS.values()):
            raise PosaucError("a metric has the name of the envelope's columns; rename it")
        further += ENVELOPE_COLUMNS.values()
    schema = pa.schema([*AUCTION_SCHEMA, *((name, pa.float64()) for name in further)])

    def rows() -> Iterator[Row]:
        check = GraphCheck()
        for index, auction in read_games(agg):
            united = unite(auction, {name: next(reader)[1] for name, reader in readers.items()})
            check.offer(index, auction, united.pure, united.mixed)
            if keep and united.extremes:
                raise PosaucError(f"{agg}: only picks from a list of equilibria, so use sem")
            if keep:
                united = filtered(auction, united, keep, optimum_of(auction.setting), increment)
            yield {
                "instance": index,
                **describe(auction, united),
                **_user_columns(auction, united, user_metrics, increment),
            }
        _check_through_graph(agg, check)

    write_rows(output, "metrics", identity, schema, rows())
