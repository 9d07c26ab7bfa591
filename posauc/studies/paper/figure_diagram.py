"""Draw the action graph that the encoders build for a small auction."""

import math
from typing import NamedTuple

import numpy as np
import plotnine as p9
import polars as pl

from posauc.agg.auction import PayoffTables, payoff_tables
from posauc.agg.encoders import encoder_for
from posauc.agg.graph import ActionGraph
from posauc.auctions.rules import Rules
from posauc.plots.theme import COLOURS, INK, look
from posauc.settings.setting import Setting
from posauc.workflow.report.figures.source import Source

_WEIGHTS = np.array([2, 3])
_EXAMPLE = Setting(np.array([[3.0, 3.0], [2.0, 2.0]]), _WEIGHTS / 4, np.array([1.0, 0.5]))
_BLOCKS = {"=": (0.5, 1.0), "≥": (-0.9, 0.0), "price": (-0.6, 4.3)}  # x offset, and y
_RADIUS = 0.27


class _Node(NamedTuple):
    x: float
    y: float
    label: str
    kind: str


def _nodes(game: PayoffTables, graph: ActionGraph, shown: int) -> dict[int, _Node]:
    """Place the nodes, with scores from left to right. Only the action `shown` has a price node."""
    owner = np.repeat(np.arange(len(_WEIGHTS)), np.diff(game.start))
    scores = np.unique(game.bid * _WEIGHTS[owner])
    nodes = {
        int(node): _Node(
            1.6 * level + (0.45 - 0.8 * bidder) * (bid > 0), 3.3 - bidder, f"bid {bid}", "Action"
        )
        for node, level, bidder, bid in zip(graph.node, game.level, owner, game.bid, strict=True)
    }
    for function in range(len(graph.kind)):
        block, below = divmod(function, len(scores) - 1)
        name, (shift, y) = list(_BLOCKS.items())[block]
        node = graph.action_nodes + function
        if name != "price" or node in graph.neighbours(shown):
            label = name if name == "price" else f"{name} {scores[below + 1]}"
            nodes[node] = _Node(1.6 * (below + 1) + shift, y, label, "Function")
    return nodes


def _arc(tail: _Node, head: _Node, side: float) -> tuple[float, float, float, float]:
    """Return an arc's ends on the nodes' rims, moved aside so that opposite arcs stay apart."""
    length = math.hypot(head.x - tail.x, head.y - tail.y)
    dx, dy = (head.x - tail.x) / length, (head.y - tail.y) / length
    x, y = -dy * side, dx * side
    reach = 1.2 * _RADIUS
    return (
        tail.x + reach * dx + x,
        tail.y + reach * dy + y,
        head.x - reach * dx + x,
        head.y - reach * dy + y,
    )


def draw(source: Source, mechanism: str) -> p9.ggplot:
    """Draw the graph, with the arcs into its function nodes and into one action."""
    game = payoff_tables(_EXAMPLE, Rules(mechanism))
    graph = encoder_for(game).graph(game)
    shown = int(graph.node[-1])
    nodes = _nodes(game, graph, shown)
    seen = "What one action's payoff depends on"
    counted = "What a function node counts"
    arcs = pl.DataFrame(
        [
            (
                *_arc(nodes[tail], nodes[head], 0.1 * (head == shown)),
                seen if head == shown else counted,
            )
            for head in nodes
            if head == shown or head >= graph.action_nodes
            for tail in graph.neighbours(head).tolist()
        ],
        ["x", "y", "xend", "yend", "role"],
        orient="row",
    )
    names = [f"Bidder {k + 1},\nweight {weight}" for k, weight in enumerate(_WEIGHTS)]
    return (
        p9.ggplot(pl.DataFrame(list(nodes.values())), p9.aes("x", "y"))
        + p9.geom_segment(
            p9.aes(xend="xend", yend="yend", color="role"),
            arcs,
            arrow=p9.arrow(20, 0.08, type="closed"),
        )
        + p9.geom_point(p9.aes(shape="kind"), size=16, fill="white", color=INK, show_legend=False)
        + p9.geom_text(p9.aes(label="label"), size=8.5)
        + p9.annotate("text", x=-1.1, y=[3.3, 2.3], label=names, size=9)
        + p9.scale_shape_manual({"Action": "s", "Function": "o"})
        + p9.scale_color_manual({seen: COLOURS[mechanism], counted: "#888888"}, name=" ")
        + p9.coord_fixed(xlim=(-1.4, 7.2), ylim=(-0.2, 4.5))
        + look(8, 5)
        + p9.theme(
            **dict.fromkeys(
                ("axis_text", "axis_title", "axis_ticks", "panel_grid", "panel_border"),
                p9.element_blank(),
            )
        )
    )
