"""The values that explain a log of bids, in money, and a market made from them."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import polars as pl

from posauc.api.rules import RuleOptions, rules_for
from posauc.api.solution import Answer
from posauc.auctions.rules import Rules
from posauc.bidding.inference import POOR_FIT, infer_values
from posauc.bidding.names import POINTS
from posauc.bidding.points import value_at
from posauc.errors import PosaucError, check_choice, unknown
from posauc.readers.logs import Log
from posauc.readers.market_files import MARKET_VERSION, make_market
from posauc.settings.market import Market
from posauc.storage.atomic import write_text

ASSUMPTIONS = (
    "These values assume that each bidder has one value a click and seeks the most profit with no "
    "budget, and that clicks are its quality times the position effects given."
)
_POINT_WORDS = {"low": "lower end", "middle": "middle", "high": "upper end"}


@dataclass(frozen=True, slots=True)
class Interval:
    """A bidder's values a click. `regret` is the least that fits, in money a round."""

    keyword: str | None
    name: str
    low: float
    high: float | None
    regret: float
    flagged: bool
    rounds: int


@dataclass(frozen=True)
class Inference(Answer):
    mechanism: str
    rows: int
    keywords: int
    currency: str
    bidders: list[Interval]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        names = [field.name for field in fields(Interval)]  # `asdict` is slow on long lists.
        return vars(self) | {"bidders": [{n: getattr(b, n) for n in names} for b in self.bidders]}


class Page(NamedTuple):
    """What a log does not say: an empty market with the increment and the slots, and the rules."""

    market: Market
    rules: Rules


def page_of(
    increment: float | None, effects: Sequence[float] | None, mechanism: str, rules: RuleOptions
) -> Page:
    if increment is None or effects is None:
        raise PosaucError(
            "a log needs the bid increment and each slot's effect on clicks, such as "
            "--increment 0.01 --position-effects 1,0.6,0.4"
        )
    nobody = [{"name": "nobody", "value": 0}]
    market = make_market({"increment": increment, "position_effects": effects, "bidders": nobody})
    return Page(market, rules_for(market, mechanism, **rules))


def check_allowance(allow_regret: float) -> None:
    if not (math.isfinite(allow_regret) and allow_regret >= 0):
        raise PosaucError(f"allow_regret is {allow_regret}; it must be an amount of at least 0")


def _write_market(path: Path, values: pl.DataFrame, page: Page, point: str) -> str:
    if (keywords := values["keyword"].n_unique()) > 1:
        raise PosaucError(f"a market is one keyword, and the log has {keywords:,}; add --keyword")
    rows = values.select("name", value_at(point), "quality").rows()
    description = {
        "version": MARKET_VERSION,
        "increment": page.market.money(1),
        "position_effects": page.market.setting.effect.tolist(),
        "bidders": [{"name": n, "value": page.market.money(v), "quality": q} for n, v, q in rows],
    }
    make_market(description)
    said = f"Each value is the {_POINT_WORDS[point]} of its interval, and each quality a mean."
    if point != "low" and (count := values["high"].null_count()):
        said += (
            f" For the {count} without an upper end, the larger of the lower end and the own "
            "highest bid stands in for it."
        )
    comment = "" if path.suffix.lower() == ".json" else f"# Inferred from bids. {said}\n"
    write_text(path, f"{comment}{json.dumps(description, indent=1, ensure_ascii=False)}\n")
    return f"Wrote {path}. {said}"


def _notes(values: pl.DataFrame) -> list[str]:
    notes = [ASSUMPTIONS]
    if flagged := values["flagged"].sum():
        notes.append(
            f"No value explains the bids of {flagged:,} of the {len(values):,} bidders well: even "
            f"at the best one, their regret is over {POOR_FIT:.0%} of what a fixed bid would earn."
        )
    if (values["regret"] > 0).any():
        notes.append(
            "At the least regret that fits, an interval is often a single value, which is an "
            "estimate and no bound. --allow-regret widens it."
        )
    return notes


def infer(
    log: str | os.PathLike[str],
    *,
    increment: float | None = None,
    position_effects: Sequence[float] | None = None,
    mechanism: str = "wGSP",
    allow_regret: float = 0.0,
    keyword: str | None = None,
    market: str | os.PathLike[str] | None = None,
    point: str = "middle",
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **rules: Unpack[RuleOptions],
) -> Inference:
    """Each bidder's interval under the rules in force, at its least regret plus `allow_regret`.

    `market` names a JSON or YAML file to write, with that `point` of each interval.
    """
    page = page_of(increment, position_effects, mechanism, rules)
    check_allowance(allow_regret)
    check_choice("point", point, POINTS)
    if market is not None and Path(market).suffix.lower() not in (".json", ".yaml", ".yml"):
        raise PosaucError(f"{market}: the name of a market file ends in .json or .yaml")
    source, unit = (
        Log(Path(log), page.market.increment, decimal, encoding, sheet, columns),
        page.market.money(1),
    )
    effects = page.market.setting.effect.tolist()
    values = pl.concat(
        infer_values(source.groups(), page.rules, effects, allow_regret / unit)
    ).sort("row")
    if keyword is not None:
        if keyword not in values["keyword"]:
            known = values["keyword"].unique(maintain_order=True).head(20)
            raise PosaucError(f"{log}: {unknown('keyword', keyword, known)}")
        values = values.filter(keyword=keyword)
    notes = source.notes + _notes(values)
    notes += [] if market is None else [_write_market(Path(market), values, page, point)]
    in_money = values.with_columns(
        (pl.col("low", "high", "regret") * unit).round_sig_figs(13),
        pl.col("keyword").replace("", None),
    )
    rows = in_money.select(field.name for field in fields(Interval)).iter_rows()
    count, currency = values["keyword"].n_unique(), source.units.get("bid", "")
    return Inference(
        mechanism, source.rows, count, currency, [Interval(*row) for row in rows], notes
    )
