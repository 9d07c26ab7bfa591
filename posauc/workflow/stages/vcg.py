"""Compute the benchmarks on a batch of instances."""

from pathlib import Path

import pyarrow as pa

from posauc.auctions.rules import Rules
from posauc.metrics.benchmarks import benchmark
from posauc.metrics.names import USUAL_BENCHMARKS
from posauc.workflow.storage.instances import read_instances
from posauc.workflow.storage.parquet import identity_of, write_rows

_MEASURES = ("efficiency", "revenue", "relevance", "welfare", "top_share")
BENCHMARK_SCHEMA = pa.schema(
    {"mechanism": pa.string(), "instance": pa.int64(), **dict.fromkeys(_MEASURES, pa.float64())}
)


def run(output: Path, instances: Path, reserve: int = 0, reserve_kind: str = "") -> None:
    """Store each instance's rows under VCG and dVCG or, given a reserve, under VCG-reserve."""
    rules = Rules(reserve=reserve, reserve_kind=reserve_kind) if reserve_kind else None
    rows = (
        {"mechanism": name, "instance": index, **benchmark(setting, name == "dVCG", rules)}
        for index, setting in read_instances(instances)
        for name in (["VCG-reserve"] if rules else USUAL_BENCHMARKS)
    )
    write_rows(output, "benchmarks", identity_of(instances), BENCHMARK_SCHEMA, rows)
