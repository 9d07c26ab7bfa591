"""Find a market's pacing equilibria, as more of its advertisers get a budget or a target."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from posauc.auctions.rules import Rules
from posauc.extensions.pacing.market import Campaigns, PacedMarket
from posauc.extensions.pacing.programs import best_liquid_welfare
from posauc.extensions.pacing.starts import search
from posauc.extensions.pacing.sweep import SPEND
from posauc.runtime.seeds import stream
from posauc.workflow.stages.batch import StudyInstance

_MAX_MULTIPLIER = 10.0


def _markets(instance: StudyInstance, entry: dict[str, Any]) -> Iterator[tuple[float, Campaigns]]:
    """Yield each share, and the market in which that share of the advertisers has a limit.

    Limits alternate between a budget of 20% to 80% of the spend under VCG, and a return target
    from 1 to 2.
    """
    setting = instance.setting
    advertisers, keywords = entry["advertisers"], entry["keywords"]
    rng = stream(instance.seed, instance.distribution, "autobidders", instance.number)
    per_keyword = setting.bidders // keywords
    bidder = np.argsort(rng.random((keywords, advertisers)), axis=1)[:, :per_keyword].ravel()
    unlimited = Campaigns(
        np.arange(keywords + 1) * per_keyword,
        np.ones(keywords),
        bidder,
        setting.value[:, 0].copy(),
        setting.quality,
        np.full(advertisers, np.inf),
        np.zeros(advertisers),
    )
    under_vcg = PacedMarket(unlimited, Rules("VCG", reserve=0), setting.effect, 1)
    spend = under_vcg.sweep(np.ones(advertisers)).totals[:, SPEND]
    budget = spend * rng.uniform(0.2, 0.8, advertisers)
    target = rng.uniform(1, 2, advertisers)
    advertiser = np.arange(advertisers)
    for share in entry["shares"]:
        is_limited = advertiser < round(share * advertisers)
        budgets = np.where(is_limited & (advertiser % 2 == 0), budget, np.inf)
        targets = np.where(is_limited & (advertiser % 2 == 1), target, 0)
        yield share, unlimited._replace(budget=budgets, target=targets)


def rows(instance: StudyInstance, entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each mechanism's results at each share, as shares of the best liquid welfare."""
    effect = instance.setting.effect
    markets = [
        (share, campaigns, best_liquid_welfare(campaigns, effect).high)
        for share, campaigns in _markets(instance, entry)
    ]
    for mechanism in entry["mechanisms"]:
        for share, campaigns, best in markets:
            market = PacedMarket(campaigns, Rules(mechanism, reserve=0), effect, _MAX_MULTIPLIER)
            searched = search(market, 1, instance.seed)
            row = {"share": share, "mechanism": mechanism, "efficiency": None, "revenue": None}
            if searched.reached and best > 0:
                row["efficiency"] = campaigns.liquid_welfare(searched.outcome.value) / best
                row["revenue"] = searched.outcome.spend.sum() / best
            yield row
