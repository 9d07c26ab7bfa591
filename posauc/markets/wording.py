"""Write amounts, markets and solutions as text for a terminal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from posauc.auctions.mechanisms import AUCTIONS, as_played
from posauc.auctions.rules import RuleOptions
from posauc.metrics.names import METRICS
from posauc.runtime import words
from posauc.runtime.words import columns, places_for, plural, span, visible
from posauc.settings.market import Market

if TYPE_CHECKING:
    from posauc.markets.solution import Placement, Range, Solution

SHOWN_BIDDERS = 12
_SHOWN_EFFECTS = 10
_MIXED_BEYOND = "Mixed equilibria can lie outside the range of the pure ones."
_IN_MONEY = ("revenue", "welfare")


def share(value: float | None) -> str:
    """Write a share with three decimal places."""
    return "-" if value is None else f"{round(value, 3) + 0:.3f}"


def _plain(value: float | None) -> str:
    return "-" if value is None else f"{value:,.4g}"


def count(number: int) -> str:
    """Write an estimated count with two or three digits."""
    if number < 10**6:
        return f"{int(float(f'{number:.3g}')):,}"
    return f"{Decimal(number):.1e}".replace("e+", " x 10^")


def equilibrium_count(pure: int, complete: bool, mixed: int, kind: str = "pure") -> str:
    """Say how many pure and mixed equilibria were found."""
    text = plural(pure, f"{kind} equilibrium", f"{kind} equilibria")
    if not complete:
        text += " found (incomplete)"
    return f"{text}, and {mixed:,} mixed found" if mixed else text


class MoneyFormat:
    """Writes a market's money: totals to three digits of `welfare`, and bids to the increment."""

    def __init__(self, market: Market, welfare: float) -> None:
        self.currency = market.currency
        self.names = market.names
        self.welfare = welfare
        # Position effects above 1 are counts of clicks, so totals are for some longer period.
        self.counted = market.setting.effect.max() > 1
        self.period = "per period" if self.counted else "per search"
        self.places = max(0, -int(market.increment.normalize().as_tuple().exponent))
        self.digits = places_for(max(welfare, 0))
        self.is_utility = bool(market.utility or market.risk_aversion)

    def written(self, amount: float, places: int) -> str:
        return words.amount(amount, self.currency, places)

    def total(self, amount: float | None) -> str:
        return "-" if amount is None else words.total(amount, self.currency, self.welfare)

    def bid(self, amount: float) -> str:
        return self.written(amount, max(self.places, 2) if self.currency else self.places)

    def per_click(self, amount: float | None) -> str:
        """Write a price like a bid, with two more places if it lies between two bids."""
        if amount is None:
            return "-"
        is_whole = abs(amount - round(amount, self.places)) < 1e-9
        return self.bid(amount) if is_whole else self.written(amount, self.places + 2)

    def totals(self, amounts: Mapping[str, float]) -> str:
        return ", ".join(f"{name} {self.total(amounts[name])}" for name in _IN_MONEY)

    def units(self) -> str:
        """Say what the shares are shares of."""
        return (
            f"Shares are of the optimal welfare, {self.total(self.welfare)} {self.period}; "
            "relevance is a share of the most clicks."
        )


class Layout(NamedTuple):
    """What a result's text needs to know of the market and the options."""

    money: MoneyFormat
    zero_bids: bool  # whether a bid of 0 takes part, as it does without a reserve
    by: str  # the metric that ranks the equilibria shown
    kind: str  # the kind of equilibrium that is counted


def bid_text(bids: Mapping[float, float], layout: Layout) -> str:
    """Write one bid, or the range and the mean of a mixed strategy."""
    money = layout.money
    if len(bids) > 1:
        mean = money.per_click(sum(bid * chance for bid, chance in bids.items()))
        likely = [bid for bid, chance in bids.items() if chance >= 1e-6]
        return f"mixes {money.bid(min(likely))}-{money.bid(max(likely))}, mean {mean}"
    if not bids:
        return "its values"
    return money.per_click(max(bids)) if max(bids) or layout.zero_bids else "stays out"


