"""Slow, obvious learners on the oracle's auction. Each returns the place of its next bid."""

import math
from fractions import Fraction

import numpy as np


def drawn(weights, chance):
    return int(np.searchsorted(np.cumsum(weights), chance * sum(weights), "right"))


class SlowBidder:
    """`most` is its greatest payoff in a round, and `span` that less its least."""

    def __init__(self, oracle, i, turns, most, span):
        self.oracle, self.i, self.turns, self.most, self.span = oracle, i, turns, most, span
        self.bids, self.turn = oracle.bids[i], 0
        self.total, self.q = np.zeros(len(self.bids)), np.full(len(self.bids), 2 * most)

    def best_response(self, bids, own, chance):
        payoffs = self.oracle.replies(self.i, bids)
        return own if payoffs[own] == max(payoffs) else payoffs.index(max(payoffs))

    def balanced(self, bids, own, chance):
        oracle, i = self.oracle, self.i
        value, effects = oracle.value[i][0], [Fraction(str(x)) for x in oracle.setting.effect]
        scores = sorted((oracle.score(bids, j) for j in range(oracle.n) if j != i), reverse=True)
        prices = [max(s / oracle.weight[i], 1) for s in [*scores, 0]]
        profits = [x * (value - price) for x, price in zip(effects, prices, strict=False)]
        slot, bid = profits.index(max(profits)), value
        if profits[slot] > 0:
            bid -= profits[slot] / (effects[slot - 1] if slot else 2 * effects[0])
        return math.floor(min(bid + Fraction(1, 2), value))

    def hedge(self, bids, own, chance):
        self.total += np.array(self.oracle.replies(self.i, bids), float)
        rate = math.sqrt(8 * math.log(len(self.bids)) / self.turns) / self.span
        return drawn(np.exp(rate * (self.total - self.total.max())), chance)

    def exp3(self, bids, own, chance):
        rate = math.sqrt(2 * math.log(len(self.bids)) / (len(self.bids) * self.turns))
        weights = np.exp(-rate * self.total)
        loss = (self.most - float(self.oracle.utility(self.i, bids))) / self.span
        self.total[own] += loss * weights.sum() / weights[own]
        return drawn(np.exp(-rate * self.total), chance)

    def q_learning(self, bids, own, chance):
        self.turn += 1
        target = float(self.oracle.utility(self.i, bids)) + 0.5 * self.q.max()
        self.q[own] += 0.1 * (target - self.q[own])
        exploring = math.exp(-10 * self.turn / self.turns)
        if chance < exploring:
            return int(chance / exploring * len(self.bids))
        return int(np.argmax(self.q >= self.q.max() - 1e-13))
