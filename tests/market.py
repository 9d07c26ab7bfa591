"""A simulated ad market that keeps its state from one step of a trial to the next.

No code is posauc's. Demand drifts, a few keywords hold much of it, qualities change every round,
and advertisers come and go. Copies of a market meet the same luck, which gives the truth.
"""

import copy

import numpy as np
import polars as pl

EFFECTS = np.array([1.0, 0.6, 0.4])
RESERVE, SEATS, FAMILY = 0.05, 6, 5
PAGE = {"increment": 0.01, "position_effects": EFFECTS.tolist()}
ALONE = ("asleep", "awake", "leavers", "by search", "software", "learners", "budgets")
# The resentful slowly cut their bids once clicks have become dearer. Under turnover, 1% of the
# advertisers are replaced each round.
KINDS = (*ALONE, "mixed", "half software", "linked budgets", "resentful", "turnover")
# Written after the method was fixed. Auditors look at a keyword every 40 rounds, and pause it if
# clicks have become half as dear again. Climbers bid up until they lead, and then ease off.
UNSEEN = ("auditors", "climbers")
# A third of these advertisers quit for good once their price per click has risen by 30% to 60%:
# the first kind quits that keyword, and the second judges and closes its whole account.
QUITTERS = ("keyword quitters", "account quitters")
_SHARES = np.linspace(0.15, 1, 18)  # of its value, which a learner chooses among


def cents(amount):
    return np.round(amount * 100) / 100


def auction(own, bids, quality, reserve):
    """Clicks and price of the bids `own`, by [keyword, seat, ...], against the others' `bids`."""
    more = (None,) * (own.ndim - 2)
    least = reserve[:, None]
    scores = np.where(bids >= least - 1e-9, bids * quality, 0) * (1 + 1e-9 * np.arange(SEATS))
    rivals = (scores[:, None, :] * (1 - np.eye(SEATS)))[(..., *more, slice(None))]
    weight, least = quality[(..., *more)], least[(..., *more)]
    mine = (own * weight * (1 + 1e-9 * np.arange(SEATS))[(..., *more)])[..., None]
    place, under = (rivals > mine).sum(axis=-1), (rivals * (rivals < mine)).max(axis=-1)
    price = np.ceil(100 * under / weight.clip(1e-12) - 1e-5) / 100
    clicks = weight * np.append(EFFECTS, 0)[place.clip(0, len(EFFECTS))] * (own >= least - 1e-9)
    return clicks, np.minimum(np.maximum(price, least), own)


