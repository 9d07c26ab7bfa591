"""Compute the expected payoffs of a general action-graph game, and their Jacobian.

This is the dynamic programme of Jiang, Leyton-Brown and Bhat (2011). For each action:

1. Give each complete configuration its payoff.
2. Pass backward, one rival at a time, giving each partial configuration its expected payoff.
3. Pass forward with their probabilities, which gives the derivatives for all rivals at once.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.conditioning import unit_of
from posauc.agg.graph import Explorer
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.jit import allocating_kernel, inlined


class GeneralTables(NamedTuple):
    """These tables hold a general game for kernels.

    States are partial configurations, numbered across all actions. Layer k of an action holds its
    states once k rivals have moved, in the order of the players.
    """

    start: Ints  # player i owns the actions from start[i] up to start[i + 1]
    scale: Floats  # the unit of each player's tolerances
    kind: Array  # [action, rival's action]
    kinds: Ints  # [action, layer]
    first_state: Ints  # [action, layer], with a last column for the end
    first_move: Ints  # [action, layer]
    move: Array  # the next state, at first_move + (state - first_state) * kinds + kind
    least: Floats  # [state]: the lowest payoff that can follow; in the last layer, the payoff
    most: Floats


def compile_tables(explorer: Explorer, payoffs: list[Floats]) -> GeneralTables:
    """Join the layers of all actions into flat arrays."""
    graph = explorer.graph
    n, actions = graph.players, len(graph.node)
    owner = np.repeat(np.arange(n), np.diff(graph.start))
    kind = np.zeros((actions, actions), np.int32)
    kinds, first_move = np.zeros((2, actions, n), np.int64)
    first_state = np.zeros((actions, n + 1), np.int64)
    moves, least, most = [np.zeros(0, np.int32)], list[Floats](), list[Floats]()
    by_player: list[list[Floats]] = [[] for _ in range(n)]
    states = moved = 0
    for action, payoff in enumerate(payoffs):
        layers = explorer.reaches[action].layers
        by_player[owner[action]].append(payoff)
        first_state[action] = states + offsets([*(len(step.move) for step in layers), len(payoff)])
        states = first_state[action, -1]
        for k, layer in enumerate(layers):
            rival = k + (k >= owner[action])
            kind[action, graph.start[rival] : graph.start[rival + 1]] = layer.kind
            kinds[action, k], first_move[action, k] = layer.move.shape[1], moved
            moves.append((layer.move.ravel() + first_state[action, k + 1]).astype(np.int32))
            moved += layer.move.size
        low, high = [payoff], [payoff]
        for layer in reversed(layers):
            low.append(low[-1][layer.move].min(axis=1))
            high.append(high[-1][layer.move].max(axis=1))
        least += reversed(low)
        most += reversed(high)
    return GeneralTables(
        np.array(graph.start, np.int64),
        np.array([unit_of(np.concatenate(by_action)) for by_action in by_player]),
        kind,
        kinds,
        first_state,
        first_move,
        np.concatenate(moves),
        np.concatenate(least),
        np.concatenate(most),
    )


@inlined
def advance(game: GeneralTables, action: int, layer: int, state: int, rival_action: int) -> int:
    """Return the state that follows once that layer's rival has played `rival_action`."""
    row = (state - game.first_state[action, layer]) * game.kinds[action, layer]
    return game.move[game.first_move[action, layer] + row + game.kind[action, rival_action]]


@inlined
def _kind_masses(
    game: GeneralTables, profile: Floats, action: int, rival: int, mass: Floats
) -> None:
    """Add up the rival's probabilities over its actions that contribute alike."""
    for kind in range(game.start[rival + 1] - game.start[rival]):
        mass[kind] = 0.0
    for other in range(game.start[rival], game.start[rival + 1]):
        mass[game.kind[action, other]] += profile[other]


@inlined
def _pull_back(game: GeneralTables, action: int, layer: int, mass: Floats, worth: Floats) -> None:
    """Give each state of a layer the expected payoff of those that follow it."""
    base, kinds, row = game.first_state[action, 0], game.kinds[action, layer], 0
    moves = game.move[game.first_move[action, layer] :]
    for state in range(game.first_state[action, layer], game.first_state[action, layer + 1]):
        total = 0.0
        for kind in range(kinds):
            total += mass[kind] * worth[moves[row + kind] - base]
        worth[state - base] = total
        row += kinds


@inlined
def _push_on(
    game: GeneralTables,
    action: int,
    layer: int,
    mass: Floats,
    worth: Floats,
    chance: Floats,
    by_kind: Floats,
) -> None:
    """Carry the states' probabilities to the next layer, and set each kind's payoff."""
    base, kinds, row = game.first_state[action, 0], game.kinds[action, layer], 0
    moves = game.move[game.first_move[action, layer] :]
    for kind in range(kinds):
        by_kind[kind] = 0.0
    for state in range(game.first_state[action, layer + 1], game.first_state[action, layer + 2]):
        chance[state - base] = 0.0
    for state in range(game.first_state[action, layer], game.first_state[action, layer + 1]):
        here = chance[state - base]
        if here != 0:
            for kind in range(kinds):
                following = moves[row + kind] - base
                by_kind[kind] += here * worth[following]
                chance[following] += here * mass[kind]
        row += kinds


@allocating_kernel
def general_payoffs(
    game: GeneralTables, profile: Floats, utility: Floats, jacobian: Floats
) -> None:
    """Set each action's payoff and the Jacobian, as `posauc.agg.payoffs.payoffs` describes."""
    n, states = len(game.scale), 1
    for action in range(len(profile)):
        states = max(states, game.first_state[action, n] - game.first_state[action, 0])
    worth, chance = np.empty(states), np.empty(states)
    mass, by_kind = np.empty((n, len(profile))), np.empty(len(profile))
    for i in range(n):
        for action in range(game.start[i], game.start[i + 1]):
            base = game.first_state[action, 0]
            for state in range(game.first_state[action, n - 1], game.first_state[action, n]):
                worth[state - base] = game.least[state]
            for layer in range(n - 2, -1, -1):
                _kind_masses(game, profile, action, layer + (layer >= i), mass[layer])
                _pull_back(game, action, layer, mass[layer], worth)
            utility[action] = worth[0] / game.scale[i]
            if len(jacobian) == 0:
                continue
            chance[0] = 1 / game.scale[i]
            for layer in range(n - 1):
                rival = layer + (layer >= i)
                _push_on(game, action, layer, mass[layer], worth, chance, by_kind)
                for other in range(game.start[rival], game.start[rival + 1]):
                    jacobian[action, other] = by_kind[game.kind[action, other]]
