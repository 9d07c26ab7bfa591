"""Equilibria with private values, for people."""

from collections.abc import Mapping

import numpy as np

from posauc.auctions.mechanisms import as_played
from posauc.markets.private import PrivateSolution, Strategy
from posauc.markets.wording import Money, share
from posauc.runtime.words import columns, span

_SHOWN = 12
_QUANTILES = {"a low value": 0.1, "its median": 0.5, "a high value": 0.9}


def _table(solutions: Mapping[str, PrivateSolution], money: Money) -> str:
    first = next(iter(solutions.values()))
    rows = [
        [
            "",
            f"revenue {money.period}",
            "welfare",
            "efficiency",
            "regret",
            "best reserve",
            "revenue there",
        ]
    ]
    for name, own in solutions.items():
        ranges = [
            (own.money["revenue"], money.total),
            (own.money["welfare"], money.total),
            (own.metrics["efficiency"], share),
        ]
        best = (
            [money.bid(own.best_reserve["reserve"]), money.total(own.best_reserve["revenue"])]
            if own.best_reserve
            else ["-", "-"]
        )
        rows.append(
            [
                as_played(name),
                *(span(write(r.min), write(r.max)) if r else "-" for r, write in ranges),
                f"{own.regret:.0e}",
                *best,
            ]
        )
    vcg = first.vcg["money"]
    rows.append(
        [
            "VCG, no reserve",
            money.total(vcg["revenue"]),
            money.total(vcg["welfare"]),
            share(first.vcg["efficiency"]),
            "",
            "",
            "",
        ]
    )
    rows.append(["optimal auction", money.total(first.optimal_revenue), *[""] * 5])
    return (
        f"{columns(rows)}\nThe optimal auction is Myerson's: no rules earn more from risk-neutral "
        "bidders. Regret is the "
        "most that a bidder could expect "
        "to gain by other bids, as a share of its expected value of the top slot."
    )


def _bids(own: Strategy, money: Money) -> list[str]:
    places = (
        np.cumsum(own.probabilities)
        .searchsorted(list(_QUANTILES.values()))
        .clip(0, len(own.values) - 1)
    )
    return [
        own.name,
        *(
            f"{money.written(own.mean_bids[k], money.places + 1)} at "
            f"{money.per_click(own.values[k])}"
            for k in places
        ),
    ]


def private_text(solutions: Mapping[str, PrivateSolution], money: Money, headline: str) -> str:
    parts = [headline, _table(solutions, money)]
    for name, own in solutions.items():
        if own.strategies:
            rows = [
                [f"{name}'s mean bids", *_QUANTILES],
                *(_bids(strategy, money) for strategy in own.strategies[:_SHOWN]),
            ]
            rest = len(own.strategies) - _SHOWN
            parts.append(columns(rows) + (f"\n  and {rest:,} more, in --json" if rest > 0 else ""))
    return "\n\n".join(parts)
