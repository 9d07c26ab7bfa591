"""Compute the benchmarks on a batch of instances."""

from pathlib import Path

import pyarrow as pa

from posauc.metrics.benchmarks import benchmark
from posauc.metrics.names import BENCHMARKS
from posauc.workflow.storage.instances import read_instances
from posauc.workflow.storage.parquet import identity_of, write_rows

_MEASURES = ("efficiency", "revenue", "relevance", "welfare", "top_share")
BENCHMARK_SCHEMA = pa.schema(
    {"mechanism": pa.string(), "instance": pa.int64(), **dict.fromkeys(_MEASURES, pa.float64())}
)


def run(output: Path, instances: Path) -> None:
    """Store a row for each instance under VCG, and one under VCG with discrete bids."""
    rows = (
        {"mechanism": name, "instance": index, **benchmark(setting, discrete=name == "dVCG")}
        for index, setting in read_instances(instances)
        for name in BENCHMARKS
    )
    write_rows(output, "benchmarks", identity_of(instances), BENCHMARK_SCHEMA, rows)
