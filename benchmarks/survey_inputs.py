"""Simulated inputs. Each function writes one file in the working folder, and returns its name."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

import posauc


def _write_json(content: dict[str, Any], name: str = "market.json") -> str:
    Path(name).write_text(json.dumps(content))
    return name


def _write_market(bidders: list[dict[str, Any]], slots: int, **more: Any) -> str:
    named = [{"name": f"ad{number}"} | bidder for number, bidder in enumerate(bidders)]
    effects = (0.7 ** np.arange(slots)).round(3).tolist()
    return _write_json({"increment": 0.01, "position_effects": effects, "bidders": named} | more)


def _ads(rng: Generator, count: int, cents: int, least: float = 0.1) -> list[dict[str, Any]]:
    """Draw uniform values, from the share `least` of the highest, which is `cents`."""
    shares = rng.uniform(least, 1, count)
    values = np.ceil(shares / shares.max() * cents) / 100
    qualities = rng.uniform(0.02, 0.1, count).round(3)
    return [
        {"value": value, "quality": quality}
        for value, quality in zip(values, qualities, strict=True)
    ]


def market(rng: Generator, bidders: int, slots: int, cents: int, least: float = 0.1) -> str:
    return _write_market(_ads(rng, bidders, cents, least), slots)


def close_market(rng: Generator, bidders: int, slots: int, cents: int) -> str:
    """Values are within 5% of each other, so the size nearly fixes the number of profiles."""
    return market(rng, bidders, slots, cents, least=0.95)


def market_with_bids(rng: Generator, bidders: int, slots: int, cents: int) -> str:
    ads = _ads(rng, bidders, cents)
    return _write_market([ad | {"bid": round(0.7 * ad["value"], 2)} for ad in ads], slots)


def exported_market(rng: Generator, bidders: int, slots: int, cents: int) -> str:
    posauc.export(market(rng, bidders, slots, cents), "game.agg")
    return "game.agg"


def private_market(rng: Generator, bidders: int, slots: int, cents: int) -> str:
    ads = _ads(rng, bidders, cents, least=0.6)
    return _write_market([ad | {"value": {"uniform": [0, ad["value"]]}} for ad in ads], slots)


def broad_market(rng: Generator, bidders: int, slots: int, cents: int) -> str:
    searches = {"shoes": 5, "boots": 3, "laces": 2}
    ads = [dict(zip(searches, _ads(rng, 3, cents), strict=True)) for _ in range(bidders)]
    return _write_market([{"queries": by_query} for by_query in ads], slots, queries=searches)


def campaigns(rng: Generator, advertisers: int, keywords: int) -> str:
    """Searches and advertisers' sizes follow Zipf's law. Half of the advertisers have a budget."""
    sizes = 1 / np.arange(1, advertisers + 1)
    chances = sizes / sizes.sum()
    name = np.concatenate([rng.choice(advertisers, 8, False, chances) for _ in range(keywords)])
    keyword = np.arange(keywords).repeat(8)
    searches = np.ceil(10 * keywords / (keyword + 1))
    value = rng.lognormal(0, 0.7, len(name)).round(2) + 0.01
    quality = rng.uniform(0.01, 0.1, len(name)).round(4)
    usual_spend = np.bincount(name, searches * value * quality, advertisers) / 4
    budget = (usual_spend * rng.uniform(0.1, 1, advertisers)).round(2) + 0.01
    budget[rng.random(advertisers) < 0.5] = np.nan
    columns = {"keyword": keyword, "name": name, "value": value, "quality": quality}
    table = pl.DataFrame(columns | {"searches": searches, "budget": budget[name]})
    table.fill_nan(None).write_csv("campaigns.csv", float_precision=4)
    return "campaigns.csv"


def log(rng: Generator, rows: int, keywords: bool = True) -> str:
    """Five bidders a keyword over 100 rounds. A third keep their bids, and the others wander."""
    place = np.arange(rows // 100)
    value, quality = rng.lognormal(0, 0.6, len(place)), rng.uniform(0.02, 0.1, len(place))
    with open("log.csv", "wb") as stream:
        for number in range(100):
            bid = value * np.where(place % 3, rng.uniform(0.4, 1, len(place)), 0.8)
            auction = (
                {"keyword": place // 5, "round": number}
                if keywords
                else {"auction id": place // 5 * 100 + number}
            )
            ads = {
                "name": place % 500,
                "bid": bid.round(2) + 0.01,
                "quality": (quality * rng.uniform(0.9, 1.1, len(place))).round(4),
            }
            table = pl.DataFrame(auction | ads)
            table.write_csv(stream, include_header=not number, float_precision=4)
    return "log.csv"


def study(rng: Generator, instances: int) -> str:
    experiments = {"survey": {"distributions": ["V-LN"], "instances": instances}}
    config = {"seed": int(rng.integers(2**31)), "run": ["survey"], "experiments": experiments}
    return _write_json(config, "study.json")
