"""wGSP with a bid for the top slot and a bid for the rest.

The top slot is sold first, among the top bids. The other ads then follow by their second bids. Each
pays wGSP's price within its own sale. If nobody bids for the top, the rest move up, so a page has
no gaps. One random order of the bidders breaks all ties. With two equal bids this is wGSP.
"""

import itertools
import math
from decimal import Decimal

import numpy as np

from posauc.agg.by_profile import ProfileGame, check_profiles, outcomes_of
from posauc.agg.games import priced
from posauc.agg.tabulated import Utility, risk_neutral
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.settings.setting import Setting


class TwoBids(ProfileGame):
    """`pairs[i]` has bidder i's actions, as (top bid, other bid). Each goes up to its own value."""

    def __init__(self, setting: Setting) -> None:
        first, _, self.table = priced(setting, Rules(), Decimal(1))
        value = np.ceil(setting.value).clip(0).astype(np.int64)
        self.pairs = [
            np.array([*itertools.product(range(own[0] + 1), range(own[1:].max(initial=0) + 1))])
            for own in value
        ]
        check_profiles(sizes := [*map(len, self.pairs)], "two bids are tried in")
        chosen = np.indices(sizes).reshape(len(sizes), -1)
        # By [top or other, profile, bidder], as wGSP's actions.
        self.actions = (
            np.array([own[k] for own, k in zip(self.pairs, chosen, strict=True)]).T + first[:-1]
        )
        placed = self._placed(setting, self.actions, np.arange(len(sizes)))
        bid = np.concatenate(self.pairs)[:, 0]
        super().__init__(setting, Rules(), offsets(sizes), bid, placed, risk_neutral)

    def _placed(self, setting: Setting, actions: Ints, priority: Ints) -> tuple[Ints, Floats]:
        position, price = np.full(actions.shape[1:], -1), np.zeros(actions.shape[1:])
        rows = np.arange(len(position))
        n = setting.bidders
        filled = np.zeros(len(position), np.int64)
        for sale in (0, *[1] * min(n, setting.slots)):
            keys = self.table.level[actions[sale]] * (position < 0) * n + priority
            winner = keys.argmax(axis=1)
            sold = (keys[rows, winner] >= n) & (filled < setting.slots)
            keys[rows, winner] = 0
            won = rows[sold], winner[sold]
            position[won] = filled[sold]
            price[won] = self.table.price[actions[sale][won], keys[sold].max(axis=1) // n, 0]
            filled += sold
        return position, price

    def _outcomes(self, utility: Utility) -> Floats:
        """The mean over the orders, which matter only where there is a tie."""
        found, n = super()._outcomes(utility), self.setting.bidders
        levels = np.sort(self.table.level[self.actions], axis=2)
        tied = ((np.diff(levels, axis=2) == 0) & (levels[..., 1:] > 0)).any(axis=(0, 2))
        actions, sums = self.actions[:, tied], found[tied]
        for order in itertools.islice(itertools.permutations(range(n)), 1, None):
            sums += outcomes_of(
                self.setting, *self._placed(self.setting, actions, np.array(order)), utility
            )
        found[tied] = sums / math.factorial(n)
        return found
