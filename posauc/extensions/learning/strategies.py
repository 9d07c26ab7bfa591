"""Choose a bidder's next bid from the round just played, by one of the built-in strategies.

Each strategy is a function that returns an action, which is an index into the grid of all bids.
In the formulas, a bidder has K bids, T turns, and payoffs in a range of width R.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import AT_BID, FIXED, WORTH, Replies, best_reply, run_payoff
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import inlined, step

USERS_STRATEGY = -1  # It runs in Python, between the rounds.

# Hedge recomputes its weights from the exact totals this often, or sooner if they could move by
# a factor of exp(_MAX_LOG_CHANGE).
_REFRESH_TURNS, _MAX_LOG_CHANGE = 256, 100
_LEARNING_RATE, _DISCOUNT = 0.1, 0.5
_COOLING, _LEAST_EXPLORATION = 10.0, 0.01

# A zooming learner tries only a few bids at a time, which are called its arms.
_ARMS, _NEAR_ARMS, _EPOCHS = 12, 5, 16
# These are the rows of a bidder's `Memory.arms`, and the entries of the last row.
_BID, _SCORE, _CHANCE, _STATE = range(4)
_PLAYED, _EPOCH, _MEAN, _VARIATION = range(4)


class Memory(NamedTuple):
    """This is what bidders keep between rounds. A strategy uses only its bidder's entries."""

    score: Floats  # [action]
    weight: Floats  # [action]
    tally: Floats  # [action, 2]: see `add_round`
    arms: Floats  # [bidder, 4, arm]
    total_weight: Floats  # [bidder]
    turns: Floats  # [bidder]: how often it has updated
    most: Floats  # [bidder]: its greatest possible payoff in a round
    span: Floats  # [bidder]: R
    horizon: float  # T
    step: float  # a factor on each learner's usual step size


class Feedback(NamedTuple):
    """This describes the round just played, for the bidder whose payoffs `Replies` holds."""

    bidder: int
    runs: int  # the number of runs of bids in `Replies`; within one, the payoff is linear
    payoff: float
    uniform: float  # a random number in [0, 1)


def new_memory(arrays: AuctionArrays, horizon: float, step: float) -> Memory:
    """Return the memory of bidders that have not yet played."""
    start = arrays.grid.start
    bidders, actions = len(arrays.scale), start[-1]
    highest_price = arrays.grid.bid[start[1:] - 1] + arrays.markup
    losses = arrays.position_clicks * (highest_price[:, None] - arrays.value)
    return Memory(
        score=np.zeros(actions),
        weight=np.ones(actions),
        tally=np.zeros((actions, 2)),
        arms=np.zeros((bidders, 4, _ARMS)),
        total_weight=np.diff(start).astype(np.float64),
        turns=np.zeros(bidders),
        most=arrays.scale,
        span=arrays.scale + losses.max(axis=1).clip(0),
        horizon=float(horizon),
        step=float(step),
    )


@inlined
def add_round(replies: Replies, runs: int, tally: Floats) -> None:
    """Add to `tally` what every bid would have earned in this round.

    Within a run of bids, the payoff is `intercept - slope * bid`. Only the change in those two
    at the top of each run is stored, so the work does not grow with the number of bids.
    """
    intercept = slope = 0.0
    for run in range(runs):
        terms = replies.terms[run]
        top = replies.edge[run] - 1
        tally[top, 0] += terms[WORTH] - terms[FIXED] - intercept
        tally[top, 1] += terms[AT_BID] - slope
        intercept = terms[WORTH] - terms[FIXED]
        slope = terms[AT_BID]


@inlined
def read_tally(arrays: AuctionArrays, i: int, tally: Floats, score: Floats) -> float:
    """Set the `score` of each of bidder i's bids to its total payoff, and return the greatest."""
    intercept = slope = 0.0
    best = -np.inf
    for action in range(arrays.grid.start[i + 1] - 1, arrays.grid.start[i] - 1, -1):
        intercept += tally[action, 0]
        slope += tally[action, 1]
        score[action] = intercept - slope * arrays.grid.bid[action]
        best = max(best, score[action])
    return best


@inlined
def _reweigh(memory: Memory, first: int, stop: int, rate: float, best: float) -> float:
    """Make the weights exponential in the scores, and return their sum."""
    total = 0.0
    for action in range(first, stop):
        power = rate * (memory.score[action] - best)
        memory.weight[action] = np.exp(power) if power > -400 else 0.0
        total += memory.weight[action]
    return total


