"""Amounts, counts and the market itself, in the reader's words and money."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from posauc.auctions.mechanisms import AUCTIONS
from posauc.auctions.rules import RuleOptions
from posauc.markets.solution import Placement
from posauc.runtime.words import amount as amount_in
from posauc.runtime.words import columns, places_for, plural, span, total, visible
from posauc.settings.market import Market

_SHOWN_BIDDERS = 12


def share(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0:.3f}"


def count(number: int) -> str:
    """Rounded, for estimates."""
    if number < 10**6:
        return f"{int(float(f'{number:.3g}')):,}"
    return f"{Decimal(number):.1e}".replace("e+", " x 10^")


class Money:
    """Totals get three digits of the market's optimal welfare, and bids those of the increment."""

    def __init__(self, market: Market, welfare: float) -> None:
        self.market, self.counted = market, market.setting.effect.max() > 1
        self.period = "a period" if self.counted else "a search"
        self.places = max(0, -int(market.increment.normalize().as_tuple().exponent))
        self.digits = places_for(max(welfare, 0))
        self.welfare = welfare

    def written(self, amount: float, places: int) -> str:
        return amount_in(amount, self.market.currency, places)

    def total(self, amount: float | None) -> str:
        return "-" if amount is None else total(amount, self.market.currency, self.welfare)

    def bid(self, amount: float) -> str:
        return self.written(amount, max(self.places, 2 * bool(self.market.currency)))

    def per_click(self, amount: float | None) -> str:
        if amount is None:
            return "-"
        whole = abs(amount - round(amount, self.places)) < 1e-9
        return self.bid(amount) if whole else self.written(amount, self.places + 2)


def _bid(bids: Mapping[float, float], money: Money, takes_part: bool) -> str:
    if len(bids) > 1:
        mean = money.per_click(sum(bid * chance for bid, chance in bids.items()))
        likely = [bid for bid, chance in bids.items() if chance >= 1e-6]
        return f"mixes {money.bid(min(likely))}-{money.bid(max(likely))}, mean {mean}"
    if not bids:
        return "its values"
    return money.per_click(max(bids)) if max(bids) or takes_part else "stays out"


def _slot(slots: Mapping[int, float]) -> str:
    likely = {slot: chance for slot, chance in slots.items() if chance >= 0.005}
    if len(likely) == 1 and max(likely.values()) > 1 - 1e-9:
        return str(max(likely))
    return ", ".join(f"{slot} ({chance:.0%})" for slot, chance in likely.items()) or "none"


def _position(bidder: Placement) -> tuple[float, float]:
    shown = sum(slot * p for slot, p in bidder.slots.items())
    return shown + (1 - sum(bidder.slots.values())) * 1000, -max(bidder.bids, default=0)


def bidder_table(
    bidders: Sequence[Any], money: Money, zero_bids: bool, replies: bool = False
) -> str:
    """From the top of the page down. A long tail of bidders without a slot is left out."""
    header = ["bidder", "bid", "slot", "clicks", "price a click", "pays", "profit"]
    rows = [header + ["VCG price", "best bid", "gain"] * replies]
    ranked = sorted(bidders, key=_position)
    winners = sum(bool(bidder.slots) for bidder in ranked)
    if len(ranked) > winners + 3 and not replies:
        ranked = ranked[: winners + 1]
    for b in ranked:
        rows.append([b.name, _bid(b.bids, money, zero_bids), _slot(b.slots), f"{b.clicks:,.4g}"])
        rows[-1] += [money.per_click(b.price), money.total(b.payment), money.total(b.profit)]
        rows[-1] += (
            [
                money.per_click(b.vcg_price),
                _bid({b.best_bid or 0: 1}, money, zero_bids),
                money.total(b.gain),
            ]
            if replies
            else []
        )
    if money.market.no_values:
        rows = [[*row[:6], row[7]] for row in rows]
    rest = len(bidders) - len(ranked)
    return columns(rows) + f"\n  and {rest:,} more without a slot" * bool(rest)


def market_as_read(market: Market, options: Mapping[str, Any]) -> str:
    """Describe the market and the rules among `options`, so that a misreading shows."""
    money, rules = Money(market, 1.0), dict[str, Any](market.rules)
    rules |= {key: options[key] for key in RuleOptions.__annotations__ if key in options}
    rules |= {key: money.bid(rules[key]) for key in ("reserve", "max_bid") if key in rules}
    return market_text(market, money, rules, options.get("mechanism", ""))


def market_text(market: Market, money: Money, rules: Mapping[str, Any], mechanism: str = "") -> str:
    """The market as it was read, so that a misreading shows."""
    setting = market.setting
    effects = ", ".join(f"{effect:g}" for effect in setting.effect[:10]) + ", ..." * (
        setting.slots > 10
    )
    given = "".join(f", {key.replace('_', ' ')} {value}" for key, value in rules.items())
    reserve = (
        ""
        if "reserve" in rules or mechanism not in ("", *AUCTIONS)
        else f", reserve {money.bid(float(market.increment))}"
    )
    lines = [
        f"The market as read: {plural(setting.bidders, 'bidder')}, {plural(setting.slots, 'slot')} "
        f"with {'clicks' if money.counted else 'effects'} {effects}, increment "
        f"{money.bid(float(market.increment))}{reserve}{given}"
        + ", with externalities"
        * (setting.factor is not None)
    ]
    if market.queries:
        rows = [["query", "share of searches", "bidder", "value a click", "quality"]]
        for query in market.queries:
            for i, value, quality in zip(
                query.members, query.setting.value, query.setting.quality, strict=True
            ):
                worth = money.per_click(market.money(value.max()))
                rows.append(
                    [query.name, f"{query.share:.1%}", market.names[i], worth, f"{quality:g}"]
                )
        return f"{lines[0]}\n{columns(rows)}"
    cascade = setting.continuation
    rows = [
        [
            "bidder",
            "bid" if market.no_values else "value a click",
            "quality",
            *["continuation"] * (cascade is not None),
            *["risk aversion"] * bool(market.risk_aversion),
        ]
    ]
    for i, name in enumerate(market.names[:_SHOWN_BIDDERS]):
        own = setting.value[i]
        value = span(*(money.per_click(market.money(x)) for x in (own.min(), own.max())))
        private = market.distributions[i] if market.distributions else None
        rows.append([name, str(private or value), f"{setting.quality[i]:g}"])
        rows[-1] += [] if cascade is None else [f"{cascade[i]:g}"]
        rows[-1] += [f"{own:g}" for own in market.risk_aversion[i : i + 1]]
    if rest := market.names[_SHOWN_BIDDERS:]:
        return f"{lines[0]}\n{columns(rows)}\n  and {len(rest):,} more, up to {visible(rest[-1])}"
    return f"{lines[0]}\n{columns(rows)}"
