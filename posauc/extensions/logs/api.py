"""Offer `infer`, `forecast` and `design`, the public functions that take a log of bids."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from posauc.api.options import LogOptions
from posauc.extensions.logs.advice import advise
from posauc.extensions.logs.bid_log import open_bid_log
from posauc.extensions.logs.candidates import LossLimits
from posauc.extensions.logs.commands import POINTS
from posauc.extensions.logs.inferred import Inference, inferred
from posauc.extensions.logs.recommendation import Recommendation
from posauc.extensions.logs.study import FILES, TARGET
from posauc.extensions.logs.study.stage_advise import write_advice
from posauc.extensions.logs.what_if import Forecast, Try, parse_try, what_if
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
    """Estimate each bidder's value per click from a log of bids.

    Parameters
    ----------
    log
        A file or folder, a list of them, or a data frame, with a row for each bid.
    allow_regret
        Each bidder's interval has the values at which its regret is least, or at most this much
        more, in money per round.
    keyword
        Return only this keyword's bidders.
    market
        A JSON or YAML file to which to write the bidders of one keyword, as a market.
    point
        The value that is written for each bidder: the "low", "middle" or "high" point of its
        interval, or its "estimate". By default `market` has the middle, and `campaigns` the
        estimate.
    campaigns
        A file to which to write the table that `pace` reads.
    **options
        The rules that were in force, such as `mechanism`, `position_effects` and `reserve`, and how
        to read the log. docs/logs.md describes each.

    Returns
    -------
    Inference
        Each bidder's estimate with its 90% range, and its interval of least regret.

    Examples
    --------
    >>> import posauc
    >>> result = posauc.infer("examples/simulated_log.csv", position_effects=[1, 0.6, 0.4])
    >>> result.mechanism, result.keywords
    ('wGSP', 40)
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
    """Forecast what other rules would change, by replaying a log of bids under them.

    Parameters
    ----------
    log
        A file or folder, a list of them, or a data frame, with a row for each bid.
    tries
        One or several sets of rules, each given as its differences from those in force, such as
        `{"reserve": 0.4}` or "reserve=+20%,squashing=0.5". With none, only the changes in the log's
        own reserve column are measured.
    seed
        The seed for the draws of bidders' values.
    **options
        The rules that were in force, and how to read the log, as for `infer`.

    Returns
    -------
    Forecast
        For each try, the change in revenue, clicks and advertisers' profit, with 90% ranges.

    Examples
    --------
    >>> import posauc
    >>> log = "examples/simulated_log.csv"
    >>> result = posauc.forecast(log, {"reserve": 0.4}, position_effects=[1, 0.6, 0.4])
    >>> f"{result.forecasts[0].revenue.estimate:+.0%}"
    '+9%'
    """
    if isinstance(tries, str | Mapping):
        tries = [tries]
    parsed_tries = [*map(parse_try, tries)]
    if len(parsed_tries) > MAX_TRIES:
        raise PosaucError(f"there are {len(parsed_tries):,} rules to try; the limit is {MAX_TRIES}")
    bid_log = open_bid_log(log, options)
    if not parsed_tries and not bid_log.log.has("reserve"):
        raise PosaucError("name the rules to try, such as --try reserve=0.40")
    return what_if(bid_log, parsed_tries, seed)


@progress.in_notebook
def design(
    log: Source,
    *,
    results: str | os.PathLike[str] = "results-design",
    cores: int | None = None,
    seed: int = 0,
    max_click_loss: float | None = None,
    max_profit_loss: float | None = None,
    **options: Unpack[LogOptions],
) -> Recommendation:
    """Plan the next step of a trial of reserves, and judge the steps that a log of bids holds.

    Parameters
    ----------
    log
        A file or folder, a list of them, or a data frame, with a row for each bid. It must keep the
        rounds from before the trial.
    results
        The folder that gets the tables, the report, and a config that runs the same advice as a
        workflow.
    cores
        The most threads to use.
    seed
        The seed that deals keywords into groups. Keep it the same during a trial.
    max_click_loss, max_profit_loss
        The most that clicks and advertisers' profit may fall at the low ends of their ranges, as
        shares.
    **options
        The rules from before the trial, and how to read the log, as for `infer`.

    Returns
    -------
    Recommendation
        The verdict, the path of the table to upload, and the best guess at where the trial ends.

    Examples
    --------
    >>> import posauc
    >>> advice = posauc.design("examples/simulated_log.csv", position_effects=[1, 0.6, 0.4])
    >>> advice.verdict, advice.rounds, advice.next
    ('test', 28, 'results-design/advice/next.csv')
    """
    for key in options:
        check_choice("option", key, LogOptions.__annotations__)
    if cores is not None and cores < 1:
        raise PosaucError(f"cores is {cores}; it must be at least 1")
    limits = {"max_click_loss": max_click_loss, "max_profit_loss": max_profit_loss}
    for key, limit in limits.items():
        if limit is not None and not 0 <= limit <= 1:
            raise PosaucError(f"{key} is {limit}; it must be a share from 0 to 1, such as 0.05")
    with using_cores(cores):
        bid_log = open_bid_log(log, options)
        advice = advise(bid_log, LossLimits(max_click_loss, max_profit_loss), seed)
    paths = {key: Path(results, TARGET, name) for key, name in FILES.items()}
    with one_writer(Path(results)):
        _write_config(results, log, seed, {**options, **limits})
        write_advice(list(paths.values()), advice, bid_log.log.name)
    return replace(
        advice.recommendation,
        page=str(paths["report"]),
        reserves=str(paths["reserves"]),
        next=str(paths["next"]),
    )


def _write_config(
    results: str | os.PathLike[str], log: Source, seed: int, options: Mapping[str, Any]
) -> None:
    """Write the config with which the workflow gives the same advice."""
    paths = paths_of(log)
    if paths is None:  # The workflow reads files, so a data frame is saved as one.
        import pyarrow.parquet as pq

        paths = [Path(results, "log.parquet")]
        with atomic(paths[0]) as stream:
            pq.write_table(as_arrow(log), stream)
    entry: dict[str, Any] = {"log": [*map(str, paths)]}
    entry |= {key: setting for key, setting in options.items() if setting is not None}
    if "position_effects" in entry:
        entry["position_effects"] = [*map(float, read_effects(entry["position_effects"]))]
    config = {"results": os.fspath(results), "seed": seed, "run": [TARGET], TARGET: entry}
    write_text(Path(results, "config.json"), json.dumps(config, indent=1, default=_for_json) + "\n")


def _for_json(setting: Any) -> Any:
    """Convert a NumPy number, or a mapping that is no dictionary."""
    return dict(setting) if hasattr(setting, "keys") else float(setting)
