"""The rules that a user asks about, as differences from those in force."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.rules import RULE_OPTIONS, parse_rules
from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import Baseline
from posauc.extensions.logs.readers.floors import floors_for
from posauc.extensions.logs.readers.logs import LogReading
from posauc.readers.frames import name_of
from posauc.readers.market_files import check_page
from posauc.readers.units import parse_amount
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, check_choice

Try = str | Mapping[str, Any]


class Tried(NamedTuple):
    terms: AuctionTerms
    reserves: Floats | None  # [keyword], if the try sets them
    only_reserves: bool
    label: dict[str, Any]  # what the rules' one reserve does not say: `floors` or `relative`
    notes: list[str]


def _reserve(item: Any) -> dict[str, Any]:
    """An amount, a change such as +20%, or a table."""
    if not isinstance(item, str):
        is_table = isinstance(item, os.PathLike) or hasattr(item, "columns")
        return {"floors" if is_table else "reserve": item}
    if change := re.fullmatch(r"([+\-−]?)\s*(\d+\.?\d*|\.\d+)\s*%", item):
        share = float(change[2]) / (100 if change[1] == "+" else -100)
        if not change[1] or share < -1:
            raise PosaucError(
                f"reserve is {item!r}; write an amount such as 0.20, or a change from today's "
                "with its sign, from -100% up, such as +20%"
            )
        return {"relative": share}
    if re.search(r"\.[A-Za-z]\w*$", item) or (not re.search(r"\d", item) and Path(item).exists()):
        return {"floors": item}
    return {"reserve": float(parse_amount(item, ".", "reserve").number)}


def parsed(given: Try) -> dict[str, Any]:
    """`reserve=0.70,squashing=0.5`, or a dictionary."""
    if isinstance(given, str):
        pairs = [part.partition("=") for part in re.split(r"\s*,\s*(?=[\w-]+\s*=)", given.strip())]
        if not all(text.strip() for _, _, text in pairs):
            raise PosaucError(f"cannot try {given!r}; write such as reserve=0.70,squashing=0.5")
        given = {key.strip().replace("-", "_"): text.strip() for key, _, text in pairs}
    if not isinstance(given, Mapping):
        raise PosaucError(f"cannot try {given!r}; give rules such as {{'reserve': 0.7}}")
    changes: dict[str, Any] = {}
    for key, item in given.items():
        check_choice("rule to try", key, (*RULE_OPTIONS, "slots", "position_effects"))
        if key == "reserve":
            changes |= _reserve(item)
        elif isinstance(item, str) and key in ("max_bid", "squashing", "slots"):
            if (amount := parse_amount(item, ".", key)).unit == "%":
                raise PosaucError(f"{key} is {item!r}; only the reserve takes a change in percent")
            changes[key] = float(amount.number)
        elif isinstance(item, str) and key == "position_effects":
            changes[key] = re.split(r"[,:\s]+", item)
        else:
            changes[key] = item
    parse_rules(
        {k: x for k, x in changes.items() if k in RULE_OPTIONS}, None
    ).check_for_given_bids()
    return changes


def _effects(
    today: AuctionTerms, changes: Mapping[str, Any], notes: list[str]
) -> tuple[float, ...]:
    effects = check_page(None, changes.get("position_effects")) or today.effects
    if (slots := changes.get("slots", len(effects))) not in range(1, 101):
        raise PosaucError(f"slots is {slots!r}; it must be a whole number from 1 to 100")
    if slots > len(effects):
        notes.append(
            "A new slot is taken to fall off as the last one does; position_effects=... says "
            "otherwise."
        )
    fall = min(effects[-1] / effects[-2], 1) if effects[1:] and effects[-2] else 0.6
    return (*effects, *(effects[-1] * fall**k for k in range(1, 101)))[: int(slots)]


def tried(baseline: Baseline, changes: Mapping[str, Any], how: LogReading, currency: str) -> Tried:
    """A reserve may lie between two increments, so that no try changes how the log is read."""
    today, keywords, notes = baseline.terms, baseline.trial.keywords, list[str]()
    rules = {key: item for key, item in changes.items() if key in RULE_OPTIONS}
    if "squashing" in rules and "mechanism" not in rules and not today.rules.weighted.uses_quality:
        rules["mechanism"] = "wGFP" if today.rules.first_price else "wGSP"
    first, reserves, label = keywords["first"].to_numpy(), None, {}
    if "relative" in changes:
        label = {"relative": changes["relative"]}
        reserves = (first * (1 + changes["relative"])).round(9)
        rules["reserve"] = today.money(round(today.rules.reserve * (1 + changes["relative"]), 9))
    elif "floors" in changes:
        label = {"floors": name_of(changes["floors"])}
        floors = floors_for(keywords, changes["floors"], how, notes, currency)
        reserves = (floors / today.unit).round(9).fill_null(pl.Series(first)).to_numpy()
    new = parse_rules(rules, today.increment, today.rules, whole=False)
    if reserves is None and rules.get("reserve") is not None:
        reserves = np.full(len(first), float(new.reserve))
    terms = AuctionTerms(new, _effects(today, changes, notes), today.increment, reserves is None)
    alike = baseline.under(reserve=new.reserve)
    return Tried(terms, reserves, terms == alike, label, notes)
