"""Runs of repeated bidding, for people."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from posauc.auctions.mechanisms import as_played
from posauc.markets.wording import MoneyFormat, share, vcg_earns
from posauc.runtime.words import columns, plural, span

if TYPE_CHECKING:
    from posauc.extensions.learning.simulation import Simulation

_SHOWN = 40
_UPDATES = {"together": "together", "random": "one at a time, at random", "turns": "in turn"}


def _standing(run: "Simulation", money: MoneyFormat) -> str:
    if not (found := run.equilibrium_range["revenue"]):
        return "No equilibrium is known"
    ends = span(*(money.total(end * run.optimum["welfare"]) for end in (found.min, found.max)))
    if (place := run.position["revenue"]) is None:
        return f"A {'pure' if run.pure else 'mixed'} equilibrium earns {ends}"
    where = f"{place:.0%} of the way up"
    if not -1e-9 <= place <= 1 + 1e-9:
        where = "below" if place < 0 else "above"
    return f"That is {where} the range of {'pure ' * run.pure}equilibria, {ends}"


def _coarse(run: "Simulation", money: MoneyFormat) -> str:
    if not (run.coarse_range and (found := run.coarse_range["revenue"])):
        return ""
    ends = span(*(money.total(end * run.optimum["welfare"]) for end in (found.min, found.max)))
    inside = found.min - 1e-9 <= (run.metrics["revenue"] or 0) <= found.max + 1e-9
    return (
        f"\nBidders without regret end in a coarse correlated equilibrium, and those earn {ends}. "
        f"This run is {'inside' if inside else 'outside'} that range."
    )


def simulation_text(run: "Simulation", money: MoneyFormat, options: Mapping[str, Any]) -> str:
    ending = {
        "settled": "The bidding settled",
        "cycled": f"The bids cycled, coming back after {plural(run.period or 0, 'round')}",
        "neither": "The bidding neither settled nor cycled",
    }[run.ending]
    later = plural(run.rounds - run.rounds // 2, "round")
    answer = (
        f"{as_played(run.mechanism)} earns {money.total(run.money['revenue'])} {money.period} "
        f"over the last {later} of {run.rounds:,}. "
        f"{_standing(run, money)}; {vcg_earns(run, money)}.\n"
        f"{ending}, with bidders updating {_UPDATES[run.updates]}."
    )
    shares = [["share", "this run", "least equilibrium", "greatest", "VCG"]]
    for metric, value in run.metrics.items():
        ends = (found.min, found.max) if (found := run.equilibrium_range[metric]) else (None, None)
        shares += [[metric, *map(share, (value, *ends, run.vcg.get(metric)))]] * (value is not None)
    rows = [["bidder", "strategy", "mean bid", "last bid", "clicks", "pays", "profit", "regret"]]
    for b in sorted(run.bidders, key=lambda bidder: -bidder.clicks)[:_SHOWN]:
        rows.append(
            [b.name, b.strategy, money.per_click(b.bid), money.bid(b.last_bid), f"{b.clicks:,.4f}"]
        )
        rows[-1] += [
            money.total(b.payment),
            money.total(b.profit),
            money.written(b.regret, money.digits + 1),
        ]
    rest = f"\n  and {len(run.bidders) - _SHOWN:,} more, in --json" * (len(run.bidders) > _SHOWN)
    return (
        f"{answer}\n\n{columns(shares)}{_coarse(run, money)}\n\n{columns(rows)}{rest}\nRegret is "
        "what the best fixed "
        "bid would have gained a round, over the whole run."
    )