def _slot_text(slots: Mapping[int, float]) -> str:
    likely = {slot: chance for slot, chance in slots.items() if chance >= 0.005}
    if len(likely) == 1 and max(likely.values()) > 1 - 1e-9:
        return str(max(likely))
    return ", ".join(f"{slot} ({chance:.0%})" for slot, chance in likely.items()) or "none"


def rank_of(bidder: "Placement") -> tuple[float, float]:
    """Return a key that sorts bidders by expected slot, and those without a slot by bid."""
    expected_slot = sum(slot * chance for slot, chance in bidder.slots.items())
    chance_of_none = 1 - sum(bidder.slots.values())
    return expected_slot + 1000 * chance_of_none, -max(bidder.bids, default=0)


def bidder_row(bidder: "Placement", layout: Layout) -> dict[str, str]:
    """Return the cells of one bidder's row, by heading."""
    return {
        "bidder": bidder.name,
        "bid": bid_text(bidder.bids, layout),
        "slot": _slot_text(bidder.slots),
        "clicks": _plain(bidder.clicks),
        "price per click": layout.money.per_click(bidder.price),
        "pays": layout.money.total(bidder.payment),
        "profit": layout.money.total(bidder.profit),
    }


def table_of(rows: Sequence[Mapping[str, str]]) -> str:
    """Lay out rows that give their cells by heading. The first row has every heading."""
    headings = list(rows[0])
    return columns([headings, *([row.get(key, "") for key in headings] for row in rows)])


def bidder_table(bidders: Sequence["Placement"], layout: Layout) -> str:
    """List the bidders from the top slot down. A long tail without a slot is left out."""
    ranked = sorted(bidders, key=rank_of)
    winners = sum(bool(bidder.slots) for bidder in ranked)
    rows = [bidder_row(bidder, layout) for bidder in ranked]
    if len(rows) <= winners + 3:
        return table_of(rows)
    return f"{table_of(rows[: winners + 1])}\n  and {len(rows) - winners - 1:,} more without a slot"


def query_tables(queries: Mapping[str, Sequence["Placement"]], layout: Layout) -> list[str]:
    """Return a table of bidders for each query of a broad match."""
    return [
        f"A search for {visible(name)}\n{bidder_table(bidders, layout)}"
        for name, bidders in queries.items()
    ]


def _vcg_outcomes(answer: Any) -> dict[str, Mapping[str, Any]]:
    """Return VCG by its label, and VCG with the reserve too if the reserve makes a difference."""
    plain = answer.vcg
    reserved = answer.vcg_with_reserve or plain
    if all(abs(plain["money"][key] - reserved["money"][key]) < 1e-12 for key in _IN_MONEY):
        return {"VCG": plain}
    return {"VCG, no reserve": plain, "VCG with reserve": reserved}


def vcg_earns(answer: Any, money: MoneyFormat) -> str:
    """Say what VCG earns in the market of a result."""
    earned = [money.total(vcg["money"]["revenue"]) for vcg in _vcg_outcomes(answer).values()]
    if earned[0] == earned[-1]:
        return f"VCG earns {earned[0]}"
    return f"VCG earns {earned[0]} without the reserve, and {earned[1]} with it"


def _cells(ends: "Range | None", write: Callable[[float | None], str]) -> list[str]:
    return [write(figure) for figure in astuple(ends)] if ends else ["-"] * 3


def _outwards(ends: Any, digits: int) -> tuple[float, float]:
    """Round a lower and an upper bound so that they still hold, but for a trace of rounding."""
    low, high = (end * 10**digits for end in ends)
    return math.floor(low + 0.02) / 10**digits, math.ceil(high - 0.02) / 10**digits


def revenue_envelope(solution: "Solution") -> tuple[str, str]:
    """Write the revenue that no equilibrium falls below, and the one that none exceeds."""
    money = solution.layout.money
    low, high = _outwards(solution.outer_bounds("revenue"), money.digits)
    return money.total(low), money.total(high)


def _share_envelope(solution: "Solution", metric: str) -> str:
    return " to ".join(map(share, _outwards(solution.outer_bounds(f"{metric} share"), 3)))


