"""Write the report's section on bidders that learn."""

import math

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.findings import listing
from posauc.workflow.report.section import Section

_TITLE = "Where do bidders that learn end up?"
_METHOD = (
    "All bidders follow one strategy, and metrics are means over the later half of a run and over "
    "the seeds. Best-response and balanced bidders answer the last round, one at a time. Hedge "
    "learns from what every bid would have earned, and exp3 and q-learning from the bidder's "
    "payoff alone. Among hundreds of bids, zoom-weights and zoom-greedy do that on a dozen bids "
    "at a time, from coarse to fine. Balanced bidding is defined only for second price with one "
    "value per click and no externalities, so it covers fewer games. Runs first last {}. "
    "A run whose "
    "revenue is still moving is doubled, a few times at most, and is left out if that does not "
    "help. Where the optimal welfare is tiny, a learner's trial bids can earn many times that, so "
    "the median game is the safer guide."
)
_LANDING = (
    "Revenue by set, strategy and auction. Low and high bound a 95% interval; min and max are "
    "over the equilibria found. "
    "Inside, settled and cycled are shares of games, and unsteady of runs left out."
)
_USUAL = (pl.col("step") == 1) & (pl.col("length") == 1)


def _landing(name: str, rows: pl.DataFrame) -> list[str]:
    """Say where one set's revenue lands in the range of equilibria, under each strategy."""
    revenue = rows.filter(_USUAL, metric="revenue")
    placed = revenue.drop_nulls(["position", "median_position"])
    if placed.is_empty():
        return []
    mechanism = "wGSP" if "wGSP" in placed["mechanism"] else placed["mechanism"][0]
    positions = [
        f"{row['strategy']} at {row['median_position']:.0%} ({row['position']:.0%})"
        for row in placed.filter(mechanism=mechanism).rows(named=True)
    ]
    text = (
        f"In the set {name}, on a scale from {mechanism}'s least revenue among the equilibria "
        "found (0%) to its greatest (100%), "
        f"the median game (and the mean) lands so: {listing(positions)}."
    )
    moving = revenue.filter(pl.col("unsteady") > 0)
    shares = moving.group_by("strategy", maintain_order=True).agg(pl.max("unsteady")).rows()
    if shares:
        left_out = listing(
            [f"{math.ceil(100 * share)}% under {strategy}" for strategy, share in shares]
        )
        text += f" Runs that had not become steady are left out; in one auction, up to {left_out}."
    return [text]


def _orders(rows: pl.DataFrame) -> list[str]:
    """Say how often learning keeps the order that two auctions have in equilibrium."""
    sentences = []
    rows = rows.filter(_USUAL, pl.col("metric").is_in(["efficiency", "revenue"]))
    for (metric,), cases in rows.group_by("metric", maintain_order=True):
        reversals = cases.filter(order="reversed")
        text = (
            f"There, the order of two auctions in {metric} is that at the median of the "
            f"equilibria found in {len(cases.filter(order='same'))} of {len(cases)} cases, "
            f"unclear in {len(cases.filter(order='unclear'))}, and reversed in {len(reversals)}"
        )
        pairs = reversals.group_by("a", "b", maintain_order=True).agg("strategy").rows()
        if pairs:
            text += ": " + "; ".join(
                f"{a} against {b} under {listing(strategies)}" for a, b, strategies in pairs
            )
        sentences.append(f"{text}.")
    return sentences


def _sensitivity(summary: pl.DataFrame, ranking: pl.DataFrame) -> list[str]:
    """Say how far other step sizes and lengths move the revenue and the orders."""
    sentences = []
    revenue = summary.filter(metric="revenue").drop_nulls("mean")
    keys = ["set", "strategy", "mechanism"]
    beside_usual = revenue.filter(~_USUAL).join(revenue.filter(_USUAL), keys, maintain_order="left")
    for factor, quantity in (("step", "step size"), ("length", "length of the run")):
        varied = beside_usual.filter(pl.col(factor) != 1)
        if varied.is_empty():
            continue
        largest_moves = varied.group_by("strategy", maintain_order=True).agg(
            (pl.col("mean") - pl.col("mean_right")).abs().max()
        )
        moves = listing([f"{move:.3f} under {name}" for name, move in largest_moves.rows()])
        case = ["set", "strategy", "metric", "a", "b"]
        verdicts = ranking.filter(pl.col(factor) != 1).join(ranking.filter(_USUAL), case)
        changed = (verdicts["order"] != verdicts["order_right"]).sum()
        factors = listing([f"{value:g}" for value in varied[factor].unique().sort()])
        sentences.append(
            f"Multiplying the {quantity} by {factors} moves an auction's revenue by up to "
            f"{moves}, and changes the verdict on {changed} of {len(verdicts)} orders."
        )
    return sentences


def section(target: str, evidence: RunEvidence, rounds: dict[str, int]) -> Section:
    """Return the section's findings, method and tables."""
    summary, ranking = (evidence.read(target, name) for name in ("summary", "ranking"))
    if summary.is_empty():
        return Section(_TITLE, [])
    findings = []
    varied = set(summary.filter(~_USUAL)["set"])
    names = summary["set"].unique(maintain_order=True).to_list()
    for name in [name for name in names if name not in varied] or names:
        findings += _landing(name, summary.filter(set=name))
        if len(ranking):
            findings += _orders(ranking.filter(set=name))
    if len(ranking):
        findings += _sensitivity(summary, ranking)
    landing = summary.filter(_USUAL, metric="revenue").select(
        *("set", "strategy", "mechanism", "mean", "low", "high", "min", "max", "position"),
        *("median_position", "inside", "settled", "cycled", "unsteady", "n", "left_out"),
    )
    lengths = ", ".join(f"{count:,} rounds for {name}" for name, count in rounds.items())
    pairs = ranking.drop("rounds").rename({"in_equilibrium": "at_median_equilibrium_found"})
    tables = {_LANDING: landing, "Every pair of auctions": pairs}
    return Section(_TITLE, findings, _METHOD.format(lengths), tables)
