"""Solutions as tables for people."""

from collections.abc import Mapping
from dataclasses import astuple

from posauc.api.solution import Equilibrium, GameSolution, Placement, Solution, vcg_metrics
from posauc.cli.text import columns
from posauc.metrics.names import METRICS
from posauc.settings.market import Market

_UNITS = "Metrics are shares of the optimal welfare; relevance is a share of the most clicks."
_SHOWN_PURE = 10


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0:.3f}"


def _count(solution: Solution | GameSolution) -> str:
    count, mixed = solution.pure_count, len(solution.mixed)
    pure = f"{count:,} pure {'equilibrium' if count == 1 else 'equilibria'}"
    pure = pure if solution.complete else f"{pure} found (incomplete)"
    return f"{pure}, and {mixed:,} found by a mixed solver" if mixed else pure


def _bid(bids: Mapping[float, float], places: int) -> str:
    if len(bids) == 1:
        return f"{max(bids):,.{places}f}" if max(bids) else "stays out"
    mean = sum(bid * chance for bid, chance in bids.items())
    return f"mixes {min(bids):,.{places}f}-{max(bids):,.{places}f}, mean {mean:,.{places + 1}f}"


def _slot(slots: Mapping[int, float]) -> str:
    likely = {slot: chance for slot, chance in slots.items() if chance >= 0.005}
    if len(likely) == 1 and max(likely.values()) > 1 - 1e-9:
        return str(max(likely))
    return ", ".join(f"{slot} ({chance:.0%})" for slot, chance in likely.items()) or "none"


def _row(bidder: Placement, places: int) -> list[str]:
    price = "-" if bidder.price is None else f"{bidder.price:,.{places + 1}f}"
    amounts = [f"{bidder.clicks:.4f}", price, f"{bidder.payment:,.{places + 3}f}"]
    return [bidder.name, _bid(bidder.bids, places), _slot(bidder.slots), *amounts]


def _equilibrium(title: str, equilibrium: Equilibrium, places: int) -> str:
    def position(bidder: Placement) -> float:
        shown = sum(bidder.slots.values())
        return sum(slot * p for slot, p in bidder.slots.items()) + (1 - shown) * 1000

    metrics = ", ".join(f"{name} {_figure(value)}" for name, value in equilibrium.metrics.items())
    header = ["bidder", "bid", "slot", "clicks", "price per click", "pays per search"]
    rows = [_row(bidder, places) for bidder in sorted(equilibrium.bidders, key=position)]
    return f"{title}: {metrics}\n{columns([header, *rows])}"


def solution_text(solution: Solution, market: Market, by: str) -> str:
    vcg = vcg_metrics(solution)
    rows = [
        [metric, *map(_figure, astuple(found) if found else [None] * 3), _figure(vcg.get(metric))]
        for metric, found in solution.metrics.items()
        if found or metric != "envy"
    ]
    places = max(0, -int(market.increment.normalize().as_tuple().exponent))
    examples = list(solution.equilibria.items())
    if examples and all(equilibrium == examples[0][1] for _, equilibrium in examples):
        examples = [("worst, median and best", examples[0][1])]
    return "\n\n".join(
        [
            f"{solution.mechanism}: {_count(solution)}",
            f"{columns([['', 'min', 'median', 'max', 'VCG'], *rows])}\n{_UNITS}",
            *(
                _equilibrium(f"{which.capitalize()} by {by}", one, places)
                for which, one in examples
            ),
        ]
    )


def comparison_text(solutions: Mapping[str, Solution]) -> str:
    def cell(solution: Solution, metric: str) -> str:
        if not (found := solution.metrics[metric]):
            return "-"
        low, median, high = map(_figure, astuple(found))
        return median if low == high else f"{median} ({low}-{high})"

    metrics = [m for m in METRICS if m != "envy" or any(s.metrics[m] for s in solutions.values())]
    rows = [
        [
            name if solution.complete else f"{name} (incomplete)",
            f"{solution.pure_count:,}",
            f"{len(solution.mixed):,}",
            *(cell(solution, metric) for metric in metrics),
        ]
        for name, solution in solutions.items()
    ]
    vcg = vcg_metrics(next(iter(solutions.values())))
    rows.append(["VCG", "", "", *(_figure(vcg.get(metric)) for metric in metrics)])
    legend = "Each cell is the median equilibrium, with the least and the greatest in brackets."
    return f"{columns([['', 'pure', 'mixed', *metrics], *rows])}\n{legend}\n{_UNITS}"


def game_text(solution: GameSolution) -> str:
    parts = [_count(solution)]
    if shown := solution.pure[:_SHOWN_PURE]:
        which = "" if len(shown) == solution.pure_count else f" (the first {len(shown)})"
        header = ["", *(f"player {k + 1}" for k in range(len(shown[0])))]
        rows = [[f"{k + 1}.", *map(str, actions)] for k, actions in enumerate(shown)]
        parts.append(
            f"Pure equilibria{which}, with actions numbered from 0\n{columns([header, *rows])}"
        )
    for number, profile in enumerate(solution.mixed, 1):
        mixes = (", ".join(f"{a}: {chance:.4g}" for a, chance in mix.items()) for mix in profile)
        lines = "".join(f"\n  player {k + 1}  {mix}" for k, mix in enumerate(mixes))
        parts.append(f"Mixed equilibrium {number}, as action: probability{lines}")
    return "\n\n".join(parts)