@inlined
def _draw(weight: Floats, target: float) -> int:
    """Return the first index at which the running sum of `weight` passes `target`."""
    last_positive = 0
    for k in range(len(weight)):
        target -= weight[k]
        if target < 0:
            return k
        last_positive = k if weight[k] > 0 else last_positive
    return last_positive


@inlined
def _argmax(score: Floats) -> int:
    best, chosen = -np.inf, 0
    for k in range(len(score)):
        if score[k] > best:
            best, chosen = score[k], k
    return chosen


@inlined
def _exploration(memory: Memory, i: int) -> float:
    """Return the probability of a random bid, which falls from 1 to exp(-10) over the run."""
    return np.exp(-_COOLING * memory.turns[i] / memory.horizon)


@inlined
def _best_response(arrays: AuctionArrays, replies: Replies, feedback: Feedback) -> int:
    """Keep a bid that is best against the last round's bids, or move to the lowest that is."""
    played = replies.action[feedback.bidder]
    action, gain = best_reply(replies, feedback.runs, played, arrays.slack[feedback.bidder])
    return action if gain > 0 else played


def why_undefined(strategy: str, arrays: AuctionArrays) -> str | None:
    """Return why a strategy is not defined for this auction, or None if it is."""
    if strategy != "balanced":
        return None
    if arrays.first_price:
        return "it needs a second price"
    if arrays.externalities:
        return "it needs clicks that do not depend on the ads above"
    if np.ptp(arrays.value, axis=1).any():
        return "it needs one value per click for each bidder"
    if (np.diff(arrays.position_clicks[0]) > 0).any():
        return "it needs position effects that do not rise from one slot to the next"
    return None


@inlined
def _unrounded_price(arrays: AuctionArrays, i: int, level: int) -> float:
    """Return bidder i's price above a rival at `level`. Rounding would add up over the slots."""
    grid = arrays.grid
    base = grid.reserve[i] - (grid.first[i] - grid.zero_action[i])
    return max(base + grid.rough_score[level] / grid.rough_weight[i], 1.0 * grid.reserve[i])


@inlined
def _balanced(arrays: AuctionArrays, replies: Replies, i: int) -> int:
    """Follow balanced bidding (Cary et al. 2007), whose fixed point has VCG's payments.

    The bidder aims for the slot with the most profit at the last round's prices. It bids so as
    to be indifferent to getting the slot above at a price equal to its bid. Above the top slot
    it imagines one with twice the clicks. With no profit anywhere, it bids its value. The bid
    is rounded to the nearest increment, and never above the value.
    """
    grid = arrays.grid
    value = arrays.value[i, 0]
    clicks = arrays.position_clicks[i]
    profit_to_beat = 0.0
    bid = value
    rival = 0  # the rank of the rival who would stand just below
    for slot in range(arrays.slots):
        rival += rival < len(replies.order) and replies.order[rival] == i
        level = replies.level[replies.order[rival]] if rival < len(replies.order) else 0
        profit = clicks[slot] * (value - _unrounded_price(arrays, i, level))
        tolerance = arrays.slack[i] * clicks[slot]
        if profit - tolerance > profit_to_beat:
            profit_to_beat = profit + tolerance
            bid = value - profit / (clicks[slot - 1] if slot else 2 * clicks[0])
        rival += 1
    action = grid.first[i] + int(min(bid + 0.5 + 1e-9, value + 1e-9)) - grid.reserve[i]
    return grid.start[i] if action < grid.first[i] else min(action, grid.start[i + 1] - 1)


@inlined
def _multiply_weights(replies: Replies, memory: Memory, runs: int, rate: float) -> float:
    """Multiply each bid's weight by exp(rate * payoff), and return the sum of the weights."""
    total = 0.0
    for run in range(runs):
        first = replies.edge[run + 1]
        count = replies.edge[run] - first
        weight = memory.weight[first:]
        payoff = run_payoff(replies, run, first)
        slope = replies.terms[run, AT_BID]
        factor = np.exp(rate * payoff) if payoff else 1.0
        decay = np.exp(-rate * slope) if slope and count > 1 else 1.0
        for k in range(count):
            weight[k] *= factor
            total += weight[k]
            factor *= decay
    return total


