"""Simulated advertisers of several habits, in auctions of their own. No code is posauc's.

Qualities change every round, and bidders come and go. Under other rules the same bidders meet the
same qualities and the same luck, which gives the truth that forecasts are judged by.
"""

from typing import NamedTuple

import numba
import numpy as np
import polars as pl

EFFECTS = (1.0, 0.6, 0.4)
RESERVE = 5  # in cents, as are all amounts here
HABITS = ("learners", "noisy", "seldom", "balanced", "shares", "bandits", "mixed", "budgets")
LEARNER, NOISY, SELDOM, BALANCED, SHARE, BANDIT, PACER = range(7)
SECOND, FIRST, TRUTHFUL = range(3)
WARM_UP, SEATS, ADVERTISERS = 20, 7, 40


class World(NamedTuple):
    value: np.ndarray  # [keyword, seat]
    habit: np.ndarray
    trait: np.ndarray  # from 0 to 1: how much it shades, how fast it learns, and so on
    quality: np.ndarray  # [round, keyword, seat]; 0 while it is away
    luck: np.ndarray  # [round, keyword, seat, 3]
    owner: np.ndarray  # [keyword, seat]
    budget: np.ndarray  # [owner]: a round


def world(habit, seed, keywords=200, rounds=60):
    """Values are log-normal, uniform, heavy-tailed or in two clusters, by the seed."""
    rng, shape = np.random.default_rng([seed, HABITS.index(habit)]), (keywords, SEATS)
    value = [
        100 * rng.lognormal(0, 0.6, shape),
        rng.uniform(15, 200, shape),
        50 * (1 + rng.pareto(2.5, shape)) * rng.lognormal(0, 0.3, (keywords, 1)),
        np.where(rng.random(shape) < 0.6, 60, 180) * rng.uniform(0.7, 1.3, shape),
    ][seed % 4]
    kinds = (
        rng.integers(6, size=shape)
        if habit in ("mixed", "budgets")
        else np.full(shape, HABITS.index(habit))
    )
    owner = np.argsort(rng.random((keywords, ADVERTISERS)), axis=1)[:, :SEATS]
    total = WARM_UP + rounds
    quality = 0.06 * rng.lognormal(0, 0.45, shape) * rng.lognormal(0, 0.12, (total, *shape))
    turn = np.arange(total)[:, None, None]
    there = np.arange(SEATS) < rng.integers(2, SEATS + 1, (keywords, 1))
    comes = np.where(rng.random(shape) < 0.12, rng.integers(total - 10, size=shape), 0)
    goes = np.where(
        rng.random(shape) < 0.12, rng.integers(WARM_UP + 10, total + 1, size=shape), total
    )
    there = there & (comes <= turn) & (turn < goes) & (rng.random((total, *shape)) > 0.05)
    made = World(
        value.clip(8, 900).round(),
        kinds,
        rng.random(shape),
        quality.clip(0, 1).round(5) * there,
        rng.random((total, *shape, 3)),
        owner,
        np.full(ADVERTISERS, np.inf),
    )
    if habit != "budgets":
        return made
    paced = np.arange(ADVERTISERS) % 3 == 0
    made = made._replace(habit=np.where(paced[owner], PACER, kinds))
    free = np.bincount(owner.ravel(), play(made)[1].mean(axis=0).ravel(), ADVERTISERS)
    return made._replace(budget=np.where(paced, free * rng.uniform(0.3, 0.8, ADVERTISERS), np.inf))


@numba.njit
def _result(bid, me, bids, floor, weight, base, payment, effects):
    """The position and the price a click of `bid`. The earlier seat wins a tie.

    Each seat must bid its `floor`, and scores count from `base`.
    """
    if bid < floor[me]:
        return len(effects), 0.0
    score, position, under = (bid - base) * weight[me], 0, 0.0
    for j in range(len(bids)):
        if j != me and bids[j] >= floor[j]:
            theirs = (bids[j] - base) * weight[j]
            if theirs > score or (theirs == score and j < me):
                position += 1
            else:
                under = max(under, theirs)
    if payment == FIRST or position >= len(effects):
        return position, bid
    if payment == SECOND:
        return position, min(bid, max(floor[me], base + np.ceil(under / weight[me] - 1e-9)))
    cost = 0.0
    for slot in range(position, len(effects)):
        drop = effects[slot] - (effects[slot + 1] if slot + 1 < len(effects) else 0.0)
        cost, ceiling, under = cost + drop * max(floor[me], base + under / weight[me]), under, 0.0
        for j in range(len(bids)):
            if j != me and bids[j] >= floor[j] and (bids[j] - base) * weight[j] < ceiling:
                under = max(under, (bids[j] - base) * weight[j])
    return position, cost / effects[position]


