"""Find what each bid wins and pays against a mixed profile, by counting the orders of ties.

The regret check and the metrics use this. It shares no arithmetic with `auction_payoffs`, which the
solvers use. For each bid:

1. Go through the sets of rivals that can end up above it.
2. Count how many tie in that set and outside it, to get the set's probability.
3. Charge the bid, less the expected saving from a lower next level when it is last in its tie.

At first price without externalities only the number of rivals above matters, so `lotteries` takes
any number of bidders.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.auctions.bid_grid import bids_of, levels_of
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel


class Outcomes(NamedTuple):
    """These are the expectations for each action. `position` is by [action, position]."""

    clicks: Floats
    value: Floats
    payment: Floats
    position: Floats


@inlined
def _tie_counts(members: int, untied: Floats, tied: Floats, counts: Floats) -> int:
    """Set counts[t] to the chance that t of `members` tie and the rest are `untied`."""
    counts[0] = 1.0
    most = 0
    for j in range(len(tied)):
        if members >> j & 1:
            if tied[j] > 0:
                most += 1
                counts[most] = 0.0
            for t in range(most, 0, -1):
                counts[t] = counts[t] * untied[j] + counts[t - 1] * tied[j]
            counts[0] *= untied[j]
    return most


@inlined
def _saving(
    game: PayoffTables, at_most: Floats, used: Ints, i: int, action: int, beneath: int
) -> float:
    """Return E[bid - price], counting only the cases where all of `beneath` bid strictly lower."""
    saving = previous = 0.0
    for level in used:
        if level >= min(game.level[action], game.own_from[action]):
            break
        chance = 1.0
        for j in range(len(game.scale)):
            if beneath >> j & 1:
                chance *= at_most[level, j]
        saving += (chance - previous) * (game.bid[action] - game.price[i, level])
        previous = chance
    return saving


@inlined
def _add_action(
    game: PayoffTables,
    at_most: Floats,
    used: Ints,
    i: int,
    action: int,
    scratch: Floats,
    out: Outcomes,
) -> None:
    """Add one action's expected outcome to `out`, over all sets of rivals above it."""
    n, level = len(game.scale), game.level[action]
    higher, tied, lower, ahead, behind = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    rivals = (1 << n) - 1 ^ 1 << i
    can_lead = can_trail = 0
    for j in range(n):
        higher[j] = at_most[-1, j] - at_most[level, j]
        tied[j] = at_most[level, j] - at_most[level - 1, j]
        lower[j] = at_most[level - 1, j]
        can_lead |= (higher[j] + tied[j] > 0) << j
        can_trail |= (lower[j] + tied[j] > 0) << j
    undecided = rivals & can_lead & can_trail
    chosen = undecided
    while True:
        above = rivals & ~can_trail | chosen
        position = game.set_size[above]
        if position < game.slots:
            most_ahead = _tie_counts(above, higher[:n], tied[:n], ahead)
            most_behind = _tie_counts(rivals ^ above, lower[:n], tied[:n], behind)
            chance = last_of_tie = 0.0
            for s in range(most_ahead + 1):
                last_of_tie += ahead[s] / (s + 1)
                for r in range(most_behind + 1):
                    chance += ahead[s] * behind[r] * game.tie_chance[s + r, s]
            saving = last_of_tie * _saving(game, at_most, used, i, action, rivals ^ above)
            clicks = game.clicks[i, above]
            out.position[action, position] += chance
            out.clicks[action] += chance * clicks
            out.value[action] += chance * clicks * game.value[i, position]
            out.payment[action] += clicks * (chance * game.bid[action] - saving)
        if not chosen:
            return
        chosen = chosen - 1 & undecided


@kernel
def _fill(
    game: PayoffTables, profile: Floats, at_most: Floats, used: Ints, scratch: Floats, out: Outcomes
) -> None:
    """Fill in every action's outcome. `used` gets the levels in play, which alone set prices."""
    count = 0
    for level in range(len(at_most)):
        used[count], possible = level, level == 0
        for j in range(len(game.scale)):
            mass = profile[game.last_action[level, j]] if game.holders[level] >> j & 1 else 0.0
            at_most[level, j] = mass + (at_most[level - 1, j] if level else 0.0)
            possible |= mass != 0
        count += possible
    for i in range(len(game.scale)):
        for action in range(game.last_action[0, i] + 1, game.start[i + 1]):
            _add_action(game, at_most, used[:count], i, action, scratch, out)


def outcomes(game: PayoffTables, profile: Floats) -> Outcomes:
    """Return each action's expected outcome against the rivals' part of `profile`."""
    n, levels = game.price.shape
    clicks, value, payment = np.zeros((3, len(profile)))
    out = Outcomes(clicks, value, payment, np.zeros((len(profile), n)))
    at_most = np.empty((levels, n))
    used = np.empty(levels, int)
    _fill(game, np.ascontiguousarray(profile, float), at_most, used, np.zeros((5, n + 1)), out)
    return out


Field = dict[int, Ints]  # some of the bidders, each with some of its actions


def lotteries(
    auction: AuctionGame, supports: Field, profile: Floats, i: int, actions: Ints
) -> Floats:
    """Return bidder i's chances by [action, slot]. Those who are not in `supports` bid lower."""
    slots = auction.arrays.slots
    level = levels_of(auction.grid, actions)
    chance = np.zeros((slots, 1, len(actions)))  # [rivals above, rivals tied, action]
    chance[0, 0] = level > 0
    for j, played in supports.items():
        if j == i:
            continue
        rival_levels = levels_of(auction.grid, played)
        up_to = np.append(0, profile[played].cumsum())
        lower = up_to[rival_levels.searchsorted(level, "left")]
        at_most = up_to[rival_levels.searchsorted(level, "right")]
        can_tie = int((at_most > lower).any())
        after = np.pad(chance * lower, ((0, 0), (0, can_tie), (0, 0)))
        after[1:, : chance.shape[1]] += chance[:-1] * (up_to[-1] - at_most)
        after[:, 1:] += chance[:, : after.shape[1] - 1] * (at_most - lower)
        chance = after
    above, tied, slot = np.ogrid[:slots, : chance.shape[1], :slots]
    share = ((above <= slot) & (slot <= above + tied)) / (tied + 1)
    return np.tensordot(chance, share, ((0, 1), (0, 1)))


def amounts(
    auction: AuctionGame, i: int, actions: Ints, lottery: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each action's clicks, value and payment at first price, given its `lottery`."""
    arrays = auction.arrays
    clicks = lottery @ arrays.position_clicks[i]
    worth = lottery @ (arrays.position_clicks[i] * arrays.value[i])
    return clicks, worth, clicks * bids_of(arrays.grid, actions)
