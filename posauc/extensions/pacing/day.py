"""Simulate a day in which searches arrive at random, and advertisers see only their own results.

Under adaptive pacing (Balseiro and Gur 2019) an advertiser bids value / (1 + shading), and after
each search moves its shading by what it spent beyond an even rate. One with a target also scales
its bids, up while its value runs ahead of the target and down while it lags. The other policy bids
the same all day. Under both, an advertiser leaves once it cannot afford the top slot at its bid.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Cleared, Entries, Pricing, clear_auction, new_cleared
from posauc.extensions.pacing.market import PacedMarket
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import allocating_kernel
from posauc.runtime.seeds import stream

POLICIES = ("adaptive pacing", "dropping out")
MOMENTS = 48
_FEWEST, _MOST = 50_000, 2_000_000


class Day(NamedTuple):
    """This holds arrays by [moment, bidder]. Spend and value are cumulative."""

    spend: Floats
    value: Floats
    multiplier: Floats


class _Agents(NamedTuple):
    """This holds each advertiser's limits, and the state of its bidding policy."""

    budget: Floats
    target: Floats
    cap: Floats
    gain: Floats  # the step for one budget's worth of overspending; 0 for those that do not adapt
    worth: Floats  # the scale of the target's slack
    state: Floats  # [shading, the search that it is up to date at, scale, spend or value; bidder]


@allocating_kernel
def _play(
    pricing: Pricing,
    entries: Entries,
    value: Floats,
    arrivals: Ints,
    searches_per_arrival: float,
    agents: _Agents,
    out: Cleared,
    day: Day,
) -> None:
    """Auction each arriving search in turn, update the policies, and fill in `day`."""
    shading = agents.state[0]
    since = agents.state[1]
    scale = agents.state[2]
    spend = agents.state[3]
    earned = agents.state[4]
    count = len(arrivals)
    top_effect = pricing.effect.max()
    for turn, keyword in enumerate(arrivals):
        rows = range(entries.start[keyword], entries.start[keyword + 1])
        for row in rows:
            bidder = entries.bidder[row]
            shading[bidder] = max(
                shading[bidder] - agents.gain[bidder] * (turn - since[bidder]) / count, 0.0
            )
            since[bidder] = turn
            bid = scale[bidder] / (1 + shading[bidder]) * value[row]
            entries.bid[row] = (
                bid
                if spend[bidder] + searches_per_arrival * top_effect * entries.quality[row] * bid
                <= agents.budget[bidder]
                else 0.0
            )
        clear_auction(pricing, entries, keyword, out)
        for row in rows:
            bidder = entries.bidder[row]
            cost = searches_per_arrival * out.payment[row]
            worth = searches_per_arrival * out.clicks[row] * value[row]
            spend[bidder] = spend[bidder] + cost
            earned[bidder] = earned[bidder] + worth
            if cost:
                shading[bidder] += agents.gain[bidder] * cost / agents.budget[bidder]
            if agents.target[bidder] and agents.gain[bidder]:
                slack = (worth - agents.target[bidder] * cost) / agents.worth[bidder]
                scale[bidder] = min(
                    scale[bidder] * np.exp(agents.gain[bidder] * slack), agents.cap[bidder]
                )
        moment = (turn + 1) * MOMENTS // count
        if moment > turn * MOMENTS // count:
            for bidder in range(len(spend)):
                idle = agents.gain[bidder] * (turn - since[bidder]) / count
                day.multiplier[moment - 1, bidder] = scale[bidder] / (
                    1 + max(shading[bidder] - idle, 0.0)
                )
                day.spend[moment - 1, bidder] = spend[bidder]
                day.value[moment - 1, bidder] = earned[bidder]


def simulate_day(market: PacedMarket, seed: int) -> dict[str, Day]:
    """Return the day under each policy. Both policies meet the same searches."""
    campaigns = market.campaigns
    total = max(campaigns.searches.sum(), 1e-300)
    bidders = len(market.cap)
    count = int(np.clip(total, _FEWEST, _MOST))
    arrivals = (
        campaigns.searches.cumsum()
        .searchsorted(stream(seed, "day").random(count) * total)
        .clip(0, len(campaigns.searches) - 1)
    )
    # A step of one over the root of the number of auctions, as in the paper.
    gain = np.sqrt(campaigns.by_bidder(campaigns.row_searches) * count / total)
    worth = (
        campaigns.by_bidder(campaigns.row_searches * campaigns.quality * campaigns.value)
        * market.pricing.effect.max()
        + 1e-300
    )
    days = {}
    for policy, steps in zip(POLICIES, (gain, np.zeros(bidders)), strict=True):
        state = np.zeros((5, bidders))
        state[2] = np.minimum(
            market.highest, 1 / np.where(campaigns.target > 0, campaigns.target, 1)
        )
        days[policy] = Day(*np.zeros((3, MOMENTS, bidders)))
        agents = _Agents(campaigns.budget, campaigns.target, market.highest, steps, worth, state)
        _play(
            market.pricing,
            market.entries,
            campaigns.value,
            arrivals,
            total / count,
            agents,
            new_cleared(len(campaigns.value)),
            days[policy],
        )
    return days
