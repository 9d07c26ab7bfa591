"""The game in which each bidder's one bid enters the auction of every query that it matches."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from posauc.agg.games import MAX_PRICES, priced
from posauc.agg.tabulated import Priced, ScoredGame
from posauc.agg.utilities import Utility
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Query
from posauc.settings.setting import Setting


def broad_game(
    setting: Setting, queries: Sequence[Query], rules: Rules, increment: Decimal, utility: Utility
) -> ScoredGame:
    """`setting` has each bidder's highest value, up to which it may bid."""
    if rules.truthful or (isinstance(rules.definition, Mechanism) and rules.definition.outcome):
        raise PosaucError(f"broad match takes a score and a price, which {rules.mechanism} lacks")
    offered, tables, size = [{0} for _ in range(setting.bidders)], [], 0
    for query in queries:
        start, bid, own = priced(
            replace(query.setting, value=setting.value[query.members]), rules, increment
        )
        tables.append((start, bid, own))
        if (size := size + own.price.size) > MAX_PRICES:
            raise PosaucError(
                f"these queries have over {MAX_PRICES:,} prices (bids x scores x slots), which is "
                "the limit; use a coarser increment"
            )
        for i, part in zip(query.members, np.split(bid, start[1:-1]), strict=True):
            offered[i] |= set(part.tolist())
    bids, found = [np.array(sorted(own)) for own in offered], []
    first, slots = offsets([*map(len, bids)]), min(setting.slots, setting.bidders)
    for query, (start, bid, own) in zip(queries, tables, strict=True):
        level = np.zeros(first[-1], np.int64)
        price = np.zeros((first[-1], own.price.shape[1], slots))
        value, quality = np.zeros_like(setting.value), np.ones(setting.bidders)
        value[query.members], quality[query.members] = query.setting.value, query.setting.quality
        for k, i in enumerate(query.members):
            # A bid under this query's reserve stays out of it.
            actions = start[k] + bid[start[k] : start[k + 1]].searchsorted(bids[i], "right") - 1
            rows = slice(*first[i : i + 2])
            level[rows], price[rows, :, : own.price.shape[2]] = (
                own.level[actions],
                own.price[actions],
            )
        found.append(Priced(Setting(value, quality, setting.effect), level, price, query.share))
    return ScoredGame(setting, rules, first, np.concatenate(bids), found, utility)
