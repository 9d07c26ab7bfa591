"""From a log of bids to a recommended reserve and ranking, through the workflow."""

import json
import os
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import polars as pl

from posauc.api.infer import check_allowance, page_of
from posauc.api.rules import RuleOptions
from posauc.api.solution import Answer
from posauc.api.workflow import snakemake_command, snakemake_environment
from posauc.auctions.rules import RESERVE_KINDS, Rules
from posauc.logs.inference import terms_of
from posauc.readers.logs import Log
from posauc.runtime import progress
from posauc.runtime.atomic import write_text
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import MAX_BIDDERS, MAX_INCREMENTS

_NAME = "advice"
_SEARCHED = 200
_QUANTILES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85)
_SQUASHINGS = (0.0, 0.5, 1.0)
_REMARKS = ("compiling", "out of date", "stored results came", "warning", "the job server")


@dataclass(frozen=True)
class Recommendation(Answer):
    """`rules` and `today` are arguments of `solve`. `changes` are for one search of a keyword."""

    summary: list[str]
    rules: dict[str, Any]
    today: dict[str, Any]
    clear: bool
    changes: list[dict[str, Any]]
    notes: list[str]
    page: str


def _reserves(log: Log, today: Rules) -> dict[str, list[int]]:
    """Today's, and quantiles of the bids: times their quality for the quality-weighted kind."""
    counts = np.zeros((2, MAX_INCREMENTS + 1))
    for block in log.blocks():
        placed = block.filter(pl.col("bid") > 0)
        for row, amounts in zip(
            counts, (placed["bid"], placed["bid"] * placed["quality"]), strict=True
        ):
            row += np.bincount(amounts.to_numpy().round().astype(int), minlength=len(row))
    bids, scores = (
        row.cumsum().searchsorted(np.array(_QUANTILES) * row.sum()).tolist() for row in counts
    )
    most = today.max_bid or MAX_INCREMENTS
    found = {
        kind: {min(max(x, 1), most) for x in (scores if "quality" in kind else bids)}
        for kind in RESERVE_KINDS
    }
    found[today.reserve_kind].add(today.reserve)
    # Today's comes first, so that it wins a tie.
    kinds = sorted(found, key=lambda kind: kind != today.reserve_kind)
    return {kind: sorted(found[kind], key=lambda x: (x != today.reserve, x)) for kind in kinds}


def _experiment(log: Log, today: Rules, slots: int) -> dict[str, Any]:
    squashing = today.squashing if today.weighting == "quality" else 0.0
    return {
        "distributions": ["log"],
        "mechanisms": ["wGFP" if today.first_price else "wGSP"],
        "solvers": ["logit" if today.first_price else "extremes"],
        "instances": _SEARCHED,
        "bidders": MAX_BIDDERS,
        "slots": slots,
        "increments": MAX_INCREMENTS,
        **{name: getattr(today, name) for name in ("ties", "rounding", "max_bid")},
        "reserve": _reserves(log, today),
        "squashing": list(dict.fromkeys([squashing, *_SQUASHINGS])),
        "choose": {"objective": "revenue"},
    }


def _run_quietly(words: list[str]) -> None:
    """Of Snakemake's thousands of lines, only the cause of a failure is passed on."""
    done = subprocess.run(
        snakemake_command(words), env=snakemake_environment(), capture_output=True, errors="replace"
    )
    if done.returncode:
        lines = done.stderr.splitlines()
        ours = [line.removeprefix("posauc: ") for line in lines if line.startswith("posauc: ")]
        causes = [line for line in ours if not line.startswith(_REMARKS)]
        raise PosaucError(causes[0] if causes else f"the search stopped: {' '.join(lines[-8:])}")


def design(
    log: str | os.PathLike[str],
    *,
    increment: float | None = None,
    position_effects: Sequence[float] | None = None,
    mechanism: str = "wGSP",
    allow_regret: float = 0.0,
    results: str | os.PathLike[str] = "results-design",
    cores: int | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **rules: Unpack[RuleOptions],
) -> Recommendation:
    """`mechanism` and `rules` are those in force. The config that it runs is kept in `results`."""
    market, today = page_of(increment, position_effects, mechanism, rules)
    check_allowance(allow_regret)
    terms_of(today, effects := market.setting.effect.tolist())
    reading = {
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "columns": columns and dict(columns),
    }
    source = Log(Path(log), market.increment, decimal, encoding, sheet, columns)
    definition = {key: item for key, item in reading.items() if item} | {
        "log": os.fspath(log),
        "increment": market.money(1),
        "position_effects": effects,
        "rules": asdict(today),
        "values": "low",
        "allow_regret": allow_regret,
        "top_value": market.money(MAX_INCREMENTS),
    }
    config = {
        "results": os.fspath(results),
        "seed": seed,
        "run": [_NAME],
        "solvers": {"extremes": {"medians": False}},
        "distributions": {"log": definition},
        "experiments": {_NAME: _experiment(source, today, len(effects))},
    }
    write_text(file := Path(results, "config.json"), json.dumps(config, indent=1) + "\n")
    progress.report(f"searching; finished files appear in {results}")
    _run_quietly([_NAME, "--cores", str(cores or "all"), "--configfile", str(file)])
    answer = json.loads(Path(results, _NAME, "recommendation.json").read_text())
    del answer["version"]
    return Recommendation(**answer, page=str(Path(results, _NAME, "recommendation.html")))
