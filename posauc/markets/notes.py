"""What limits a result, in plain words, and what to do about it."""

from typing import Any

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.agg.general import GeneralGame
from posauc.agg.subgames import MAX_FIELD, most_contenders
from posauc.markets.efforts import Searched
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.ranges import is_proved
from posauc.runtime.words import amount, places_for, plural
from posauc.solvers.needs import missing
from posauc.solvers.registry import PURE
from posauc.solvers.runs import traits_of

MEDIAN = (
    "The median counts every combination of losers' bids as an equilibrium, so bidders with no "
    "hope of a slot move it. The least and the greatest are the safer guide."
)
_MOST_IMBALANCE = 1e6


def _remedy(game: Searched) -> str:
    return (
        "Try "
        + "a coarser increment or " * (not isinstance(game, GeneralGame))
        + "a larger --effort."
    )


def why_unanswered(game: Searched, found: Equilibria, envy_free: bool) -> str | None:
    """In a few words."""
    last = found.runs[-1] if found.runs else {"solver": "sem", "work": 0}
    if found.solved:
        return None
    if last["solver"] in PURE and found.complete:
        return f"no {'envy-free ' * envy_free}pure equilibrium exists"
    if last["work"]:
        return "no equilibrium found within the budget"
    if not isinstance(game, GeneralGame) and (
        lack := missing(traits_of(str(last["solver"])).needs, game)
    ):
        return f"{last['solver']} needs {lack}"
    if any(run["work"] for run in found.runs) and not found.complete:
        return "no pure equilibrium found within the budget, and too large for a mixed one"
    return (
        "too large for a mixed equilibrium"
        if len(found.runs) > 1
        else f"too large for {last['solver']}"
    )


def _no_answer(game: Searched, found: Equilibria, envy_free: bool) -> str:
    why = why_unanswered(game, found, envy_free) or ""
    if why.endswith("exists"):
        advice = "" if envy_free else "Leave out --solver to get a mixed one."
    elif " needs " in why:
        advice = "Leave out --solver."
    elif why.startswith("too large"):
        most = most_contenders(game) if isinstance(game, AuctionGame) else MAX_FIELD
        advice = (
            "Leave out --solver, or use fewer slots or a coarser increment: at most "
            f"{most} bidders can contend in a mixed equilibrium."
        )
    else:
        advice = _remedy(game)
    return f"{why[0].upper()}{why[1:]}. {advice}".strip()


def approximation_note(found: dict[str, Any], currency: str) -> str:
    gain = amount(found["gain"], currency, places_for(found["gain"]))
    return (
        "No exact equilibrium was reached, so this is an approximate one. By any "
        f"other bid, a bidder gains at most {gain} a search, and {100 * found['regret']:.2g}% of "
        "its largest payoff. A coarser increment may give an exact one."
    )


def rounding_notes(auction: AnyAuction) -> list[str]:
    if not isinstance(auction, AuctionGame) or not (error := auction.grid.formula.error):
        return []
    return [
        f"At this many increments the weights were rounded, by up to {error:.0e} of their size. "
        "The results are exact for the rounded weights."
    ]


def _precision_notes(game: GeneralGame) -> list[str]:
    if (imbalance := game.imbalance()).max() < _MOST_IMBALANCE:
        return []
    return [
        f"Some payoffs of player {imbalance.argmax() + 1} are over {imbalance.max():.0e} times the "
        "differences between its others, so precision may run out. What is shown is checked, but "
        "mixed equilibria can be missed. If those payoffs are penalties, make them smaller."
    ]


def _starts_note(found: Equilibria) -> str:
    starts = sum(run["solver"] not in PURE and run["work"] > 0 for run in found.runs)
    count = plural(found.pure.total() + len(found.mixed), "equilibrium", "equilibria")
    opening = "There is no pure equilibrium. " if found.complete and not found.pure.rows else ""
    return (
        f"{opening}A search from {plural(starts, 'start')} found {count}, checked against every "
        "deviation. Others may exist."
    )


def search_notes(game: Searched, found: Equilibria, envy_free: bool = False) -> list[str]:
    last = {run["solver"]: run for run in found.runs}
    solved = {run["solver"] for run in found.runs if run["status"] == "solved"}
    failed = [name for name in last if last[name]["status"] == "failed" and name not in solved]
    notes = [f"{name} failed on this game." for name in failed]
    notes += _precision_notes(game) if isinstance(game, GeneralGame) else []
    if not found.solved:
        return [*notes, _no_answer(game, found, envy_free)]
    if found.extremes:
        if not is_proved(found):
            notes.append(
                "The search ran out of budget, so the range may be wider, up to the bounds shown. "
                + _remedy(game)
            )
        notes.append(
            "The equilibria were not listed. Medians and the count are estimates from a sample."
            if found.extremes.sample
            else f"There is no median: no fair sample was drawn within the budget. {_remedy(game)}"
        )
    elif found.cut_short:
        notes.append(
            "The list is incomplete: the range covers only the equilibria found, which are no fair "
            f"sample, so there is no median. {_remedy(game)}"
        )
    elif not found.complete or (found.mixed and "sem-mixed" not in last):
        notes.append(_starts_note(found))
    if last.get("sem-mixed", {}).get("status") == "out of budget":
        notes.append("sem-mixed did not try every support, so more mixed equilibria may exist.")
    elif "sem-mixed" in last and len(game.start) - 1 > 2:
        notes.append("With more than two players, sem-mixed can miss mixed equilibria.")
    elif "sem-mixed" in last:
        notes.append("Where a pair of supports has many equilibria, sem-mixed lists one of them.")
    return notes