def _metric_table(solution: "Solution") -> str:
    """Set the least, median and greatest of each measure beside VCG, and say what is unproved."""
    money, estimates = solution.layout.money, solution.estimates
    benchmarks = _vcg_outcomes(solution)
    rows = [["", "least", "median (est.)" if estimates else "median", "greatest", *benchmarks]]
    for name, ends in solution.money.items():
        under_vcg = [money.total(vcg["money"][name]) for vcg in benchmarks.values()]
        rows.append([f"{name} {money.period}", *_cells(ends, money.total), *under_vcg])
    for metric, ends in solution.metrics.items():
        if metric == "envy" and not ends:
            continue
        under_vcg = [share(vcg.get(metric)) for vcg in benchmarks.values()]
        if metric not in METRICS:
            rows.append([metric, *_cells(ends, _plain), *under_vcg])
            continue
        least, median, greatest = _cells(ends, share)
        if ends and estimates:
            interval = estimates["median"][metric]
            median += f" ({share(interval['low'])}-{share(interval['high'])})"
        rows.append([f"{metric} (share)", least, median, greatest, *under_vcg])
    lines = [columns(rows), money.units()]
    if estimates:
        lines[-1] += " Brackets hold 95% intervals."
    for metric, extremes in solution.extremes.items():
        if extremes and any(share(end.value) != share(end.bound) for end in extremes.values()):
            low, high = (share(end.bound) for end in extremes.values())
            lines.append(f"The range of {metric} is not proved; it lies within {low} to {high}.")
    return "\n".join(lines)


def solution_tables(solution: "Solution") -> list[str]:
    """Return the ranges, the worst, median and best equilibrium, VCG, and the listed bids."""
    layout = solution.layout
    money = layout.money
    blocks = [f"{_metric_table(solution)}\n{solution.census()}."]
    if solution.envelope:
        bounds = ", ".join(f"{m} {_share_envelope(solution, m)}" for m in solution.envelope)
        blocks[0] += f"\nBounds on every equilibrium, pure or mixed, as shares: {bounds}."
    elif solution.pure_count and not solution.mixed:
        blocks[0] += f" {_MIXED_BEYOND}"
    examples = solution.equilibria
    if examples and all(example == examples["worst"] for example in examples.values()):
        examples = {"worst, median and best": examples["worst"]}
    for which, example in examples.items():
        title = f"{which.capitalize()} by {layout.by}: {money.totals(example.money)}"
        blocks.append(f"{title}\n{bidder_table(example.bidders, layout)}")
        blocks += query_tables(example.queries, layout)
    for name, vcg in _vcg_outcomes(solution).items():
        table = bidder_table(vcg["bidders"], layout._replace(zero_bids=True))
        blocks.append(f"{name}: {money.totals(vcg['money'])}\n{table}")
    if solution.pure:
        rows = [[f"{k}.", *map(money.bid, bids)] for k, bids in enumerate(solution.pure, 1)]
        title = f"The bids in {plural(len(rows), 'equilibrium', 'equilibria')}"
        blocks.append(f"{title}\n{columns([['', *money.names], *rows])}")
    return blocks


def _range_cell(ends: "Range | None", write: Callable[[float | None], str], mark: str) -> str:
    """Write the median, after `mark`, and then the least and the greatest in brackets."""
    least, median, greatest = _cells(ends, write)
    if not ends or least == greatest:
        return least
    brackets = f"({least} to {greatest})" if ends.min < 0 else f"({least}-{greatest})"
    return brackets if ends.median is None else f"{mark}{median} {brackets}"


def comparison_table(solutions: Mapping[str, "Solution"]) -> str:
    """Return a table with a row for each mechanism and for VCG, and its legend."""
    first = next(iter(solutions.values()))
    money = first.layout.money
    metrics = [name for name in first.metrics if name != "revenue"]
    if not any(solution.metrics["envy"] for solution in solutions.values()):
        metrics.remove("envy")
    rows = [["", f"revenue {money.period}", *metrics, "equilibria"]]
    for name, solution in solutions.items():
        mark = "~" if solution.estimates else ""
        revenue = _range_cell(solution.money["revenue"], money.total, mark)
        cells = [
            _range_cell(solution.metrics.get(metric), share if metric in METRICS else _plain, mark)
            for metric in metrics
        ]
        rows.append([as_played(name), revenue, *cells, solution.unanswered or solution.basis()])
    for name, vcg in _vcg_outcomes(first).items():
        cells = [share(vcg.get(metric)) for metric in metrics]
        rows.append([name, money.total(vcg["money"]["revenue"]), *cells, ""])
    legend = ["A cell is the median equilibrium, with the least and the greatest in brackets."]
    if any(solution.estimates for solution in solutions.values()):
        legend.append("~ marks an estimate; `posauc solve` gives its interval, and bounds on envy.")
    if any(solution.pure_count for solution in solutions.values()):
        legend.append(_MIXED_BEYOND)
    return "\n".join([columns(rows), *legend, money.units()])


