"""The advice of a design search on a log, in sentences and as a page."""

import math
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import polars as pl

from posauc.auctions.rules import Rules
from posauc.study.report.html import fill
from posauc.study.storage.stamps import FORMAT_VERSION

_SEARCHES = 1_000
_PLAYS = {"worst": "worst equilibrium", "best": "best equilibrium", "hedge": "learning (Hedge)"}
_ENDS = {"low": "lower", "high": "upper", "middle": "middle"}


class Case(NamedTuple):
    today: Rules
    chosen: Rules
    unit: float  # the money in an increment
    changes: pl.DataFrame
    about: dict[str, Any]

    def money(self, amount: float, places: int = 2, signed: bool = False) -> str:
        sign = "−" if round(amount, places) < 0 else "+" * signed
        number, unit = f"{abs(amount):,.{places}f}", self.about["currency"]
        return f"{sign}{number} {unit}" if unit.isalpha() else f"{sign}{unit}{number}"


def _same_ranking(rules: Rules) -> Rules:
    """An unweighted auction is a weighted one with a squashing of 0."""
    if rules.weighting == "none":
        return replace(rules, mechanism="wGFP" if rules.first_price else "wGSP", squashing=0.0)
    return rules


def _words(case: Case, rules: Rules) -> str:
    amount = case.money(
        rules.reserve * case.unit, max(2, -math.floor(math.log10(case.unit) + 1e-9))
    )
    reserve = {
        "per-click": f"a reserve of {amount} a click",
        "quality-weighted": f"a reserve of {amount} divided by the ad's quality",
        "anchored": f"a reserve of {amount} a click",
    }[rules.reserve_kind]
    bid = "(bid − reserve)" if rules.reserve_kind == "anchored" else "bid"
    power = _same_ranking(rules).squashing
    weight = {0: "", 1: " × quality"}.get(power, f" × quality^{power:g}")  # type: ignore[call-overload]
    return f"{reserve}, with ads ranked by {bid}{weight}"


def _amount(case: Case, quantity: str, amount: float, signed: bool = True) -> str:
    if quantity == "clicks":
        return f"{amount * _SEARCHES:{'+' * signed},.1f}".replace("-", "−")
    return case.money(amount * _SEARCHES, signed=signed)


def _span(case: Case, quantity: str) -> str:
    changes = case.changes.filter(quantity=quantity)["change"].drop_nulls().to_list()
    return " to ".join(_amount(case, quantity, pick(changes)) for pick in (min, max))


def _is_clear(case: Case) -> bool:
    """Whether revenue's 95% interval lies above 0 in every scenario."""
    return bool((case.changes.filter(quantity="revenue")["low"].fill_null(0) > 0).all())


def summary(case: Case) -> list[str]:
    today, chosen = _words(case, case.today), _words(case, case.chosen)
    if _same_ranking(case.today) == _same_ranking(case.chosen):
        return [f"Keep today's rules: {today}. None of the designs tried earned more."]
    revenue = case.changes.filter(quantity="revenue").drop_nulls("change")
    row = revenue.sort("low", "change").row(0, named=True)
    around = [_amount(case, "revenue", row[end]) for end in ("low", "high") if row[end] is not None]
    cautious = (
        f"At the cautious end ({_PLAYS[row['play']]}, {_ENDS[row['values']]} values), revenue "
        f"changes by {_amount(case, 'revenue', row['change'])} from "
        f"{_amount(case, 'revenue', row['today'], False)}"
        + f", with a 95% interval of {' to '.join(around)}"
        * bool(around)
    )
    clear = _is_clear(case)
    return [
        f"{'Use' if clear else 'The best design found is'} {chosen}. Today it is {today}.",
        f"In {_SEARCHES:,} searches, revenue changes by {_span(case, 'revenue')}, advertisers' "
        f"profit by {_span(case, 'profit')}, and clicks by {_span(case, 'clicks')}, depending on "
        "the values and on how bidders behave.",
        f"The gain is {'clear' if clear else 'not clear, so test it first'}. {cautious}.",
    ]


def advice(case: Case) -> dict[str, Any]:
    """The fields of `posauc.Recommendation`, in money."""

    def in_money(rules: Rules) -> dict[str, Any]:
        amounts = {
            name: round(getattr(rules, name) * case.unit, 12) for name in ("reserve", "max_bid")
        }
        return asdict(rules) | amounts | {"max_bid": amounts["max_bid"] or None}

    return {
        "version": FORMAT_VERSION,
        "summary": summary(case),
        "rules": in_money(case.chosen),
        "today": in_money(case.today),
        "clear": _is_clear(case),
        "changes": case.changes.to_dicts(),
        "notes": case.about["notes"],
    }


def _table(case: Case) -> pl.DataFrame:
    def cell(row: dict[str, Any]) -> str:
        if row["change"] is None:
            return "no equilibrium"
        change, low, high = (
            "?" if row[k] is None else _amount(case, row["quantity"], row[k])
            for k in ("change", "low", "high")
        )
        return (
            f"{change} ({low} to {high}) from {_amount(case, row['quantity'], row['today'], False)}"
        )

    rows = case.changes.with_columns(
        pl.col("values").replace(_ENDS),
        pl.col("quantity").replace("profit", "advertisers' profit"),
        bidding=pl.col("play").replace(_PLAYS),
        cell=pl.Series([cell(row) for row in case.changes.iter_rows(named=True)]),
    )
    return rows.pivot("quantity", index=["values", "bidding"], values="cell")


def render(case: Case) -> str:
    judged = pl.col("keywords") + pl.col("left_out")
    counts = case.changes.select(pl.max("left_out", "unproved"), judged=judged.max()).row(
        0, named=True
    )
    return fill(
        "recommendation.html",
        said=summary(case),
        clear=_is_clear(case),
        changes=_table(case),
        about=case.about | counts | {"point": _ENDS[case.about["point"]]},
        first_price=case.today.first_price,
    )
