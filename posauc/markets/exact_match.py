"""A market of several queries in which each has its own bid. Its game is theirs, side by side."""

import math
from collections.abc import Callable
from dataclasses import replace

from posauc.markets.games import alone
from posauc.markets.solution import FOUND, Range, Solution
from posauc.metrics.names import METRICS
from posauc.settings.market import Market


def exact_match(market: Market, broad: Solution, solve: Callable[[Market], Solution]) -> Solution:
    """The least and the greatest add up over the queries. A median does not, so there is none."""
    each = {query.name: solve(alone(market, query)) for query in market.queries}
    unanswered = next(
        (
            f"{name}: {own.unanswered}"
            for name, own in each.items()
            if own.unanswered and own.optimum["welfare"] > 0
        ),
        None,
    )

    def summed(metric: str, whole: float) -> Range | None:
        if unanswered or whole <= 0:
            return None
        unit = "clicks" if metric == "relevance" else "welfare"
        parts = [
            (query.share * own.optimum[unit] / whole, found)
            for query, own in zip(market.queries, each.values(), strict=True)
            if (found := own.metrics[metric])
        ]
        return Range(sum(w * x.min for w, x in parts), None, sum(w * x.max for w, x in parts))

    wholes = zip(
        METRICS, (broad.optimum[x] for x in ("welfare", "welfare", "clicks")), strict=False
    )
    notes = [
        f"{name}: {note}"
        for name, own in each.items()
        for note in own.notes
        if own.cap_binds or not own.proved
    ]
    kinds = {solution.covers for solution in each.values()}
    return replace(
        broad,
        mechanism=f"{broad.mechanism}, exact match",
        pure_count=math.prod(own.pure_count for own in each.values()),
        complete=all(own.complete for own in each.values()),
        proved=all(own.proved for own in each.values()),
        metrics=dict.fromkeys(METRICS)
        | {metric: summed(metric, whole) for metric, whole in wholes},
        money={"welfare": summed("efficiency", 1), "revenue": summed("revenue", 1)},
        mixed=[],
        equilibria={},
        extremes=dict.fromkeys(METRICS),
        notes=[*market.notes, *notes],
        unanswered=unanswered,
        queries=each,
        covers=kinds.pop() if len(kinds) == 1 else FOUND,
        cap_binds=any(solution.cap_binds for solution in each.values()),
    )
