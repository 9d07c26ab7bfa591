"""Solutions for people: the answer in a sentence, then the tables."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from posauc.auctions.mechanisms import as_played
from posauc.markets.concepts import ConceptSolution
from posauc.markets.solution import Check, GameSolution, Range, Solution
from posauc.markets.wording import Money, bidder_table, count, share
from posauc.metrics.names import METRICS
from posauc.runtime.words import columns, plural, visible

_SHOWN_PURE = 10
_MIXED_BEYOND = "Mixed equilibria can lie outside the range of the pure ones."
_IN_MONEY = {"revenue": "revenue", "welfare": "efficiency"}


def _plain(value: float | None) -> str:
    return "-" if value is None else f"{value:,.4g}"


def _query_tables(queries: Mapping[str, Any], money: Money, zero_bids: bool) -> list[str]:
    return [
        f"A search for {visible(name)}\n{bidder_table(bidders, money, zero_bids)}"
        for name, bidders in queries.items()
    ]


def _units(answer: Solution | Check, money: Money) -> str:
    return (
        f"Shares are of the optimal welfare, {money.total(answer.optimum['welfare'])} "
        f"{money.period}; relevance is a share of the most clicks."
    )


def _count(solution: Solution | GameSolution, kind: str = "pure") -> str:
    if isinstance(solution, ConceptSolution):
        return f"Over {_basis(solution)}"
    pure = plural(solution.pure_count, f"{kind} equilibrium", f"{kind} equilibria")
    if isinstance(solution, Solution) and solution.approximate:
        return "An approximate equilibrium; no exact one was found"
    if isinstance(solution, Solution) and solution.estimates:
        middle, low, high = (
            count(solution.estimates["count"][k]) for k in ("estimate", "low", "high")
        )
        return f"An estimated {middle} {kind} equilibria (95% interval {low} to {high})"
    pure = pure if solution.complete else f"{pure} found (incomplete)"
    return f"{pure}, and {len(solution.mixed):,} mixed found" if solution.mixed else pure


def _benchmarks(answer: Any) -> dict[str, Mapping[str, Any]]:
    """VCG with the reserve is shown where the reserve makes a difference."""
    plain, reserved = answer.vcg, answer.vcg_with_reserve
    same = all(abs(plain["money"][key] - reserved["money"][key]) < 1e-12 for key in _IN_MONEY)
    return {"VCG": plain} if same else {"VCG, no reserve": plain, "VCG with reserve": reserved}


def vcg_earns(answer: Any, money: Money) -> str:
    plain, *reserved = (money.total(b["money"]["revenue"]) for b in _benchmarks(answer).values())
    if reserved and reserved[0] != plain:
        return f"VCG earns {plain} without the reserve, and {reserved[0]} with it"
    return f"VCG earns {plain}"


def _metric_table(solution: Solution, money: Money) -> str:
    vcg, extra = _benchmarks(solution), bool(solution.estimates)
    rows = [["", "least", "median (est.)" if extra else "median", "greatest", *vcg]]
    for name, found in solution.money.items():
        amounts = [
            *(astuple(found) if found else [None] * 3),
            *(b["money"][name] for b in vcg.values()),
        ]
        rows.append([f"{name} {money.period}", *map(money.total, amounts)])
    for metric, found in solution.metrics.items():
        if found or metric != "envy":
            figures = [
                *(astuple(found) if found else [None] * 3),
                *(b.get(metric) for b in vcg.values()),
            ]
            own = metric not in METRICS
            rows.append(
                [metric if own else f"{metric} (share)", *map(_plain if own else share, figures)]
            )
            if found and solution.estimates and not own:
                around = solution.estimates["median"][metric]
                rows[-1][2] += f" ({share(around['low'])}-{share(around['high'])})"
    lines = [columns(rows), _units(solution, money) + " Brackets hold 95% intervals." * extra]
    for metric, ends in solution.extremes.items():
        if ends and any(share(end.value) != share(end.bound) for end in ends.values()):
            low, high = (share(end.bound) for end in ends.values())
            lines.append(f"The range of {metric} is not proved; it lies within {low} to {high}.")
    return "\n".join(lines)


def _totals(totals: Mapping[str, float], money: Money) -> str:
    return ", ".join(f"{name} {money.total(totals[name])}" for name in _IN_MONEY)


def solution_text(solution: Solution, money: Money, options: Mapping[str, Any]) -> str:
    kind, zero_bids = options.get("only", "pure"), options.get("reserve") == 0
    parts = [
        f"{solution.claim(money.period)}; {vcg_earns(solution, money)}.",
        f"{_metric_table(solution, money)}\n{_count(solution, kind)}.",
    ]
    if solution.pure_count and not solution.mixed:
        parts[-1] += f" {_MIXED_BEYOND}"
    examples = list(solution.equilibria.items())
    if examples and all(equilibrium == examples[0][1] for _, equilibrium in examples):
        examples = [("worst, median and best", examples[0][1])]
    for which, one in examples:
        title = f"{which.capitalize()} by {options.get('by', 'efficiency')}"
        parts.append(
            f"{title}: {_totals(one.money, money)}\n{bidder_table(one.bidders, money, zero_bids)}"
        )
        parts += _query_tables(one.queries, money, zero_bids)
    for name, vcg in _benchmarks(solution).items():
        parts.append(
            f"{name}: {_totals(vcg['money'], money)}\n{bidder_table(vcg['bidders'], money, True)}"
        )
    if solution.pure:
        rows = [[f"{k}.", *map(money.bid, bids)] for k, bids in enumerate(solution.pure, 1)]
        parts.append(f"The bids in {plural(len(rows), 'equilibrium', 'equilibria')}\n")
        parts[-1] += columns([["", *money.market.names], *rows])
    return "\n\n".join(parts)


def _cell(found: Range | None, write: Any, estimated: bool) -> str:
    if not found:
        return "-"
    low, median, high = map(write, astuple(found))
    ends = f"{low} to {high}" if found.min < 0 else f"{low}-{high}"
    return low if low == high else f"{'~' * estimated}{median} ({ends})".removeprefix("- ")


def _basis(solution: Solution) -> str:
    if solution.unanswered:
        return solution.unanswered
    if isinstance(solution, ConceptSolution):
        if solution.concept == "logit":
            return f"the logit equilibrium at precision {solution.precision:g}"
        return f"all {solution.covers}"
    if solution.approximate:
        return "approximate"
    if solution.queries and not solution.pure_count:
        return "some mixed"
    if solution.mixed:
        mixed = f"{len(solution.mixed)} mixed found"
        return f"{solution.pure_count:,} pure, {mixed}" if solution.pure_count else mixed
    if not solution.proved:
        return "some pure (incomplete)"
    if solution.estimates:
        return f"all ~{count(solution.estimates['count']['estimate'])} pure"
    if solution.complete and solution.pure_count < 10**9:
        return f"all {solution.pure_count:,} pure"
    return "all pure"


def comparison_text(solutions: Mapping[str, Solution], money: Money) -> str:
    first = next(iter(solutions.values()))
    has_envy = any(solution.metrics["envy"] for solution in solutions.values())
    metrics = ["efficiency", "relevance"] + ["envy"] * has_envy
    metrics += [name for name in first.metrics if name not in METRICS]
    rows = [["", f"revenue {money.period}", *metrics, "equilibria"]]
    for name, solution in solutions.items():
        guess = bool(solution.estimates)
        rows.append([as_played(name), _cell(solution.money["revenue"], money.total, guess)])
        rows[-1] += [
            _cell(solution.metrics.get(m), share if m in METRICS else _plain, guess)
            for m in metrics
        ]
        rows[-1].append(_basis(solution))
    for name, vcg in _benchmarks(first).items():
        rows.append([name, money.total(vcg["money"]["revenue"])])
        rows[-1] += [*(share(vcg.get(metric)) for metric in metrics), ""]
    legend = "A cell is the median equilibrium, with the least and the greatest in brackets."
    if any(solution.estimates for solution in solutions.values()):
        legend += "\n~ marks an estimate; `posauc solve` gives its interval, and bounds on envy."
    if any(solution.pure_count for solution in solutions.values()):
        legend += f"\n{_MIXED_BEYOND}"
    claims = "; ".join(solution.claim() for solution in solutions.values())
    answer = f"Per {'period' if money.counted else 'search'}, {claims}; {vcg_earns(first, money)}."
    return f"{answer}\n\n{columns(rows)}\n{legend}\n{_units(first, money)}"


def check_text(check: Check, money: Money, options: Mapping[str, Any]) -> str:
    table = bidder_table(check.bidders, money, options.get("reserve") == 0, replies=True)
    if check.equilibrium is None:
        shown = sorted((b for b in check.bidders if b.slots), key=lambda bidder: min(bidder.slots))
        order = ", ".join(f"{visible(b.name)} at {money.per_click(b.price)}" for b in shown[:10])
        earns = f"The seller earns {money.total(check.money['revenue'])} {money.period}"
        return (
            f"Under {check.mechanism}, the ads and their prices a click are {order or 'none'}. "
            f"{earns}.\n\n{table}"
        )
    table = "\n\n".join([table, *_query_tables(check.queries, money, options.get("reserve") == 0)])
    keenest: Any = max(check.bidders, key=lambda bidder: bidder.gain or 0)
    if check.equilibrium:
        answer = f"These bids are an equilibrium of {check.mechanism}"
        answer += {None: ".", True: ", and envy-free.", False: ", but not envy-free."}[
            check.envy_free
        ]
    else:
        ends = (money.total(keenest.profit + more) for more in (0, keenest.gain))
        averse = "utility" in options or money.market.risk_aversion
        rise = "utility rises" if averse else f"profit rises from {' to '.join(ends)}"
        others = sum(bool(bidder.gain) for bidder in check.bidders) - 1
        answer = (
            f"These bids are not an equilibrium of {check.mechanism}: {visible(keenest.name)}'s "
            f"{rise} with a bid of {money.bid(keenest.best_bid)}"
            + f", and {plural(others, 'other')} can gain too"
            * bool(others)
        ) + {None: ".", True: ". They are envy-free.", False: ". They are not envy-free."}[
            check.envy_free
        ]
    earns = f"The seller earns {money.total(check.money['revenue'])} {money.period}"
    shares = ", ".join(f"{name} {share(x)}" for name, x in check.metrics.items() if x is not None)
    return (
        f"{answer}\n{earns}; {vcg_earns(check, money)}.\n\n"
        f"{table}\n\n"
        f"In all: {_totals(check.money, money)}. Shares: {shares or 'undefined'}.\n"
        f"{_units(check, money)}"
    )


def worst_text(found: Any) -> str:
    if not found.market:
        return found.headline()
    keys, effects = ("value", "quality", "bid"), found.market["position_effects"]
    rows = [[own["name"], *(f"{own[key]:g}" for key in keys)] for own in found.market["bidders"]]
    ratios = sorted(filter(None, found.starts))
    return (
        f"{found.headline()}\n\n{columns([['', *keys], *rows])}\nPosition effects: "
        f"{', '.join(f'{x:g}' for x in effects)}. The median start reached "
        f"{ratios[len(ratios) // 2]:.3f}."
    )


def game_text(solution: GameSolution, listed: int | None = None) -> str:
    parts = [_count(solution)]
    if shown := solution.pure[: listed or _SHOWN_PURE]:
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
