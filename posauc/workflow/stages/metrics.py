"""Unite the solvers' equilibria of a batch of games, and measure them."""

import importlib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa

from posauc.agg.games import AnyAuction
from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.metrics.equilibria import Equilibria, unite
from posauc.metrics.filters import filtered, loaded_filter
from posauc.metrics.names import ENVELOPE_COLUMNS, METRIC_COLUMNS, METRICS, SELECTIONS
from posauc.metrics.ranges import describe
from posauc.runtime.errors import PosaucError
from posauc.runtime.user_code import load_function
from posauc.settings.market import Market
from posauc.solvers.graph_check import GraphCheck
from posauc.solvers.result import MIXED_TOLERANCE
from posauc.workflow.stages.naming import METRICS_CODE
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


def _cap_binds(
    auction: AnyAuction, united: Equilibria, encoding: dict[str, Any], increment: float
) -> bool:
    """Try bids above the cap on the user's mechanism, given the settings of the encode stage."""
    bidders = range(auction.setting.bidders)
    market = Market(
        tuple(map(str, bidders)),
        Decimal(f"{increment:.15g}"),
        auction.setting,
        risk_aversion=tuple(encoding.get("risk_aversion", 0) for _ in bidders),
        utility=load_function(encoding["utility"]) if "utility" in encoding else None,
    )
    cap_note = importlib.import_module(METRICS_CODE["encoding"]).cap_note
    return bool(cap_note(market, Rules(**encoding["rules"]), auction, united))


def _check_through_graph(agg: Path, check: GraphCheck, reported_regret: float) -> None:
    """Raise an error unless the kept profile is an equilibrium of the stored action graph."""
    assert check.instance is not None
    regret = check.regret(read_game(agg, check.instance))
    if not regret <= reported_regret + 2 * MIXED_TOLERANCE:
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
    concept: str = "",
    precision: float = 0,
    encoding: dict[str, Any] | None = None,
) -> None:
    """Store a row of metrics for each game. `sources` hold the user's code.

    Another `concept` than Nash's needs no solver's `equilibria`. Given the `encoding` of a user's
    mechanism, the cap on bids is checked.
    """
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
    if encoding:
        schema = schema.append(pa.field("cap_binds", pa.bool_()))

    def rows() -> Iterator[Row]:
        check = GraphCheck()
        regrets = {}
        for index, auction in read_games(agg):
            united = unite(auction, {name: next(reader)[1] for name, reader in readers.items()})
            check.offer(index, auction, united.pure, united.mixed)
            regrets[index] = united.max_regret or 0.0
            if keep and united.extremes:
                raise PosaucError(f"{agg}: only picks from a list of equilibria, so use sem")
            if keep:
                united = filtered(auction, united, keep, optimum_of(auction.setting), increment)
            row = {"instance": index, **describe(auction, united, user_metrics, increment)}
            if concept:
                concepts = importlib.import_module(METRICS_CODE["concept"])
                row |= concepts.concept_columns(auction, concept, precision * increment)
            if encoding:
                row["cap_binds"] = _cap_binds(auction, united, encoding, increment)
            yield row
        if check.instance is not None:
            _check_through_graph(agg, check, regrets[check.instance])

    write_rows(output, "metrics", identity, schema, rows())
