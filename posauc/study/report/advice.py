"""The page of a recommendation."""

import base64
from typing import Any

import polars as pl

from posauc.logs.forecasts import Change
from posauc.logs.wording import NAMES, difference, in_amounts, with_range
from posauc.plots.forecasts import reserve_curve
from posauc.plots.saving import png_of
from posauc.runtime.words import percent, price
from posauc.study.report.html import fill

_SHOWN_KEYWORDS = 20


def _row(label: str, own: dict[str, Any]) -> dict[str, str]:
    changes = {words: with_range(Change(**own[name])) for name, words in NAMES.items()}
    return (
        {"rules": label} | changes | {"revenue, bids fixed": percent(own["revenue"]["fixed_bids"])}
    )


def render(found: dict[str, Any], about: dict[str, Any], groups: pl.DataFrame) -> str:
    currency, curve, today = found["currency"], found["curve"], found["today"]
    reserves = [own["rules"]["reserve"] for own in curve]
    on_curve = found["rules"] in [own["rules"] for own in curve]
    amounts = [
        {
            "in 1,000 searches": words,
            "share": with_range(change),
            "amount": in_amounts(change, name, currency, found["totals"]),
        }
        for name, words in NAMES.items()
        for change in [Change(**found["forecast"][name])]
    ]
    figure = reserve_curve(curve, found["rules"], currency)
    return fill(
        "advice.html",
        found=found,
        about=about,
        amounts=pl.DataFrame(amounts),
        image=base64.b64encode(png_of(figure)).decode(),
        curve=pl.DataFrame(
            _row(price(x, currency), own) for x, own in zip(reserves, curve, strict=True)
        ).rename({"rules": "reserve"}),
        start=reserves.index(found["rules"]["reserve"] if on_curve else today["reserve"]),
        others=pl.DataFrame(
            _row(difference(today, own["rules"], currency), own) for own in found["others"]
        ),
        habits=", ".join(f"{name} {share:.0%}" for name, share in found["habits"].items()),
        changed=groups.filter(group="change")["keyword"].head(_SHOWN_KEYWORDS).to_list(),
    )
