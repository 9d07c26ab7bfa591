"""A slow, obvious simulation of a position auction in fractions, with no package code."""

import itertools
import math
import statistics
from fractions import Fraction
from functools import cache


def exact(number):
    return Fraction(str(float(number)))


class Simulation:
    def __init__(self, setting, rules):
        self.setting, self.rules = setting, rules
        self.n, self.m = setting.value.shape
        self.value = [[exact(v) for v in row] for row in setting.value]
        self.quality = [exact(q) for q in setting.quality]
        self.reserve = [
            math.ceil(rules.reserve / (q if rules.reserve_kind == "quality-weighted" else 1))
            for q in self.quality
        ]
        self.anchor = rules.reserve if rules.reserve_kind == "anchored" else 0
        self.bids = [
            sorted({0, *range(reserve, (rules.max_bid or math.ceil(max(values))) + 1)})
            for reserve, values in zip(self.reserve, self.value, strict=True)
        ]
        self.weight = [self.weight_of(i) for i in range(self.n)]
        self.outcome = cache(self.outcome)
        self.clicks = cache(self.clicks)

    def weight_of(self, i):
        if self.rules.mechanism in ("GFP", "uGSP"):
            return Fraction(1)
        weight = self.quality[i] ** int(self.rules.squashing)
        if self.rules.mechanism == "cwGSP" and self.setting.continuation is not None:
            return weight / (1 - exact(self.setting.continuation[i]))
        return weight

    def clicks(self, i, above):
        if len(above) >= self.m:
            return Fraction(0)
        clicks = self.quality[i] * exact(self.setting.effect[len(above)])
        if self.setting.continuation is not None:
            clicks *= math.prod(exact(self.setting.continuation[j]) for j in above)
        if self.setting.factor is not None:
            clicks *= exact(self.setting.factor[i, sum(2**j for j in above)])
        return clicks

    def score(self, bids, i):
        return (bids[i] - self.anchor) * self.weight[i]

    def orders(self, bids):
        """The rankings that can occur, all equally likely."""
        score = {i: self.score(bids, i) for i, bid in enumerate(bids) if bid >= self.reserve[i]}
        if self.rules.ties == "lexicographic":
            return [tuple(sorted(score, key=lambda i: (-score[i], i)))]
        # Ties below the ad that prices the last slot change nothing, so one order stands for all.
        ranked, choices, above = sorted(score, key=score.get, reverse=True), [], 0
        for _, group in itertools.groupby(ranked, score.get):
            tied = tuple(group)
            choices.append(itertools.permutations(tied, min(len(tied), self.m + 1 - above)))
            if (above := above + len(tied)) > self.m:
                break
        return [sum(parts, ()) for parts in itertools.product(*choices)]

    def price(self, bids, i, follower):
        if self.rules.mechanism in ("GFP", "wGFP"):
            return bids[i]
        if follower is None:
            return self.reserve[i]
        if self.score(bids, follower) == self.score(bids, i):
            return bids[i]
        ratio = self.score(bids, follower) / self.weight[i]
        rounded = {
            "up": math.ceil(ratio),
            "down": math.floor(ratio),
            "nearest": math.floor(ratio + Fraction(1, 2)),
            "up-plus-one": math.ceil(ratio) + 1,
            "down-plus-one": math.floor(ratio) + 1,
        }[self.rules.rounding]
        return max(self.anchor + rounded, self.reserve[i])

    def outcome(self, bids):
        """Per bidder: expected clicks, value, payment, and the chance of each position."""
        clicks, value, payment = ([Fraction(0)] * self.n for _ in range(3))
        lottery = [[Fraction(0)] * self.m for _ in range(self.n)]
        orders = self.orders(bids)
        for order in orders:
            for p, i in enumerate(order[: self.m]):
                got = self.clicks(i, order[:p]) / len(orders)
                clicks[i] += got
                value[i] += got * self.value[i][p]
                payment[i] += got * self.price(bids, i, (*order, None)[p + 1])
                lottery[i][p] += Fraction(1, len(orders))
        return clicks, value, payment, lottery

    def utility(self, i, bids):
        _, value, payment, _ = self.outcome(tuple(bids))
        return value[i] - payment[i]

    def replies(self, i, bids):
        """What each of i's bids would earn against the others'."""
        return [self.utility(i, (*bids[:i], own, *bids[i + 1 :])) for own in self.bids[i]]

    def profiles(self):
        return itertools.product(*self.bids)

    def pure_equilibria(self):
        return {
            bids
            for bids in self.profiles()
            if all(
                self.utility(i, (*bids[:i], other, *bids[i + 1 :])) <= self.utility(i, bids)
                for i in range(self.n)
                for other in self.bids[i]
            )
        }

    def lottery_over_bids(self, mixes):
        """(probability, bids) for each profile, given one list of probabilities per bidder."""
        for picks in itertools.product(*(range(len(own)) for own in self.bids)):
            chance = math.prod(mix[k] for mix, k in zip(mixes, picks, strict=True))
            if chance:
                yield chance, tuple(own[k] for own, k in zip(self.bids, picks, strict=True))

    def expected_utilities(self, mixes):
        """The payoff of each bid of each bidder, end to end."""
        result = []
        for i, own in enumerate(self.bids):
            for k in range(len(own)):
                fixed = [*mixes[:i], [int(k == j) for j in range(len(own))], *mixes[i + 1 :]]
                draws = self.lottery_over_bids(fixed)
                result.append(sum(p * float(self.utility(i, bids)) for p, bids in draws))
        return result

    def allocations(self, left_out=None):
        """Every ordered subset, the shortest and then the earliest first."""
        bidders = [i for i in range(self.n) if i != left_out]
        for size in range(min(self.m, len(bidders)) + 1):
            yield from itertools.permutations(bidders, size)

    def gains(self, order, value):
        return {i: self.clicks(i, order[:p]) * value[i][p] for p, i in enumerate(order)}

    def best(self, value, left_out=None):
        return max(self.allocations(left_out), key=lambda o: sum(self.gains(o, value).values()))

    def total(self, value, left_out=None):
        return sum(self.gains(self.best(value, left_out), value).values())

    def vcg(self, discrete):
        """The order shown, and the payment of each bidder in it."""
        value = self.value
        if discrete:
            value = [[math.floor(v + Fraction(1, 2)) for v in row] for row in value]
        order = self.best(value)
        gains = self.gains(order, value)
        return order, {i: self.total(value, i) - (sum(gains.values()) - gains[i]) for i in order}

    def metrics(self, draws):
        """Efficiency, revenue, relevance and envy of a list of (probability, bids)."""
        n, m = range(self.n), range(self.m)
        clicks, value, payment = (
            [sum(p * self.outcome(bids)[k][i] for p, bids in draws) for i in n] for k in range(3)
        )
        envy = 0
        for i in n:
            worth = [self.quality[i] * exact(self.setting.effect[s]) * self.value[i][s] for s in m]
            envy += max(
                sum(p * self.outcome(bids)[3][j][s] * worth[s] for p, bids in draws for s in m)
                - payment[j]
                for j in n
            ) - (value[i] - payment[i])
        welfare, most = self.total(self.value), self.total([[1] * self.m] * self.n)
        return [sum(value) / welfare, sum(payment) / welfare, sum(clicks) / most, envy / welfare]

    def metric_ranges(self):
        """[metric][min, median, max] over the pure equilibria."""
        rows = [self.metrics([(1, bids)]) for bids in self.pure_equilibria()]
        columns = zip(*rows, strict=True)
        return [[float(f(c)) for f in (min, statistics.median, max)] for c in columns]
