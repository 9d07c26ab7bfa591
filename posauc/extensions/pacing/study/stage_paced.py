"""Pacing equilibria of a batch of markets, as more of their advertisers get budgets or targets."""

from pathlib import Path

import numpy as np
import polars as pl

from posauc.auctions.rules import Rules
from posauc.extensions.pacing.campaigns import Campaigns
from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.programs import best_liquid_welfare
from posauc.extensions.pacing.starts import search
from posauc.extensions.pacing.sweep import SPEND
from posauc.runtime.seeds import stream
from posauc.settings.setting import Setting
from posauc.workflow.storage.frames import write_frame
from posauc.workflow.storage.instances import read_instances
from posauc.workflow.storage.parquet import identity_of

_MAX_MULTIPLIER = 10.0


def _markets(
    setting: Setting, advertisers: int, keywords: int, shares: list[float], rng: np.random.Generator
) -> list[Campaigns]:
    """Limits alternate: a budget of 20% to 80% of the spend under VCG, and a target from 1 to 2."""
    each = setting.bidders // keywords
    bidder = np.argsort(rng.random((keywords, advertisers)), axis=1)[:, :each].ravel()
    limits = np.full(advertisers, np.inf), np.zeros(advertisers)
    free = Campaigns(
        np.arange(keywords + 1) * each,
        np.ones(keywords),
        bidder,
        setting.value[:, 0].copy(),
        setting.quality,
        *limits,
    )
    spend = (
        PacedMarket(free, Rules("VCG", reserve=0), setting.effect, 1)
        .sweep(np.ones(advertisers))
        .totals[:, SPEND]
    )
    budget = spend * rng.uniform(0.2, 0.8, advertisers)
    target = rng.uniform(1, 2, advertisers)
    turn = np.arange(advertisers)
    held = [turn < round(share * advertisers) for share in shares]
    return [
        free._replace(
            budget=np.where(own & (turn % 2 == 0), budget, np.inf),
            target=np.where(own & (turn % 2 == 1), target, 0),
        )
        for own in held
    ]


def run(
    output: Path,
    instances: Path,
    mechanism: str,
    shares: list[float],
    advertisers: int,
    keywords: int,
) -> None:
    """Every mechanism meets the same markets."""
    identity, rows = identity_of(instances), []
    for index, setting in read_instances(instances):
        rng = stream(identity["seed"], identity["distribution"], "autobidders", index)
        for share, own in zip(
            shares, _markets(setting, advertisers, keywords, shares, rng), strict=True
        ):
            market = PacedMarket(own, Rules(mechanism, reserve=0), setting.effect, _MAX_MULTIPLIER)
            searched = search(market, 1, identity["seed"])
            found = searched.outcome if searched.reached else None
            best = best_liquid_welfare(own, setting.effect).high
            totals = (
                [own.liquid_welfare(found.value) / best, found.spend.sum() / best]
                if found and best > 0
                else [None, None]
            )
            rows.append((identity["distribution"], float(share), mechanism, index, *totals))
    schema = {
        "distribution": str,
        "share": float,
        "mechanism": str,
        "instance": int,
        "efficiency": float,
        "revenue": float,
    }
    write_frame(output, "extension", pl.DataFrame(rows, schema, orient="row"))
