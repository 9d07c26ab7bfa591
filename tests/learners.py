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
        self.arms, self.scores, self.arm, self.mean, self.variation = [], [0.0] * 12, 0, 0.0, 1e-300
        self.epoch = 0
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

    def _zoom(self):
        """Returns whether the arms were laid out anew."""
        if self.epoch > 16 * self.turn // (self.turns + 1):
            return False
        last = len(self.bids) - 1
        if self.epoch:
            centre = self.arms[int(np.argmax(self.scores))]
            distance = max(len(self.bids) // 12 // 2 ** (self.epoch // 2), 1)
            arms = [min(max(centre + k * distance, 0), last) for k in range(-2, 3)]
            arms += [round(last * k / 7) for k in range(1, 8)]
            nearest = (np.abs(np.array(self.arms) - arm).argmin() for arm in arms)
            self.arms, self.scores = arms, [self.scores[old] for old in nearest]
        else:
            self.arms = [round(last * k / 11) for k in range(12)]
        self.epoch += 1
        return True

    def zoom_greedy(self, bids, own, chance):
        self.turn += 1
        if self.arms:
            loss = float(self.oracle.utility(self.i, bids)) - self.most
            self.scores[self.arm] += 0.1 * (loss - self.scores[self.arm])
        self._zoom()
        best = np.argmax(np.array(self.scores) >= max(self.scores) - 1e-13)
        exploring = math.exp(-10 * self.turn / self.turns)
        self.arm = int(chance / exploring * 12 if chance < exploring else best)
        return self.arms[self.arm]

    def zoom_weights(self, bids, own, chance):
        self.turn += 1
        advantage = float(self.oracle.utility(self.i, bids)) - self.mean
        self.mean += 0.1 * advantage
        if self.arms:
            self.scores[self.arm] += advantage / self.chances[self.arm]
            self.variation += advantage**2 / self.chances[self.arm]
        if self._zoom() or self.turn % 8 == 0:
            lag = np.array(self.scores) - max(self.scores)
            weights = np.exp(math.sqrt(8 * math.log(12) / self.variation) * lag)
            exploring = max(math.exp(-10 * self.turn / self.turns), 0.01)
            self.chances = (1 - exploring) * weights / weights.sum() + exploring / 12
        self.arm = drawn(self.chances, chance)
        return self.arms[self.arm]
