"""A day in which searches arrive at random, and advertisers see only their own results.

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
    """[moment, bidder]. Spend and value are sums so far."""

    spend: Floats
    value: Floats
    multiplier: Floats


class _Agents(NamedTuple):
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
    size: float,
    agents: _Agents,
    out: Cleared,
    day: Day,
) -> None:
    """Each arrival stands for `size` searches."""
    shading = agents.state[0]
    since = agents.state[1]
    scale = agents.state[2]
    spend = agents.state[3]
    earned = agents.state[4]
    count, best = len(arrivals), pricing.effect.max()
    for turn, keyword in enumerate(arrivals):
        rows = range(entries.start[keyword], entries.start[keyword + 1])
        for row in rows:
            i = entries.bidder[row]
            shading[i] = max(shading[i] - agents.gain[i] * (turn - since[i]) / count, 0.0)
            since[i] = turn
            bid = scale[i] / (1 + shading[i]) * value[row]
            entries.bid[row] = (
                bid
                if spend[i] + size * best * entries.quality[row] * bid <= agents.budget[i]
                else 0.0
            )
        clear_auction(pricing, entries, keyword, out)
        for row in rows:
            i = entries.bidder[row]
            cost = size * out.payment[row]
            worth = size * out.clicks[row] * value[row]
            spend[i], earned[i] = spend[i] + cost, earned[i] + worth
            if cost:
                shading[i] += agents.gain[i] * cost / agents.budget[i]
            if agents.target[i] and agents.gain[i]:
                slack = (worth - agents.target[i] * cost) / agents.worth[i]
                scale[i] = min(scale[i] * np.exp(agents.gain[i] * slack), agents.cap[i])
        moment = (turn + 1) * MOMENTS // count
        if moment > turn * MOMENTS // count:
            for i in range(len(spend)):
                idle = agents.gain[i] * (turn - since[i]) / count
                day.multiplier[moment - 1, i] = scale[i] / (1 + max(shading[i] - idle, 0.0))
                day.spend[moment - 1, i], day.value[moment - 1, i] = spend[i], earned[i]


def simulate_day(market: PacedMarket, seed: int) -> dict[str, Day]:
    """Both policies meet the same searches."""
    own, total, n = market.campaigns, max(market.campaigns.searches.sum(), 1e-300), len(market.cap)
    count = int(np.clip(total, _FEWEST, _MOST))
    arrivals = (
        own.searches.cumsum()
        .searchsorted(stream(seed, "day").random(count) * total)
        .clip(0, len(own.searches) - 1)
    )
    # A step of one over the root of the number of auctions, as in the paper.
    gain = np.sqrt(own.by_bidder(own.row_searches) * count / total)
    worth = (
        own.by_bidder(own.row_searches * own.quality * own.value) * market.pricing.effect.max()
        + 1e-300
    )
    days = {}
    for policy, steps in zip(POLICIES, (gain, np.zeros(n)), strict=True):
        state = np.zeros((5, n))
        state[2] = np.minimum(market.highest, 1 / np.where(own.target > 0, own.target, 1))
        days[policy] = Day(*np.zeros((3, MOMENTS, n)))
        agents = _Agents(own.budget, own.target, market.highest, steps, worth, state)
        _play(
            market.pricing,
            market.entries,
            own.value,
            arrivals,
            total / count,
            agents,
            new_cleared(len(own.value)),
            days[policy],
        )
    return days
