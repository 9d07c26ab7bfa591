"""Say in plain words what limits a result, and what to do about it."""

from typing import Any

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.agg.general import GeneralGame
from posauc.agg.lazy import LazyGame
from posauc.agg.subgames import MAX_FIELD, most_contenders
from posauc.markets.search import Searched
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
    if isinstance(game, GeneralGame):
        return "Try a larger --effort."
    return "Try a coarser increment or a larger --effort."


def why_no_range(game: AnyAuction, equilibria: Equilibria) -> str:
    """Say why no range of equilibria was found, and what would give one."""
    if not isinstance(game, LazyGame):
        return f"No range was found within the budget. {_remedy(game)}"
    if equilibria.complete:
        return f"No pure equilibrium exists. A mixed one is out of reach: {game.why_no_table}."
    if any(run["work"] for run in equilibria.runs):
        return f"No range was found within the budget. {_remedy(game)}"
    text = f"A range is out of reach: {game.why_no_table}."
    for run in equilibria.runs:
        if run["lacks"]:
            text += f" The search for larger markets needs {run['lacks']}."
    return text


def _failure(game: Searched, equilibria: Equilibria, kind: str) -> tuple[str, str]:
    """Return why a search has no equilibrium to show, and what the user can do about it."""
    runs = equilibria.runs
    last = runs[-1] if runs else {"solver": "sem", "work": 0}
    solver = str(last["solver"])
    if not (equilibria.complete or any(run["work"] for run in runs)):
        lacks = next((run["lacks"] for run in runs if run["lacks"]), None)
        if isinstance(game, LazyGame):
            reason = f"at this size, the search needs {lacks}" if lacks else "too large to search"
            return reason, (
                f"A range is out of reach: {game.why_no_table}. Without --solver and --only, you "
                "get one equilibrium, or an approximate one."
            )
        if lacks:
            return f"{solver} needs {lacks}", "Leave out --solver."
    if solver in PURE and equilibria.complete:
        if kind:
            return f"no {kind} pure equilibrium exists", ""
        return "no pure equilibrium exists", "Leave out --solver to get a mixed one."
    if last["work"]:
        return "no equilibrium found within the budget", _remedy(game)
    lack = None if isinstance(game, GeneralGame) else missing(traits_of(solver).needs, game)
    if lack:
        return f"{solver} needs {lack}", "Leave out --solver."
    if any(run["work"] for run in runs) and not equilibria.complete:
        reason = "no pure equilibrium found within the budget, and too large for a mixed one"
        return reason, _remedy(game)
    most = most_contenders(game) if isinstance(game, AuctionGame) else MAX_FIELD
    advice = (
        "Leave out --solver, or use fewer slots or a coarser increment: at most "
        f"{most} bidders can contend in a mixed equilibrium."
    )
    return f"too large for {'a mixed equilibrium' if len(runs) > 1 else solver}", advice


def why_unanswered(game: Searched, equilibria: Equilibria, kind: str) -> str | None:
    """Return why no equilibrium was found, or None if one was."""
    return None if equilibria.solved else _failure(game, equilibria, kind)[0]


def approximation_note(approximation: dict[str, Any], currency: str, period: str) -> str:
    """Say how far an approximate equilibrium is from an exact one."""
    gain = amount(approximation["gain"], currency, places_for(approximation["gain"]))
    return (
        "No exact equilibrium was reached, so this is an approximate one. By any other bid, a "
        f"bidder gains at most {gain} {period}, and {100 * approximation['regret']:.2g}% of its "
        "largest payoff. A coarser increment may give an exact one."
    )


def rounding_notes(auction: AnyAuction) -> list[str]:
    """Say so if the quality weights had to be rounded."""
    error = auction.grid.formula.error if isinstance(auction, AuctionGame) else 0
    if not error:
        return []
    return [
        f"At this many increments the weights were rounded, by up to {error:.0e} of their size. "
        "The results are exact for the rounded weights."
    ]


def _precision_notes(game: GeneralGame) -> list[str]:
    """Warn of payoffs so unequal in size that the mixed solvers may run out of digits."""
    imbalance = game.imbalance()
    if imbalance.max() < _MOST_IMBALANCE:
        return []
    return [
        f"Some payoffs of player {imbalance.argmax() + 1} are over {imbalance.max():.0e} times the "
        "differences between its others, so precision may run out. What is shown is checked, but "
        "mixed equilibria can be missed. If those payoffs are penalties, make them smaller."
    ]


def _starts_note(equilibria: Equilibria) -> str:
    """Say how many starts the mixed solvers had, and what they found."""
    starts = sum(run["solver"] not in PURE and run["work"] > 0 for run in equilibria.runs)
    count = plural(equilibria.pure.total() + len(equilibria.mixed), "equilibrium", "equilibria")
    opening = (
        "There is no pure equilibrium. " if equilibria.complete and not equilibria.pure.rows else ""
    )
    return (
        f"{opening}A search from {plural(starts, 'start')} found {count}, checked against every "
        "deviation. Others may exist."
    )


def search_notes(game: Searched, equilibria: Equilibria, kind: str = "") -> list[str]:
    """Say what a search may have missed, and what would help."""
    last = {run["solver"]: run for run in equilibria.runs}
    solved = {run["solver"] for run in equilibria.runs if run["status"] == "solved"}
    failed = [name for name in last if last[name]["status"] == "failed" and name not in solved]
    notes = [f"{name} failed on this game." for name in failed]
    if isinstance(game, GeneralGame):
        notes += _precision_notes(game)
    if not equilibria.solved:
        reason, advice = _failure(game, equilibria, kind)
        return [*notes, f"{reason[0].upper()}{reason[1:]}. {advice}".strip()]
    for run in equilibria.runs:
        if run["lacks"]:
            notes.append(f"This took the slow search, as the fast one needs {run['lacks']}.")
    if equilibria.extremes and not isinstance(game, AuctionGame):
        notes.append("The equilibria were not listed, so there is no count and no median.")
        if not is_proved(equilibria):
            notes.append(
                f"The search ran out of budget, so the range may be wider. {_remedy(game)}"
            )
    elif equilibria.extremes:
        if not is_proved(equilibria):
            notes.append(
                "The search ran out of budget, so the range may be wider, up to the bounds shown. "
                + _remedy(game)
            )
        notes.append(
            "The equilibria were not listed. Medians and the count are estimates from a sample."
            if equilibria.extremes.sample
            else f"There is no median: no fair sample was drawn within the budget. {_remedy(game)}"
        )
    elif equilibria.cut_short:
        notes.append(
            "The list is incomplete: the range covers only the equilibria found, which are no fair "
            f"sample, so there is no median. {_remedy(game)}"
        )
    elif not equilibria.complete or (equilibria.mixed and "sem-mixed" not in last):
        notes.append(_starts_note(equilibria))
    if last.get("sem-mixed", {}).get("status") == "out of budget":
        notes.append("sem-mixed did not try every support, so more mixed equilibria may exist.")
    elif "sem-mixed" in last and len(game.start) - 1 > 2:
        notes.append("With more than two players, sem-mixed can miss mixed equilibria.")
    elif "sem-mixed" in last:
        notes.append("Where a pair of supports has many equilibria, sem-mixed lists one of them.")
    return notes