@inlined
def _hedge(arrays: AuctionArrays, replies: Replies, memory: Memory, feedback: Feedback) -> int:
    """Follow Hedge (Freund and Schapire 1997): draw a bid by exp(rate * its total payoff).

    At the rate sqrt(8 ln K / T) / R, the expected regret per round is at most R sqrt(ln K / 2T).
    """
    i = feedback.bidder
    first, stop = arrays.grid.start[i], arrays.grid.start[i + 1]
    log_change = memory.step * np.sqrt(8 * np.log(stop - first) / memory.horizon)
    rate = log_change / memory.span[i]
    add_round(replies, feedback.runs, memory.tally)
    refresh_turns = max(1, int(min(_REFRESH_TURNS, _MAX_LOG_CHANGE / log_change)))
    if int(memory.turns[i]) % refresh_turns:
        total = _multiply_weights(replies, memory, feedback.runs, rate)
    else:
        best = read_tally(arrays, i, memory.tally, memory.score)
        total = _reweigh(memory, first, stop, rate, best)
    return first + _draw(memory.weight[first:stop], feedback.uniform * total)


@inlined
def _exp3(arrays: AuctionArrays, played: int, memory: Memory, feedback: Feedback) -> int:
    """Follow Exp3 (Auer et al. 2002), which is Hedge for a bidder who sees only its payoff.

    The loss of the bid played, from 0 to 1, is divided by that bid's probability. At the rate
    sqrt(2 ln K / KT), the expected regret per round is at most R sqrt(2 K ln K / T).
    """
    i = feedback.bidder
    first, stop = arrays.grid.start[i], arrays.grid.start[i + 1]
    rate = memory.step * np.sqrt(2 * np.log(stop - first) / ((stop - first) * memory.horizon))
    loss = (memory.most[i] - feedback.payoff) / memory.span[i]
    estimate = loss * memory.total_weight[i] / memory.weight[played]
    memory.score[played] -= estimate
    memory.weight[played] *= np.exp(-rate * estimate)
    total = 0.0
    for weight in memory.weight[first:stop]:
        total += weight
    if total < 1e-20:  # Weights only fall, so they are rescaled before they underflow.
        best = memory.score[first + _argmax(memory.score[first:stop])]
        total = _reweigh(memory, first, stop, rate, best)
    memory.total_weight[i] = total
    return first + _draw(memory.weight[first:stop], feedback.uniform * total)


@inlined
def _q_learning(arrays: AuctionArrays, played: int, memory: Memory, feedback: Feedback) -> int:
    """Follow Q-learning (Watkins 1989) with one state: explore, or take the lowest best bid.

    Each Q starts at its upper bound, `most / (1 - discount)`. A score is Q less that start.
    """
    i = feedback.bidder
    first = arrays.grid.start[i]
    score = memory.score[first : arrays.grid.start[i + 1]]
    tried = played - first
    best = int(memory.arms[i, 0, 0])  # The best bid is kept from the last turn.
    change = feedback.payoff - memory.most[i] + _DISCOUNT * score[best] - score[tried]
    score[tried] += min(1.0, _LEARNING_RATE * memory.step) * change
    best_may_differ = change < 0 if tried == best else score[tried] >= score[best]
    if best_may_differ:
        best = _argmax(score)
        memory.arms[i, 0, 0] = best
    exploration = _exploration(memory, i)
    if feedback.uniform < exploration:
        return first + int(feedback.uniform / exploration * len(score))
    return first + best