class Market:
    """With `skew`, the logarithm of a keyword's searches has that standard deviation. Without
    `losers`, the log lacks the bids under the reserve.
    """

    def __init__(self, kind, seed, keywords=500, skew=0.7, losers=True, warm_up=60):
        self.rng = rng = np.random.default_rng([seed, sum(kind.encode())])
        shape, self.losers, self.round = (keywords, SEATS), losers, -warm_up
        self.value = cents(
            [
                rng.lognormal(0, 0.6, shape),
                rng.uniform(0.15, 2, shape),
                0.5 * (1 + rng.pareto(2.5, shape)) * rng.lognormal(0, 0.3, (keywords, 1)),
                np.where(rng.random(shape) < 0.6, 0.6, 1.8) * rng.uniform(0.7, 1.3, shape),
            ][seed % 4].clip(0.1, 12)
        )
        family = np.arange(keywords)[:, None] // FAMILY * (kind != "linked budgets")
        self.owner = family * 8 + np.argsort(rng.random((keywords, 8)), axis=1)[:, :SEATS]
        owners = self.owner.max() + 1
        among = {"mixed": ALONE, "half software": ("software", "awake")}.get(kind, [kind])
        self.kind = rng.choice(among, owners)[self.owner]
        if kind.endswith("budgets"):
            self.kind = rng.choice(["budgets", "awake"], owners, p=[0.6, 0.4])[self.owner]
        self.share, self.trait = rng.uniform(0.5, 0.97, shape), rng.random(shape)
        self.quality = 0.06 * rng.lognormal(0, 0.45, shape)
        self.seated = np.arange(SEATS) < rng.integers(2, SEATS + 1, (keywords, 1))
        self.active, self.quit = rng.random(shape) < 0.9, np.zeros(shape, bool)
        self.searches, self.drift = 200 * rng.lognormal(0, skew, keywords), np.zeros(keywords + 1)
        self.regret = np.zeros((*shape, len(_SHARES)))
        self.multiplier, self.pace = np.full(shape, 0.8), np.ones(owners)
        self.target = rng.uniform(1.3, 2.2, shape)
        self.budget, self.spent = np.full(owners, np.inf), np.zeros(owners)
        first = np.full(keywords, RESERVE)
        self.usual_price = np.zeros(shape)
        # A stream of its own leaves the luck of the other kinds as it is.
        quits, rise = np.random.default_rng(seed).random((2, owners))
        self.tolerance = np.where(quits < 1 / 3, 1.3 + 0.3 * rise, np.inf)[self.owner]
        self.usual_bill, self.recent_bill = np.zeros((2, 2, *shape))
        self.run(first, 10)
        self.budget = self.spent * rng.uniform(0.5, 0.95, owners) + 1e-9
        self.run(first, warm_up - 10)

    def bids(self, value, least):
        kind, luck = self.kind, self.rng.random((*value.shape, 1))
        shaded = cents(self.share * value)
        lifted = np.where(value >= least, np.maximum(shaded, least), shaded)
        weights = np.exp(self.regret - self.regret.max(axis=2, keepdims=True)).cumsum(axis=2)
        learnt = _SHARES[(weights < luck * weights[..., -1:]).sum(axis=2)]
        return np.select(
            [kind == name for name in ("asleep", "resentful", "software", "budgets", "learners")],
            [
                shaded,
                shaded,
                cents(self.multiplier * value),
                cents(self.pace[self.owner] * value),
                self.options(value, least, learnt),
            ],
            lifted,
        )

    @staticmethod
    def options(value, least, share):
        return np.where(value >= least, np.maximum(cents(share * value), least), 0)

    def react(self, value, bids, quality, reserve, clicks, price):
        least, luck = reserve[:, None], self.rng.random(value.shape)
        thin = (clicks > 0) & (price > (0.85 - 0.15 * self.trait) * value) & (price <= least)
        self.quit |= (self.kind == "leavers") & thin & (least > RESERVE) & (luck < 0.12)
        miss = np.where(clicks > 0, np.log(value / price.clip(0.01) / self.target), 0.3)
        self.multiplier *= np.exp((0.03 + 0.07 * self.trait) * miss.clip(-1, 0.5) * (quality > 0))
        self.multiplier = self.multiplier.clip(0.05, 1.2)
        self.pace = (self.pace * (self.budget / (self.spent + 1e-9)).clip(0.5, 2) ** 0.15).clip(
            0.02, 1
        )
        dearer = (clicks > 0) & (price > 1.3 * self.usual_price) & (least > RESERVE)
        self.share = np.where((self.kind == "resentful") & dearer, self.share * 0.99, self.share)
        due = (self.kind == "auditors") & (self.round % 40 == (40 * self.trait).astype(int))
        self.quit |= due & (price > 1.5 * self.usual_price) & (clicks > 0) & (least > RESERVE)
        climbed = (self.share * np.where(clicks < quality, 1.03, 0.98)).clip(0.2, 1)
        self.share = np.where(self.kind == "climbers", climbed, self.share)
        if self.round < 0:
            self.usual_price = np.maximum(self.usual_price, price * (clicks > 0))
        if (replaced := (self.kind == "turnover") & (luck < 0.01)).any():
            self.value = np.where(
                replaced, np.roll(self.value, self.round + 97, axis=0), self.value
            )
        if (self.kind == "learners").any():
            worth = value[..., None]
            would, cost = auction(
                self.options(worth, least[..., None], _SHARES), bids, quality, reserve
            )
            gain = would * (worth - cost) / (worth * self.quality[..., None])
            self.regret = 0.97 * self.regret + (2 + 6 * self.trait[..., None]) * gain

    def quit_if_dearer(self, reserve, clicks, paid):
        """Quitters compare about a week's price per click with that before any new reserve."""
        bill = np.array([paid, clicks])
        self.recent_bill = 0.85 * self.recent_bill + bill
        if self.round <= 0 or (reserve == RESERVE).all():
            self.usual_bill = 0.98 * self.usual_bill + bill
            return
        amounts = [*self.usual_bill, *self.recent_bill, (reserve > RESERVE)[:, None] * clicks]
        if self.kind[0, 0] == "account quitters":
            amounts = [np.bincount(self.owner.ravel(), x.ravel())[self.owner] for x in amounts]
        usual_paid, usual_clicks, recent_paid, recent_clicks, changed_clicks = amounts
        rise = recent_paid * usual_clicks / (usual_paid * recent_clicks).clip(1e-12)
        self.quit |= (rise > self.tolerance) & (changed_clicks > 0)

    def play(self, reserve):
        """One round's searches; and its bids, qualities, clicks and payments by [keyword, seat]."""
        rng, shape = self.rng, self.value.shape
        self.round += 1
        self.drift = 0.98 * self.drift + rng.normal(0, 0.03, len(self.drift))
        week = 1 + 0.15 * np.sin(2 * np.pi * self.round / 7)
        searches = np.ceil(self.searches * week * np.exp(self.drift[0] + self.drift[1:]))
        self.active ^= rng.random(shape) < np.where(self.active, 0.001, 0.009)
        there = self.seated & self.active & ~self.quit & (rng.random(shape) > 0.05)
        quality = (self.quality * rng.lognormal(0, 0.12, shape)).clip(0, 1).round(5) * there
        value = self.value * np.where(self.kind == "by search", rng.lognormal(-0.08, 0.4, shape), 1)
        bids = self.bids(value, reserve[:, None]) * there
        clicks, price = auction(bids, bids, quality, reserve)
        paid = searches[:, None] * clicks * price
        self.spent = 0.5 * self.spent + 0.5 * np.bincount(
            self.owner.ravel(), paid.ravel(), len(self.pace)
        )
        self.react(value, bids, quality, reserve, clicks, price)
        if self.kind[0, 0] in QUITTERS:
            self.quit_if_dearer(reserve, searches[:, None] * clicks, paid)
        return searches, bids, quality, searches[:, None] * clicks, paid

    def run(self, reserve, rounds):
        """Revenue by [round, keyword]."""
        return np.array([self.play(reserve)[-1].sum(axis=1) for _ in range(rounds)])

    def logged(self, reserve, rounds):
        """The log of so many more rounds, and their revenue by [round, keyword]."""
        parts, revenue = [], []
        for _ in range(rounds):
            searches, bids, quality, _, paid = self.play(reserve)
            keyword, seat = np.nonzero((quality > 0) & (self.losers | (bids >= reserve[:, None])))
            columns = {"keyword": keyword, "round": self.round, "name": self.owner[keyword, seat]}
            own = {"bid": bids[keyword, seat], "quality": quality[keyword, seat]}
            own |= {"searches": searches[keyword], "reserve": reserve[keyword]}
            parts.append(pl.DataFrame(columns | own))
            revenue.append(paid.sum(axis=1))
        names = {"keyword": pl.format("kw{}", "keyword"), "name": pl.format("ad{}", "name")}
        return pl.concat(parts).with_columns(**names), np.array(revenue)

    def settled(self, reserve):
        """Revenue by keyword that a copy comes to earn under that reserve, or one a keyword."""
        reserves = np.full(len(self.value), reserve)
        return copy.deepcopy(self).run(reserves, 112)[56:].sum(axis=0)


