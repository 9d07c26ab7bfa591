"""`infer` and `forecast`."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from posauc.api.options import LogOptions
from posauc.extensions.logs.advice import advise
from posauc.extensions.logs.bid_log import open_bid_log
from posauc.extensions.logs.candidates import Harm
from posauc.extensions.logs.commands import POINTS
from posauc.extensions.logs.inferred import Inference, inferred
from posauc.extensions.logs.recommended import Recommendation
from posauc.extensions.logs.study.files import FILES, TARGET
from posauc.extensions.logs.study.page import write_advice
from posauc.extensions.logs.tries import Try, parsed
from posauc.extensions.logs.what_if import Forecast, what_if
from posauc.readers.frames import Source, as_arrow, paths_of
from posauc.readers.market_files import read_effects
from posauc.readers.table_files import check_table_name
from posauc.runtime import progress
from posauc.runtime.atomic import atomic, one_writer, write_text
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.threads import using_cores

MAX_TRIES = 200


@progress.in_notebook
def infer(
    log: Source,
    *,
    allow_regret: float = 0.0,
    keyword: str | None = None,
    market: str | os.PathLike[str] | None = None,
    point: str | None = None,
    campaigns: str | os.PathLike[str] | None = None,
    **options: Unpack[LogOptions],
) -> Inference:
    """Each bidder's value: an estimate with its range, and the interval at its least regret plus
    `allow_regret`. `market` names a JSON or YAML file to write, with that `point` for each value.
    `campaigns` names a table to write for `pace`, which has the estimates by default.
    """
    if not (math.isfinite(allow_regret) and allow_regret >= 0):
        raise PosaucError(f"allow_regret is {allow_regret}; it must be an amount of at least 0")
    check_choice("point", point or "middle", (*POINTS, "estimate"))
    check_table_name(campaigns)
    if market is not None and Path(market).suffix.lower() not in (".json", ".yaml", ".yml"):
        raise PosaucError(f"{market}: the name of a market file ends in .json or .yaml")
    return inferred(open_bid_log(log, options), allow_regret, keyword, market, point, campaigns)


@progress.in_notebook
def forecast(
    log: Source, tries: Try | Sequence[Try] = (), *, seed: int = 0, **options: Unpack[LogOptions]
) -> Forecast:
    """Replay the log under each of `tries`, which say how the rules differ from those in force."""
    changes = [*map(parsed, [tries] if isinstance(tries, str | Mapping) else tries)]
    if len(changes) > MAX_TRIES:
        raise PosaucError(f"there are {len(changes):,} rules to try; the limit is {MAX_TRIES}")
    bid_log = open_bid_log(log, options)
    if not changes and not bid_log.log.has("reserve"):
        raise PosaucError("name the rules to try, such as --try reserve=0.40")
    return what_if(bid_log, changes, seed)


# From a log of bids to the next step of a trial, and to the reserves that it proves.


def _stored(log: Source, folder: Path) -> list[str]:
    """The workflow reads files, so a data frame becomes one."""
    if (paths := paths_of(log)) is not None:
        return [*map(str, paths)]
    import pyarrow.parquet as pq

    table = as_arrow(log)
    with atomic(path := folder / "log.parquet") as stream:
        pq.write_table(table, stream)
    return [str(path)]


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
    """`options` hold the first rules. `results` gets the files, and a config for the workflow.

    The two losses are shares, which bound the low ends of the ranges. `allow_regret` has no effect.
    """
    for key in options:
        check_choice("option", key, LogOptions.__annotations__)
    if cores is not None and cores < 1:
        raise PosaucError(f"cores is {cores}; it must be at least 1")
    limits = {"max_click_loss": max_click_loss, "max_profit_loss": max_profit_loss}
    for key, most in limits.items():
        if most is not None and not 0 <= most <= 1:
            raise PosaucError(f"{key} is {most}; it must be a share from 0 to 1, such as 0.05")
    with using_cores(cores):
        bid_log = open_bid_log(log, options)
        advice, advertisers = advise(bid_log, Harm(*limits.values()), seed)
    given: dict[str, Any] = {**options, **limits}
    if (effects := options.get("position_effects")) is not None:
        given["position_effects"] = [*map(float, read_effects(effects))]
    files = {name: Path(results, TARGET, name) for name in FILES}
    with one_writer(Path(results)):
        entry = {"log": _stored(log, Path(results))} | {
            k: x for k, x in given.items() if x is not None
        }
        config = {"results": os.fspath(results), "seed": seed, "run": [TARGET], TARGET: entry}
        write_text(
            Path(results, "config.json"), json.dumps(config, indent=1, default=_plain) + "\n"
        )
        write_advice([*files.values()], advice, advertisers, bid_log.log.name)
    page, reserves, upload = (
        str(files[name]) for name in ("recommendation.html", "reserves.csv", "next.csv")
    )
    return Recommendation(**advice.fields, page=page, reserves=reserves, next=upload)


def _plain(item: Any) -> Any:
    """NumPy's numbers, and mappings that are no dictionaries."""
    return dict(item) if hasattr(item, "keys") else float(item)
