"""Solve or write a game in Gambit's `.agg` format."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from posauc.agg.gambit import read_agg
from posauc.agg.games import AnyAuction, stored_form
from posauc.agg.general import GeneralGame
from posauc.api.options import Utility, as_market, rules_for, with_utility
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import RuleOptions
from posauc.markets import concepts
from posauc.markets.exports import pieces_of, streamed_pieces
from posauc.markets.notes import search_notes
from posauc.markets.outcomes import game_for
from posauc.markets.search import checked_effort, search
from posauc.markets.solution import Range
from posauc.markets.wording import equilibrium_count
from posauc.readers.frames import Source, is_path
from posauc.runtime import progress
from posauc.runtime.answer import Answer
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.atomic import atomic
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import columns, span
from posauc.settings.market import Market
from posauc.solvers.regret import utilities

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, repr=False)
class GameSolution(Answer):
    """A general game's equilibria. Each player's actions are numbered from 0.

    Attributes
    ----------
    pure_count, complete
        The number of pure equilibria found, and whether those are all.
    pure
        The first of them, each with an action per player. A note says if some are left out.
    mixed
        The mixed equilibria found, each with an `{action: probability}` per player.
    """

    pure_count: int
    complete: bool
    pure: list[list[int]]
    mixed: list[list[dict[int, float]]]
    notes: list[str]

    def headline(self) -> str:
        return f"{equilibrium_count(self.pure_count, self.complete, len(self.mixed))}."

    def tables(self) -> list[str]:
        blocks = []
        if self.pure:
            header = ["", *(f"player {i + 1}" for i in range(len(self.pure[0])))]
            rows = [[f"{k}.", *map(str, actions)] for k, actions in enumerate(self.pure, 1)]
            table = columns([header, *rows])
            blocks.append(f"Pure equilibria, with actions numbered from 0\n{table}")
        for number, profile in enumerate(self.mixed, 1):
            blocks.append(_strategy_lines(f"Mixed equilibrium {number}", profile))
        return blocks

    def to_frame(self) -> "pl.DataFrame":
        """Return a row for each action that a player uses in an equilibrium."""
        import polars as pl

        pure = [[{action: 1.0} for action in actions] for actions in self.pure]
        rows = [
            (number, player, action, probability)
            for number, profile in enumerate(pure + self.mixed, 1)
            for player, strategy in enumerate(profile, 1)
            for action, probability in strategy.items()
        ]
        schema = {"equilibrium": int, "player": int, "action": int, "probability": float}
        return pl.DataFrame(rows, schema, orient="row")


def _strategy_lines(title: str, profile: list[dict[int, float]]) -> str:
    lines = [f"{title}, as action: probability"]
    for player, strategy in enumerate(profile, 1):
        chances = ", ".join(f"{action}: {p:.4g}" for action, p in strategy.items())
        lines.append(f"  player {player}  {chances}")
    return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class GameConceptSolution(Answer):
    """A general game's correlated, coarse correlated or logit equilibria.

    Attributes
    ----------
    covers, proved
        The equilibria that the ranges are over, and whether their ends are proved.
    total_payoff, payoffs
        The `Range` of the sum of all payoffs, and of each player's payoff.
    mixed
        The logit equilibrium, as an `{action: probability}` per player.
    """

    concept: str
    covers: str
    proved: bool
    total_payoff: Range
    payoffs: list[Range]
    mixed: list[list[dict[int, float]]]
    notes: list[str]

    def headline(self) -> str:
        total = span(f"{self.total_payoff.min:.5g}", f"{self.total_payoff.max:.5g}")
        return f"The total payoff is {total} in {self.covers}."

    def tables(self) -> list[str]:
        rows = [
            [f"player {i}", f"{x.min:.5g}", f"{x.max:.5g}"] for i, x in enumerate(self.payoffs, 1)
        ]
        strategies = [_strategy_lines("The logit equilibrium", profile) for profile in self.mixed]
        return [columns([["payoff", "least", "greatest"], *rows]), *strategies]

    def to_frame(self) -> "pl.DataFrame":
        """Return each player's least and greatest payoff."""
        import polars as pl

        rows = [(player, ends.min, ends.max) for player, ends in enumerate(self.payoffs, 1)]
        return pl.DataFrame(rows, ["player", "min", "max"], orient="row")


def _solve_concept(game: GeneralGame, concept: str, precision: float | None) -> GameConceptSolution:
    from posauc.solvers import correlated
    from posauc.solvers.paths.logit import logit_equilibrium

    covers, sizes, mixed = f"{concepts.WORDS[concept]} equilibria", np.diff(game.start), []
    if precision is None:
        count, limit = math.prod(sizes.tolist()), concepts.MAX_PROFILES[concept]
        if count > limit:
            raise PosaucError(f"{covers} take at most {limit:,} profiles, and this game has more")
        payoffs = game.normal_form()
        totals = np.vstack((payoffs.sum(axis=0), payoffs))
        ends, notes = concepts.proved_ends(
            *correlated.ends(sizes, payoffs, totals, concept == "coarse")
        )
        covers += " (outer bounds)" if notes else ""
    else:
        profile = logit_equilibrium(game, precision)
        if profile is None:
            raise PosaucError("the logit path was lost before that precision; try a lower one")
        expected = (
            np.add.reduceat(profile * utilities(game, profile), game.start[:-1]) + game.origins
        )
        ends = np.append(expected.sum(), expected)[:, None].repeat(2, 1)
        covers, notes, mixed = "the logit equilibrium found", [], [_supports(game.start, profile)]
    total, *each = (Range(low, None, high) for low, high in ends.tolist())
    return GameConceptSolution(concept, covers, not (notes or mixed), total, each, mixed, notes)