@step
def _zoom(arms: Floats, bids: int, epoch: int) -> None:
    """Place the arms for an epoch, which is a sixteenth of the run.

    The arms start evenly spread. Later, five surround the best so far, at a distance that
    halves every other epoch, down to one increment. The rest stay spread, so that a distant bid
    is still noticed. Each new arm takes the score of the nearest old one.
    """
    centre = arms[_BID, _argmax(arms[_SCORE])]
    distance = max((bids // _ARMS) >> epoch // 2, 1)
    # The first pass parks the inherited scores in the row _CHANCE, and the second moves the arms.
    for inheriting in (True, False):
        for k in range(_ARMS):
            if not epoch:
                bid = np.rint((bids - 1) * k / (_ARMS - 1))
            elif k < _NEAR_ARMS:
                bid = min(max(centre + (k - _NEAR_ARMS // 2) * distance, 0), bids - 1)
            else:
                bid = np.rint((bids - 1) * (k - _NEAR_ARMS + 1) / (_ARMS - _NEAR_ARMS))
            nearest = 0
            for old in range(_ARMS):
                if abs(arms[_BID, old] - bid) < abs(arms[_BID, nearest] - bid):
                    nearest = old
            if inheriting:
                arms[_CHANCE, k] = arms[_SCORE, nearest]
            else:
                arms[_BID, k] = bid
                arms[_SCORE, k] = arms[_CHANCE, k]


@inlined
def _zoom_if_due(arrays: AuctionArrays, memory: Memory, i: int) -> None:
    state = memory.arms[i, _STATE]
    epoch = int(_EPOCHS * memory.turns[i] / (memory.horizon + 1))
    while state[_EPOCH] <= min(epoch, _EPOCHS):
        bids = arrays.grid.start[i + 1] - arrays.grid.start[i]
        _zoom(memory.arms[i], bids, int(state[_EPOCH]))
        state[_EPOCH] += 1


@inlined
def _pull(arrays: AuctionArrays, memory: Memory, i: int, arm: int) -> int:
    """Remember the arm, and return its action."""
    memory.arms[i, _STATE, _PLAYED] = arm
    return arrays.grid.start[i] + int(memory.arms[i, _BID, arm])


@inlined
def _zoom_greedy(arrays: AuctionArrays, memory: Memory, feedback: Feedback) -> int:
    """Take the arm with the best recent mean payoff, or explore as Q-learning does."""
    i = feedback.bidder
    score = memory.arms[i, _SCORE]
    played = int(memory.arms[i, _STATE, _PLAYED])
    if memory.turns[i] > 1:
        # Scores count from the greatest possible payoff, so they start optimistic.
        surprise = feedback.payoff - memory.most[i] - score[played]
        score[played] += min(1.0, _LEARNING_RATE * memory.step) * surprise
    _zoom_if_due(arrays, memory, i)
    exploration = _exploration(memory, i)
    explores = feedback.uniform < exploration
    arm = int(feedback.uniform / exploration * _ARMS) if explores else _argmax(score)
    return _pull(arrays, memory, i, arm)


@inlined
def _zoom_weights(arrays: AuctionArrays, memory: Memory, feedback: Feedback) -> int:
    """Draw an arm by exponential weights on its estimated advantage over the mean payoff.

    The rate adapts to the size of those estimates.
    """
    i = feedback.bidder
    score, chance, state = memory.arms[i, _SCORE], memory.arms[i, _CHANCE], memory.arms[i, _STATE]
    played = int(state[_PLAYED])
    epoch = state[_EPOCH]
    advantage = feedback.payoff - state[_MEAN]
    state[_MEAN] += _LEARNING_RATE * advantage
    if epoch:
        score[played] += advantage / chance[played]
        state[_VARIATION] += advantage**2 / chance[played]
    _zoom_if_due(arrays, memory, i)
    # The weights move slowly, so it is enough to recompute them every eighth turn.
    if state[_EPOCH] != epoch or int(memory.turns[i]) % 8 == 0:
        rate = memory.step * np.sqrt(8 * np.log(_ARMS) / (state[_VARIATION] + 1e-300))
        best = score[_argmax(score)]
        total = 0.0
        for k in range(_ARMS):
            chance[k] = np.exp(max(rate * (score[k] - best), -50.0))
            total += chance[k]
        exploration = max(_exploration(memory, i), _LEAST_EXPLORATION)
        for k in range(_ARMS):
            chance[k] = (1 - exploration) * chance[k] / total + exploration / _ARMS
    return _pull(arrays, memory, i, _draw(chance, feedback.uniform))


@inlined
def next_action(
    strategy: int, arrays: AuctionArrays, replies: Replies, memory: Memory, feedback: Feedback
) -> int:
    """Count a turn, and return the bidder's next action. `strategy` indexes `STRATEGIES`."""
    memory.turns[feedback.bidder] += 1
    played = replies.action[feedback.bidder]
    if strategy == 0:
        return _best_response(arrays, replies, feedback)
    if strategy == 1:
        return _balanced(arrays, replies, feedback.bidder)
    if strategy == 2:
        return _hedge(arrays, replies, memory, feedback)
    if strategy == 3:
        return _exp3(arrays, played, memory, feedback)
    if strategy == 4:
        return _q_learning(arrays, played, memory, feedback)
    if strategy == 5:
        return _zoom_weights(arrays, memory, feedback)
    if strategy == 6:
        return _zoom_greedy(arrays, memory, feedback)
    return played
