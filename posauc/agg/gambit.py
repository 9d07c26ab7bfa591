"""Read and write Gambit's `.agg` format, which docs/gambit.md describes."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np

from posauc.agg.general import GeneralGame
from posauc.agg.graph import (
    EXISTS,
    LOWEST,
    SUM,
    WEIGHTED,
    ActionGraph,
    Explorer,
    NodePayoffs,
    distinct_rows,
    find_rows,
)
from posauc.readers.gambit_tokens import MAX_INTEGER, Tokens
from posauc.readers.text_files import read_text, refuse_gambit_file
from posauc.runtime.arrays import Ints, offsets
from posauc.runtime.errors import PosaucError

MAX_BYTES = 200_000_000
MAX_PLAYERS = 100
MAX_ACTIONS = 2_000
MAX_FUNCTION_NODES = 20_000


def _action_sets(tokens: Tokens, players: int, nodes: int) -> list[Ints]:
    """Read the size of each player's action set, and then the sets."""
    sizes = tokens.integers(players, "the size of an action set", 1, nodes)
    if sizes.sum() > MAX_ACTIONS:
        raise tokens.error(
            f"the players have {sizes.sum():,} actions; the limit is {MAX_ACTIONS:,}"
        )
    sets = []
    for player, size in enumerate(sizes.tolist(), 1):
        sets.append(tokens.integers(size, f"an action of player {player}", 0, nodes - 1))
        if (np.diff(sets[-1]) <= 0).any():
            raise tokens.error(f"the actions of player {player} must be in ascending order")
    return sets


def _signature(tokens: Tokens, node: int, action_nodes: int) -> tuple[int, ...]:
    """Read a function node's signature, which is (type,) or (type, default, weights...)."""
    kind = tokens.integer(f"the type of function node {node}", 0, WEIGHTED + LOWEST)
    if kind % WEIGHTED > LOWEST:
        raise tokens.error(f"function node {node} has type {kind}; expected 0 to 3 or 10 to 13")
    if kind < WEIGHTED:
        return (kind,)
    low = 0 if kind == WEIGHTED + EXISTS else -MAX_INTEGER
    what = f"the weights of node {node}"
    default = tokens.integer(f"the default of node {node}", low)
    tokens.expect("[", what)
    weights = tokens.integers(action_nodes, what, low)
    tokens.expect("]", what)
    return (kind, default, *weights.tolist())


def _check_nesting(
    tokens: Tokens, arcs: list[Ints], places: list[int], signatures: dict[int, tuple[int, ...]]
) -> None:
    """Check that function nodes feed only their own type, without cycles or overflowing sums."""
    inner = {node: [v for v in arcs[node].tolist() if v in signatures] for node in signatures}
    try:
        order = list(TopologicalSorter(inner).static_order())
    except CycleError as error:
        node = error.args[1][0]
        raise tokens.error(f"function node {node} is on a cycle", places[node]) from None
    paths: dict[int, int] = {}
    for node in order:
        for source in inner[node]:
            if signatures[source] != signatures[node]:
                message = f"function node {node} is fed by node {source}, which has another type"
                raise tokens.error(message, places[node])
        paths[node] = len(arcs[node]) - len(inner[node]) + sum(paths[v] for v in inner[node])
        if signatures[node][0] % WEIGHTED != SUM:
            paths[node] = 1
        if paths[node] > 10**6:
            raise tokens.error(f"over a million paths lead to sum node {node}", places[node])


def _graph(tokens: Tokens) -> ActionGraph:
    """Read everything before the payoffs."""
    players = tokens.integer("the number of players", 1, MAX_PLAYERS)
    actions = tokens.integer("the number of action nodes", 1, MAX_ACTIONS)
    nodes = actions + tokens.integer("the number of function nodes", 0, MAX_FUNCTION_NODES)
    sets = _action_sets(tokens, players, actions)
    arcs, places = [], []
    for node in range(nodes):
        places.append(tokens.at)
        degree = tokens.integer(f"the number of neighbours of node {node}", 0, nodes)
        arcs.append(tokens.integers(degree, f"a neighbour of node {node}", 0, nodes - 1))
    signatures = {node: _signature(tokens, node, actions) for node in range(actions, nodes)}
    _check_nesting(tokens, arcs, places, signatures)
    rows: dict[tuple[int, ...], int] = {}
    weight_row = [rows.setdefault(s[2:], len(rows)) if s[2:] else 0 for s in signatures.values()]
    return ActionGraph(
        start=offsets([len(action_set) for action_set in sets]),
        node=np.concatenate(sets),
        arc_start=offsets([len(sources) for sources in arcs]),
        source=np.concatenate(arcs),
        kind=np.array([s[0] for s in signatures.values()], np.int64),
        default=np.array([s[1] if s[1:] else 0 for s in signatures.values()], np.int64),
        weight_row=np.array(weight_row, np.int64),
        weights=np.array(list(rows), np.int64).reshape(len(rows), actions),
    )


