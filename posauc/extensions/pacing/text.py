"""Pacing equilibria, for people."""

from posauc.extensions.pacing.results import Pacing
from posauc.runtime.words import columns, plural, span, visible

_SHOWN = 20
_BASES = {"proved": "all", "bounds": "bounds", "starts": "those found", "rough": "rough starts"}


def _range(found: Pacing) -> str:
    if not (ends := found.revenue_range):
        return "-"
    basis = _BASES[ends["basis"]]
    return f"{span(found.total(ends['min']), found.total(ends['max']))} ({basis})"


def _welfare(found: Pacing) -> str:
    liquid = found.money["liquid_welfare"]
    best = span(found.total(found.optimum_low), found.total(found.optimum))
    share = f", so {liquid / found.optimum:.1%} of it is reached" if found.optimum > 0 else ""
    return (
        f"Liquid welfare, the value that advertisers could pay for, is {found.total(liquid)}. "
        f"The best possible is {best}{share}."
    )


def _bidders(found: Pacing) -> str:
    rows = [
        [
            "advertiser",
            "held back by",
            "multiplier",
            "spend",
            "budget",
            "value",
            "return",
            "target",
            "clicks",
        ]
    ]
    for b in sorted(found.bidders, key=lambda bidder: (bidder.limit is None, -bidder.spend))[
        :_SHOWN
    ]:
        budget = "-" if b.budget is None else found.total(b.budget)
        back = f"{b.value / b.spend:.2f}" if b.spend else "-"
        target = f"{b.target_roas:g}" if b.target_roas else "-"
        rows.append(
            [
                b.name,
                b.limit or "-",
                f"{b.multiplier:.4g}",
                found.total(b.spend),
                budget,
                found.total(b.value),
                back,
                target,
                f"{b.clicks:,.{1 if b.clicks >= 100 else 3}f}",
            ]
        )
    rest = len(found.bidders) - _SHOWN
    return columns(rows) + (f"\n  and {rest:,} more, in --json" if rest > 0 else "")


def _side_by_side(found: Pacing) -> str:
    rows = [
        [
            "",
            "revenue",
            "liquid welfare",
            "value",
            "at budget",
            "at target",
            "residual",
            "equilibria earn",
        ]
    ]
    for own in (found, *found.alternatives):
        held = [f"{sum(b.limit == limit for b in own.bidders):,}" for limit in ("budget", "target")]
        money = [
            found.total(own.money[key]) if own.equilibrium else "-"
            for key in ("revenue", "liquid_welfare", "welfare")
        ]
        rows.append([own.label, *money, *held, f"{own.residual:.0e}", _range(own)])
    return columns(rows)


def _day(found: Pacing) -> str:
    rows = [
        ["over a simulated day", "revenue", "liquid welfare", "out of budget early", "under target"]
    ]
    for policy, own in (found.day or {})["policies"].items():
        rows.append(
            [
                policy,
                found.total(own["revenue"]),
                found.total(own["liquid_welfare"]),
                f"{own['out_early']:,}",
                f"{own['under_target']:,}",
            ]
        )
    return columns(rows)


def pacing_text(found: Pacing) -> str:
    budgets, targets = (
        sum(b.limit == limit for b in found.bidders) for limit in ("budget", "target")
    )
    held = (
        f"Of {plural(len(found.bidders), 'advertiser')} on {plural(found.keywords, 'keyword')}, "
        f"budgets hold back {budgets:,} and targets "
        f"{targets:,}{f' under {found.label}' if found.alternatives else ''}."
    )
    if not found.equilibrium:
        held = f"What follows is the nearest point found, and no equilibrium. {held}"
    parts = [visible(found.headline())]
    parts += [_side_by_side(found)] if found.alternatives else []
    closely = f"to {found.residual:.0e} of their size" if found.residual else "exactly"
    exact = (
        f"Limits hold {closely}, and bids within {found.tie_width:.0e} of each other share a slot."
    )
    parts += [f"{held}\n{_bidders(found)}", f"{_welfare(found)}\n{exact}"]
    if free := found.free:
        gain = (
            f"would raise its {free['seeks']} from {found.total(free['paced'])} to "
            f"{found.total(free['free'])}"
            if free["gain"]
            else "would gain nothing"
        )
        parts.append(visible(f"By setting each keyword's bid freely, {free['name']} {gain}."))
    return "\n\n".join(parts + ([_day(found)] if found.day else []))