@numba.njit
def _revised(habit, value, trait, luck, bid, gain, score, price, place, reserve, payment, effects):
    """`gain`, `price` and `place` are of each bid in the last round, and `score` its memory."""
    top = int(value)
    best = reserve + np.argmax(gain[reserve : top + 1])
    if habit == LEARNER:  # Exponential weights.
        chance = np.cumsum(
            np.exp(
                (0.2 + trait) * (score[reserve : top + 1] - score[reserve : top + 1].max()) / value
            )
        )
        return reserve + np.searchsorted(chance, luck[0] * chance[-1])
    if habit == BANDIT:  # It tries a bid now and then, and otherwise takes the best on its record.
        if luck[1] < 0.1 + 0.2 * trait:
            return reserve + int(luck[0] * (top - reserve + 1))
        return (
            top - np.argmax(score[reserve : top + 1][::-1])
            if trait < 0.5
            else reserve + np.argmax(score[reserve : top + 1])
        )
    if habit == NOISY:  # The middle of the best bids, give or take.
        last = top - np.argmax(gain[reserve : top + 1][::-1])
        return min(
            max(
                round((best + last) / 2 * (1 + (0.1 + 0.3 * trait) * (luck[0] + luck[1] - 1))),
                reserve,
            ),
            top,
        )
    if habit == SELDOM:  # Now and then, any bid that has done nearly best of late.
        if luck[1] > 0.04 + 0.12 * trait:
            return bid
        good = np.flatnonzero(
            score[reserve : top + 1] >= score[reserve : top + 1].max() * 0.98 - 1e-12
        )
        return reserve + good[int(luck[0] * len(good))]
    if luck[1] > 0.3 + 0.7 * trait:
        return bid
    if gain[best] <= 0 or payment == TRUTHFUL:
        return top
    if payment == FIRST:
        return best
    kept = effects[place[best]] / effects[place[best] - 1] if place[best] else 0.5
    return min(max(round(value - kept * (value - price[best])), reserve), top)


@numba.njit
def _play(world, reserves, floors, anchored, squashing, payment, effects):
    rounds, keywords, seats = world.quality.shape
    bids, paid, clicks = np.zeros((3, rounds, keywords, seats))
    standing = np.maximum(
        np.round(world.value * (0.5 + 0.45 * world.trait)), reserves.reshape(-1, 1)
    )
    score, pace = np.zeros((keywords, seats, 901)), np.ones(len(world.budget))
    gain, price, place = np.zeros(901), np.zeros(901), np.zeros(901, np.int64)
    for t in range(rounds):
        spend = np.zeros(len(pace))
        for k in range(keywords):
            quality, now, reserve = world.quality[t, k], bids[t, k], reserves[k]
            weight, floor, base = quality**squashing, floors[t, k], reserve * anchored
            for i in range(seats):
                now[i] = standing[k, i] if world.value[k, i] >= reserve else 0
                if world.habit[k, i] == SHARE and world.value[k, i] >= floor[i]:
                    now[i] = max(now[i], floor[i])
                if world.habit[k, i] == PACER:
                    now[i] = np.round(pace[world.owner[k, i]] * world.value[k, i])
            for i in np.flatnonzero(quality):
                habit, value = world.habit[k, i], world.value[k, i]
                position, cost = _result(now[i], i, now, floor, weight, base, payment, effects)
                if position < len(effects):
                    clicks[t, k, i] = quality[i] * effects[position]
                    paid[t, k, i] = clicks[t, k, i] * cost
                    spend[world.owner[k, i]] += paid[t, k, i]
                if habit in (SHARE, PACER) or value < reserve:
                    continue
                memory = 1.0 if habit == LEARNER else 0.85
                for b in range(reserve, int(value) + 1):
                    place[b], price[b] = _result(
                        1.0 * b, i, now, floor, weight, base, payment, effects
                    )
                    gain[b] = (
                        effects[place[b]] * (value - price[b]) if place[b] < len(effects) else 0.0
                    )
                    score[k, i, b] = memory * score[k, i, b] + gain[b]
                own = habit, value, world.trait[k, i], world.luck[t, k, i], standing[k, i]
                standing[k, i] = _revised(
                    *own, gain, score[k, i], price, place, reserve, payment, effects
                )
        for a in range(len(pace)):
            pace[a] = min(
                1.0, pace[a] * min(max(world.budget[a] / max(spend[a], 1e-9), 0.5), 2.0) ** 0.25
            )
    return bids, paid, clicks


def play(
    world, reserve=RESERVE, squashing=1.0, payment=SECOND, effects=EFFECTS, reserve_kind="per-click"
):
    """Bids, payments and clicks by [round, keyword, seat]. `reserve` may be one a keyword."""
    reserves, there = np.full(len(world.value), reserve, np.int64), world.quality > 0
    floors = np.where(there, reserves[:, None], np.inf)
    if reserve_kind == "quality-weighted":  # Bidders have to find their own floor, which moves.
        floors, reserves = np.ceil(floors / np.where(there, world.quality, 1)), reserves.clip(0, 1)
    rules = reserve_kind == "anchored", float(squashing), payment, np.array(effects)
    found = _play(world, reserves, floors, *rules)
    return tuple(part[WARM_UP:] for part in found)


def revenue(world, **rules):
    return play(world, **rules)[1].sum()


def log_of(world, **rules):
    """In money, with each bidder's true `value`, which posauc does not read."""
    bids, quality = play(world, **rules)[0], world.quality[WARM_UP:]
    turn, keyword, seat = np.nonzero(quality)
    owner = world.owner[keyword, seat]
    rows = pl.DataFrame({"keyword": keyword, "round": turn + 1, "name": owner}).with_columns(
        keyword=pl.format("kw{}", "keyword"),
        name=pl.format("ad{}", "name"),
        bid=bids[turn, keyword, seat] / 100,
        quality=quality[turn, keyword, seat],
        value=world.value[keyword, seat] / 100,
    )
    budget = pl.Series(
        np.where(np.isinf(world.budget), np.nan, world.budget / 100)[owner]
    ).fill_nan(None)
    return rows.with_columns(budget=budget) if budget.count() else rows