def envelope_tables(solutions: Mapping[str, "Solution"]) -> list[str]:
    """Return a table of the mechanisms' envelopes, if any has one."""
    period = next(iter(solutions.values())).layout.money.period
    rows = [["", f"revenue {period}", "efficiency", "relevance"]]
    for name, solution in solutions.items():
        if solution.envelope:
            shares = [_share_envelope(solution, metric) for metric in rows[0][2:]]
            rows.append([as_played(name), " to ".join(revenue_envelope(solution)), *shares])
    title = "No equilibrium, pure or mixed, lies outside these bounds"
    return [f"{title}\n{columns(rows)}"] if rows[1:] else []


def _market_summary(market: Market, money: MoneyFormat, options: Mapping[str, Any]) -> str:
    """Describe the size of a market, and the rules that its file and the `options` give."""
    setting = market.setting
    effects = [f"{effect:g}" for effect in setting.effect[:_SHOWN_EFFECTS]]
    if setting.slots > _SHOWN_EFFECTS:
        effects.append("...")
    increment = money.bid(float(market.increment))
    parts = [
        plural(setting.bidders, "bidder"),
        f"{plural(setting.slots, 'slot')} with {'clicks' if money.counted else 'effects'} "
        + ", ".join(effects),
        f"increment {increment}",
    ]
    rules = dict[str, Any](market.rules)
    rules |= {key: options[key] for key in RuleOptions.__annotations__ if key in options}
    if "reserve" not in rules and options.get("mechanism", "wGSP") in AUCTIONS:
        parts.append(f"reserve {increment}")
    for key, value in rules.items():
        written = money.bid(value) if key in ("reserve", "max_bid") else value
        parts.append(f"{key.replace('_', ' ')} {written}")
    if setting.factor is not None:
        parts.append("with externalities")
    return f"The market as read: {', '.join(parts)}"


def market_as_read(market: Market, options: Mapping[str, Any]) -> str:
    """Describe the market and the rules among `options`, so that a misreading shows."""
    money, setting = MoneyFormat(market, 1.0), market.setting
    summary = _market_summary(market, money, options)
    if market.queries:
        cells = [["query", "share of searches", "bidder", "value per click", "quality"]]
        for name, searches, members, auction in market.queries:
            for i, values, quality in zip(members, auction.value, auction.quality, strict=True):
                value = money.per_click(market.money(values.max()))
                cells.append([name, f"{searches:.1%}", market.names[i], value, f"{quality:g}"])
        return f"{summary}\n{columns(cells)}"
    rows = []
    value_heading = "bid" if market.no_values else "value per click"
    for i, name in enumerate(market.names[:SHOWN_BIDDERS]):
        values = setting.value[i]
        value = span(*(money.per_click(market.money(end)) for end in (values.min(), values.max())))
        if market.distributions and market.distributions[i]:
            value = str(market.distributions[i])
        row = {"bidder": name, value_heading: value, "quality": f"{setting.quality[i]:g}"}
        if setting.slot_quality is not None:
            row["quality"] = ", ".join(f"{quality:g}" for quality in setting.slot_quality[i])
        if setting.continuation is not None:
            row["continuation"] = f"{setting.continuation[i]:g}"
        if market.risk_aversion:
            row["risk aversion"] = f"{market.risk_aversion[i]:g}"
        rows.append(row)
    text = f"{summary}\n{table_of(rows)}"
    rest = market.names[SHOWN_BIDDERS:]
    return f"{text}\n  and {len(rest):,} more, up to {visible(rest[-1])}" if rest else text