def _supports(start: Ints, profile: Floats) -> list[dict[int, float]]:
    """Return, for each player, the probability of each action that it plays."""
    return [
        {action: float(strategy[action]) for action in np.flatnonzero(strategy).tolist()}
        for strategy in np.split(profile, start[1:-1])
    ]


@progress.in_notebook
def solve_agg(
    path: str | os.PathLike[str],
    *,
    solver: str | None = None,
    effort: int | None = None,
    seed: int = 0,
    list: int = 1_000,
    concept: str = "nash",
    precision: float | None = None,
) -> GameSolution | GameConceptSolution:
    """Find all pure equilibria of an action-graph game, or a mixed one if there is none.

    Parameters
    ----------
    path
        A file in Gambit's `.agg` format.
    solver, effort, seed, concept, precision
        As in `solve`.
    list
        The most pure equilibria to list. All are counted.

    Returns
    -------
    GameSolution
        Under another concept than Nash's, it is a `GameConceptSolution`.

    Examples
    --------
    >>> import posauc
    >>> bidders = [{"name": "A", "value": 4}, {"name": "B", "value": 3}]
    >>> posauc.export({"increment": 1, "position_effects": [1], "bidders": bidders}, "two.agg")
    >>> posauc.solve_agg("two.agg").complete
    True
    """
    if not is_path(path):
        raise PosaucError(f"expected the path of an .agg file, and got a {type(path).__name__}")
    if list < 0:
        raise PosaucError(f"list is {list}; it must be at least 0")
    concepts.check_concept(concept, precision)
    if concept != "nash" and (solver or effort):
        raise PosaucError(f"--solver and --effort do not apply to --concept {concept}")
    game = read_agg(Path(path))
    if concept != "nash":
        return _solve_concept(game, concept, precision)
    equilibria = search(game, solver, checked_effort(effort), seed)
    notes = search_notes(game, equilibria)
    mixed = [_supports(game.start, profile) for profile in equilibria.mixed]
    pure = equilibria.pure.low[:list].tolist()
    count = equilibria.pure.total()
    if len(pure) < count:
        notes.append(f"Only {len(pure):,} of the {count:,} are listed; --list {count} gives all.")
    return GameSolution(count, equilibria.complete, pure, mixed, notes)


def market_pieces(
    market: Market | Source,
    mechanism: str | Mechanism,
    compact: bool,
    utility: Utility = None,
    **rules: Unpack[RuleOptions],
) -> Iterator[str]:
    """Return the text of a market's `.agg` file, in pieces."""
    market = with_utility(as_market(market), utility)
    applied = rules_for(market, mechanism, **rules)
    details = ", ".join(f"{key} {value}" for key, value in vars(applied).items())
    auction = stored_form(game_for(market, applied))
    return pieces_of(auction, f"increment {market.increment:f}, {details}", market.names, compact)


def stored_pieces(path: Path, instance: int, compact: bool) -> Iterator[str]:
    """Return the text of the `.agg` file for one game of a workflow's `agg.parquet`, in pieces."""
    from posauc.workflow.storage.games import read_game

    return streamed_pieces(
        read_game(path, instance), f"instance {instance} of a workflow run", compact
    )


def stored_market(path: Path, instance: str, **where: Any) -> tuple[dict[str, Any], str]:
    """Return a stored instance as the entries of a market file, and a line that describes it."""
    from posauc.workflow.analysis.markets import stored_market

    return stored_market(path, instance, **where)


def stored_game(path: Path, instance: str, where: dict[str, Any]) -> tuple[AnyAuction, float]:
    """Return the stored game that has the labels `where`, and its increment in money."""
    from posauc.workflow.analysis.markets import stored_game

    return stored_game(path, instance, where)


def write_agg(path: Path, pieces: Iterable[str]) -> None:
    """Write the pieces of a game's text to `path`, whole or not at all."""
    if path.suffix.lower() != ".agg":
        raise PosaucError(f"{path}: the name of an exported game ends in .agg")
    with atomic(path) as stream:
        stream.writelines(piece.encode() for piece in pieces)


@progress.in_notebook
def export(
    market: Market | Source,
    path: str | os.PathLike[str],
    mechanism: str | Mechanism = "wGSP",
    *,
    compact: bool = False,
    utility: Utility = None,
    **rules: Unpack[RuleOptions],
) -> None:
    """Write a market's auction as an action-graph game, in Gambit's format.

    Parameters
    ----------
    market, mechanism, utility, **rules
        As in `solve`.
    path
        The file to write, whose name ends in `.agg`.
    compact
        Whether to list the payoffs without their configurations.

    Returns
    -------
    None

    Examples
    --------
    >>> import posauc
    >>> posauc.export("examples/shoes.yaml", "shoes.agg", "GFP")
    """
    write_agg(Path(path), market_pieces(market, mechanism, compact, utility, **rules))
