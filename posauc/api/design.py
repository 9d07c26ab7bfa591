"""From a log of bids to a recommended reserve, through the workflow."""

import json
import os
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from posauc.api.answer import Answer
from posauc.api.log_options import LogOptions
from posauc.api.workflow import snakemake_command, snakemake_environment
from posauc.readers.frames import Source, as_arrow, paths_of
from posauc.readers.market_files import read_effects
from posauc.runtime import progress
from posauc.runtime.atomic import atomic, write_text
from posauc.runtime.errors import PosaucError, check_choice
from posauc.study.config.advice import TARGET
from posauc.study.config.study import Study, with_defaults
from snakemake_logger_plugin_posauc.job_logs import cause_in

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot


@dataclass(frozen=True, repr=False)
class Recommendation(Answer):
    """`rules` and `today` are arguments of `solve`. docs/advice.md describes each field."""

    summary: list[str]
    rules: dict[str, Any]
    today: dict[str, Any]
    clear: bool
    changes: list[dict[str, Any]]
    notes: list[str]
    page: str
    forecast: dict[str, Any] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, Any]] = field(default_factory=list)
    others: list[dict[str, Any]] = field(default_factory=list)
    by_keyword: dict[str, Any] = field(default_factory=dict)
    trial: dict[str, Any] | None = None
    measured: dict[str, Any] | None = None
    habits: dict[str, float] = field(default_factory=dict)
    log: dict[str, Any] = field(default_factory=dict)
    currency: str = ""
    reserves: str = ""

    def headline(self) -> str:
        return " ".join(self.summary[: 1 if self.rules == self.today else 2])

    def to_frame(self) -> "pl.DataFrame":
        """The forecast at each reserve that was tried."""
        from posauc.logs.wording import outlook_frame

        return outlook_frame(self.curve, self.today, self.currency)

    def plot(self) -> "ggplot":
        from posauc.plots.forecasts import reserve_curve

        return reserve_curve(self.curve, self.rules, self.currency)


def _stored(log: Source, folder: Path) -> list[str]:
    """Jobs read files, so a data frame becomes one."""
    if (paths := paths_of(log)) is not None:
        return [*map(str, paths)]
    import pyarrow.parquet as pq

    table = as_arrow(log)
    with atomic(path := folder / "log.parquet") as stream:
        pq.write_table(table, stream)
    return [str(path)]


def _run_quietly(config: Path, cores: int | None) -> None:
    words = [TARGET, "--cores", str(cores or "all"), "--configfile", str(config)]
    began = time.time()
    done = subprocess.run(
        snakemake_command(words), env=snakemake_environment(), capture_output=True, errors="replace"
    )
    if done.returncode:
        logs = (
            log
            for log in config.parent.glob(f"logs/{TARGET}/*.log")
            if log.stat().st_mtime >= began - 1
        )
        cause = next(filter(None, map(cause_in, logs)), None) or done.stderr.strip()[-600:]
        raise PosaucError(cause.removeprefix("posauc: "))


@progress.in_notebook
def design(
    log: Source,
    *,
    allow_regret: float = 0.0,
    results: str | os.PathLike[str] = "results-design",
    cores: int | None = None,
    seed: int = 0,
    max_click_loss: float | None = None,
    max_profit_loss: float | None = None,
    **options: Unpack[LogOptions],
) -> Recommendation:
    """`options` hold the rules in force. The config that it runs is kept in `results`.

    The two losses are shares, which bound the low ends of the ranges. `allow_regret` has no effect.
    """
    for key in options:
        check_choice("option", key, LogOptions.__annotations__)
    if cores is not None and cores < 1:
        raise PosaucError(f"cores is {cores}; it must be at least 1")
    given: dict[str, Any] = {
        **options,
        "max_click_loss": max_click_loss,
        "max_profit_loss": max_profit_loss,
    }
    if (effects := options.get("position_effects")) is not None:
        given["position_effects"] = [*map(float, read_effects(effects))]
    entry = {"log": _stored(log, Path(results))} | {k: x for k, x in given.items() if x is not None}
    text = json.dumps(
        {"results": os.fspath(results), "seed": seed, "run": [TARGET], TARGET: entry},
        indent=1,
        default=_plain,
    )
    Study(with_defaults(json.loads(text)))
    write_text(config := Path(results, "config.json"), text + "\n")
    progress.report(f"replaying the log; finished files appear in {results}")
    _run_quietly(config, cores)
    answer = json.loads(
        (folder := Path(results, TARGET)).joinpath("recommendation.json").read_text()
    )
    del answer["version"]
    return Recommendation(
        **answer, page=str(folder / "recommendation.html"), reserves=str(folder / "reserves.csv")
    )


def _plain(item: Any) -> Any:
    """NumPy's numbers, and mappings that are no dictionaries."""
    return dict(item) if hasattr(item, "keys") else float(item)
