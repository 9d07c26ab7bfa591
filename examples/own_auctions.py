"""Two auctions, a metric and a utility of one's own. docs/own-auctions.md uses them."""

import posauc

FLOOR = 1.2

# Under the floor an ad pays its bid. From there on it pays the second price, or the floor.
soft_floor = posauc.Mechanism(
    score=lambda bid, quality: bid * quality,
    price=lambda bid, quality, below, slot: bid if bid < FLOOR else max(FLOOR, below / quality),
)


def everyone_pays(bids, qualities, effects):
    """The highest bid wins the top slot, a tie is drawn by lot, and all pay their bids."""
    winners = [i for i, bid in enumerate(bids) if bid == max(bids)]
    return [
        (1 / len(winners), [(1 if i == winner else None, 0, bid) for i, bid in enumerate(bids)])
        for winner in winners
    ]


all_pay = posauc.Mechanism(outcome=everyone_pays)


def top_payer(outcome):
    """The share of the revenue that the largest advertiser pays."""
    return outcome.payments.max() / outcome.payments.sum() if outcome.payments.any() else 0.0


def cautious(value, price):
    """A loss weighs twice as much as a gain."""
    return (value - price) * (2 if price > value else 1)
