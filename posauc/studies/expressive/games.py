"""Play an instance under wGSP, and under wGSP with one bid for the top slot and one for the rest.

With two bids, the top slot is sold first, among the top bids. The other ads then follow by their
second bids. Each pays wGSP's price within its own sale. If nobody bids for the top, the rest move
up, so an allocation has no gaps. One random order of the bidders breaks all ties. With two equal
bids this is wGSP.
"""

import itertools
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.by_profile import ProfileGame, check_profiles
from posauc.agg.games import priced
from posauc.agg.placements import Allocations, outcomes_of
from posauc.agg.tabulated import Utility, risk_neutral
from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.markets.search import median_shares, vcg_shares
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.settings.setting import Setting
from posauc.workflow.stages.batch import StudyInstance


class TwoBids(ProfileGame):
    """The game with two bids. `pairs[i]` holds bidder i's actions, as (top bid, other bid)."""

    def __init__(self, setting: Setting) -> None:
        first, _, self.table = priced(setting, Rules(), Decimal(1))
        # Each bid goes up to the bidder's highest value for the slots that it can win.
        caps = np.ceil(setting.value).clip(0).astype(np.int64)
        self.pairs = [
            np.array([*itertools.product(range(cap[0] + 1), range(cap[1:].max(initial=0) + 1))])
            for cap in caps
        ]
        sizes = [len(pairs) for pairs in self.pairs]
        check_profiles(sizes, "two bids are tried in")
        profiles = np.indices(sizes).reshape(len(sizes), -1)
        bids = np.array([pairs[chosen] for pairs, chosen in zip(self.pairs, profiles, strict=True)])
        self.actions = bids.T + first[:-1]  # wGSP's actions, by [top or other, profile, bidder]
        placed = self._placed(setting, self.actions, np.arange(len(sizes)))
        top_bid = np.concatenate(self.pairs)[:, 0]
        super().__init__(setting, Rules(), offsets(sizes), top_bid, placed, risk_neutral)

    def _placed(self, setting: Setting, actions: Ints, priority: Ints) -> Allocations:
        """Return each bidder's position and price per click, when `priority` breaks ties."""
        position = np.full(actions.shape[1:], -1)
        price = np.zeros(actions.shape[1:])
        profile = np.arange(len(position))
        bidders = setting.bidders
        filled = np.zeros(len(position), np.int64)
        # The first sale uses the top bids, and each later one the other bids.
        for bids in [actions[0]] + [actions[1]] * min(bidders, setting.slots):
            # A key orders by score and then by priority. Bidders with a slot have the score 0.
            keys = self.table.level[bids] * (position < 0) * bidders + priority
            winner = keys.argmax(axis=1)
            sold = (keys[profile, winner] >= bidders) & (filled < setting.slots)
            keys[profile, winner] = 0
            won = profile[sold], winner[sold]
            position[won] = filled[sold]
            price[won] = self.table.price[bids[won], keys[sold].max(axis=1) // bidders, 0]
            filled += sold
        return Allocations(position, price)

    def _outcomes(self, utility: Utility) -> Floats:
        """Average the outcomes over the orders of the bidders, which matter only in a tie."""
        outcomes = super()._outcomes(utility)
        levels = np.sort(self.table.level[self.actions], axis=2)
        tied = ((np.diff(levels, axis=2) == 0) & (levels[..., 1:] > 0)).any(axis=(0, 2))
        actions = self.actions[:, tied]
        sums = outcomes[tied]
        orders = itertools.permutations(range(self.setting.bidders))
        for order in itertools.islice(orders, 1, None):
            placed = self._placed(self.setting, actions, np.array(order))
            sums += outcomes_of(self.setting, placed, utility)
        outcomes[tied] = sums / math.factorial(self.setting.bidders)
        return outcomes


def rows(instance: StudyInstance, entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    setting = instance.setting
    optimum = optimum_of(setting)
    yield {"mechanism": "wGSP", **median_shares(AuctionGame(setting, Rules()), optimum)}
    yield {"mechanism": "two bids", **median_shares(TwoBids(setting), optimum)}
    yield {"mechanism": "VCG", **vcg_shares(setting, optimum)}