def _mapped_table(tokens: Tokens, needed: Ints, what: str) -> NodePayoffs:
    """Read payoffs of type 1. Rows for configurations that cannot occur are dropped."""
    head = tokens.at
    degree = needed.shape[1]
    width = degree + 3  # A row has two brackets and a payoff as well.
    count = tokens.integer(f"the number of rows in {what}", 0)
    first = tokens.at
    # Brackets first: a short or long row shifts every word after it.
    stop = first + min(count * width, tokens.left)
    wrong = [
        (first + column + row * width, mark)
        for column, mark in ((0, "["), (degree + 1, "]"))
        for row, word in enumerate(tokens.words[first + column : stop : width])
        if word != mark
    ]
    if wrong:
        tokens.at, mark = min(wrong)
        tokens.expect(mark, f"{what}, whose rows hold {degree} counts in brackets and a payoff")
    tokens.take(count * width, what)
    listed = np.zeros((count, degree), np.int64)
    for column in range(degree):
        places = range(first + 1 + column, stop, width)
        listed[:, column] = tokens.to_integers(places, f"a count in {what}", -(10**17), 10**17)
    payoffs, exact = tokens.to_payoffs(range(first + width - 1, stop, width), what)
    if count and len(distinct_rows(listed)[0]) < count:
        row = int(np.flatnonzero(find_rows(listed, listed) != np.arange(count))[0])
        raise tokens.error(f"{what} list {listed[row].tolist()} twice", first + row * width)
    rows = find_rows(listed, needed)
    if (rows < 0).any():
        raise tokens.error(f"{what} leave out {needed[rows.argmin()].tolist()}", head)
    return NodePayoffs(listed, payoffs, exact).at(rows)


def parse_agg(text: str, name: str = "the game") -> GeneralGame:
    """Return the game in that text. Errors start with `name` and the line."""
    if not text.lstrip().startswith("#AGG"):
        raise PosaucError(f"{name}, line 1: a file in Gambit's AGG format starts with #AGG")
    tokens = Tokens(text, name)
    graph = _graph(tokens)
    explorer = Explorer(graph)
    tables = []
    for node in range(graph.action_nodes):
        what = f"the payoffs of action node {node}"
        mapped = tokens.integer(f"the type of {what}", 0, 1)
        try:
            needed = explorer.configurations(node)
        except PosaucError as error:
            raise tokens.error(str(error)) from None
        if mapped:
            tables.append(_mapped_table(tokens, needed, what))
        else:
            tokens.take(len(needed), what)
            places = range(tokens.at - len(needed), tokens.at)
            tables.append(NodePayoffs(needed, *tokens.to_payoffs(places, what)))
    if tokens.left:
        raise tokens.error(
            f"found {tokens.words[tokens.at][:40]!r} after the last payoff", tokens.at
        )
    return GeneralGame(graph, tables, explorer)


def read_agg(path: Path) -> GeneralGame:
    # Only comments can hold anything but ASCII, so any code page will do for them.
    text = read_text(path, MAX_BYTES, encoding=None, notes=[])
    refuse_gambit_file(path, text[:1000])
    return parse_agg(text, str(path))


def _row(numbers: Iterable[object]) -> str:
    return " ".join(map(str, numbers))


def _graph_lines(graph: ActionGraph) -> Iterator[str]:
    """Yield the lines before the payoffs."""
    sets = [graph.action_set(player).tolist() for player in range(graph.players)]
    yield "# players, action nodes, function nodes"
    yield from map(str, (graph.players, graph.action_nodes, len(graph.kind)))
    yield "# sizes of the action sets, then the sets"
    yield _row(map(len, sets))
    yield from map(_row, sets)
    yield "# neighbours of each node"
    for node in range(len(graph.arc_start) - 1):
        sources = graph.neighbours(node).tolist()
        yield _row([len(sources), *sources])
    yield "# types of the function nodes"
    for kind, default, row in zip(graph.kind, graph.default, graph.weight_row, strict=True):
        yield f"{kind} {default} [{_row(graph.weights[row])}]" if kind >= WEIGHTED else str(kind)


def _table_lines(table: NodePayoffs, mapped: bool) -> Iterator[str]:
    """Yield one node's payoffs, with their configurations if they are `mapped`."""
    words = [table.exact.get(row) or repr(x) for row, x in enumerate(table.payoffs.tolist())]
    if not mapped:
        yield _row([0, *words])
        return
    yield f"1 {len(words)}"
    for configuration, word in zip(table.configurations.tolist(), words, strict=True):
        yield f"[{_row(configuration)}] {word}"


def agg_pieces(
    graph: ActionGraph, tables: Iterable[NodePayoffs], comments: Iterable[str], mapped: bool
) -> Iterator[str]:
    """Yield the file's text. `mapped` payoffs (type 1) name their configurations; others do not."""
    head = ["#AGG", *(f"# {' '.join(comment.split())}" for comment in comments)]
    yield "\n".join([*head, *_graph_lines(graph), "# payoffs of each action node", ""])
    for table in tables:
        yield "\n".join([*_table_lines(table, mapped), ""])


def format_agg(game: GeneralGame, comments: Iterable[str] = (), mapped: bool = True) -> str:
    return "".join(agg_pieces(game.graph, game.tables, comments, mapped))
