"""Put a market's symmetric equilibria into its money and into words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from posauc.auctions.rules import Rules
from posauc.auctions.symmetric import (
    WeightedBidders,
    are_symmetric,
    bidders_of,
    is_second_price,
    is_separable,
    symmetric_outcome,
)
from posauc.runtime.arrays import Ints
from posauc.runtime.words import columns
from posauc.settings.market import Market

if TYPE_CHECKING:
    from posauc.markets.solution import Solution


def _bidders(market: Market, rules: Rules) -> WeightedBidders | None:
    """Return the market's bidders, or None if symmetric equilibria are not defined for them."""
    setting = market.setting
    if market.queries or market.no_values or market.utility or any(market.risk_aversion):
        return None
    if not (is_second_price(rules) and is_separable(setting)):
        return None
    return bidders_of(setting.value[None, :, 0], setting.quality[None], setting.effect[None], rules)


def symmetric_ends(market: Market, rules: Rules) -> dict[str, dict[str, Any]] | None:
    """Return the lowest and the highest symmetric equilibrium, in money."""
    bidders = _bidders(market, rules)
    if bidders is None:
        return None
    ends = {}
    for end in ("lowest", "highest"):
        outcome = symmetric_outcome(bidders, highest=end == "highest")
        ends[end] = {
            "revenue": market.money(outcome.revenue[0]),
            "welfare": market.money(outcome.welfare[0]),
            "bids": [market.money(bid) for bid in outcome.bids[0]],
            "is_equilibrium": bool(outcome.is_equilibrium[0]),
        }
    return ends


def is_symmetric(market: Market, rules: Rules, bids: Ints) -> bool | None:
    """Say whether bids, in increments, are a symmetric equilibrium at unrounded prices."""
    bidders = _bidders(market, rules)
    if bidders is None:
        return None
    return bool(are_symmetric(bidders, bids[None].astype(float), rules.ties == "random")[0])


def symmetric_tables(solutions: Mapping[str, "Solution"]) -> list[str]:
    """Return a table of the mechanisms' symmetric equilibria, if any has them."""
    money = next(iter(solutions.values())).layout.money
    rows = [["", "lowest revenue", "highest revenue", "welfare"]]
    legend = []
    for name, solution in solutions.items():
        if not solution.symmetric:
            continue
        ends = solution.symmetric.values()
        marks = ["" if end["is_equilibrium"] else "*" for end in ends]
        revenues = [money.total(e["revenue"]) + mark for e, mark in zip(ends, marks, strict=True)]
        rows.append([name, *revenues, money.total(solution.symmetric["lowest"]["welfare"])])
        if any(marks):
            legend = [
                "* This is the formula's outcome, and no symmetric equilibrium of GSP, because the "
                "reserve is a different score for each bidder."
            ]
    title = f"Symmetric equilibria {money.period}, with bids and prices that are not rounded"
    return ["\n".join([title, columns(rows), *legend])] if rows[1:] else []