def reserves_in(table, count):
    """[keyword], from a table with `keyword` and `reserve`."""
    reserves = np.full(count, RESERVE)
    reserves[table["keyword"].str.slice(2).cast(int)] = table["reserve"]
    return reserves


def follow(market, advise, steps=5, rounds=28):
    """Do as `advise(log)` says, which gives the answer's fields and the next table.

    Returns the answers with their tables, each step's true change in all revenue and in what
    `design` measures, the last reserves, and the market as it would be without a trial.
    """
    count, twin = len(market.value), copy.deepcopy(market)
    first = np.full(count, RESERVE)
    log, answers, changes = market.logged(first, rounds)[0], [], []
    twin.run(first, rounds)
    while True:
        answers.append(advise(log))
        found, table = answers[-1][:2]
        reserves = reserves_in(table, count)
        if found["verdict"] in ("ship", "keep"):
            return answers, changes, reserves, twin
        if len(changes) == steps:
            return answers, changes, first, twin
        more, revenue = market.logged(reserves, rounds)
        log = pl.concat([log, more])
        usual, late = twin.run(first, rounds), (slice(rounds // 2, None), reserves != first)
        changes.append(
            (revenue.sum() / usual.sum() - 1, revenue[late].sum() / usual[late].sum() - 1)
        )
