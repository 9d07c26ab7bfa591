"""Describe a run in sentences. Each compares the same games, and claims only what it has tested."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import METRICS, SELECTIONS, SYMMETRIC
from posauc.runtime.arrays import Floats
from posauc.solvers.result import MIXED_TOLERANCE
from posauc.workflow.analysis.bootstrap import FEWEST_GAMES, paired_p
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.analysis.measures import AHEAD, AUCTIONS
from posauc.workflow.analysis.outcomes import IS_AUCTION, as_range, distinct, selections_in

_LEVEL = 0.025  # on each side of a 95% interval
_MIN, _MEDIAN, _MAX = range(3)


class Paired(NamedTuple):
    """One metric on the markets that every case solved. A case is a mechanism or a swept value."""

    values: Floats  # (market, case, selection)
    means: Floats  # (the run and then each resample, case, selection)

    def is_above(self, high: int, low: int, selection: int = _MEDIAN, tests: int = 1) -> bool:
        """Test whether one case's mean is above another's, as one of several `tests`."""
        differences = self.values[:, high, selection] - self.values[:, low, selection]
        resampled = self.means[1:, high, selection] - self.means[1:, low, selection]
        return paired_p(differences, resampled) <= _LEVEL / tests


def listing(words: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def coverage(covered: Sequence[str], distributions: Sequence[str]) -> str:
    """Say which of the `distributions` a mean covers."""
    if len(distributions) == 1:
        return f"under {distributions[0]}"
    if len(covered) == len(distributions):
        return f"over all the distributions ({len(covered)})"
    missing = listing([name for name in distributions if name not in covered])
    return f"over {len(covered)} of the {len(distributions)} distributions (not {missing})"


def _middle(games: pl.DataFrame) -> str:
    """Name the equilibrium whose means a sentence gives."""
    selection = as_range(selections_in(games))[_MEDIAN]
    if selection == "median":
        return "the median of the equilibria found"
    return f"the {selection.replace('-', ' ')} equilibrium"


def _paired(
    evidence: RunEvidence, games: pl.DataFrame, metric: str, column: str, cases: Sequence[Any]
) -> Paired | None:
    """Pair one distribution's `games` across the `cases` of a column, if a market has all."""
    names = [f"{metric}_{selection}" for selection in as_range(selections_in(games))]
    solved = games.filter(pl.col(column).is_in(cases)).drop_nulls(names)
    common = solved.filter(pl.len().over("instance") == len(cases)).sort("instance")
    if common.is_empty():
        return None
    ends = dict(zip(SELECTIONS, names, strict=True))
    each = [common.filter(pl.col(column) == case).select(**ends).to_numpy() for case in cases]
    values = np.stack(each, axis=1)
    return Paired(values, evidence.resampled(values, games["distribution"][0]))


def _leads(paired: Paired, leader: int, metric: str) -> bool:
    """Test whether an auction is ahead of all others at the least, median and greatest alike."""
    others = [case for case in range(paired.values.shape[1]) if case != leader]
    pairs = [(other, leader) if metric == "envy" else (leader, other) for other in others]
    return all(paired.is_above(*pair, at) for pair in pairs for at in (_MIN, _MEDIAN, _MAX))


def ranking(
    evidence: RunEvidence, metric: str, experiment: str = "main", among: Sequence[str] = AUCTIONS
) -> str | None:
    """Rank the auctions by their means over the distributions, each of which counts once."""
    games = evidence.read(experiment, "outcomes")
    distributions = distinct(games, "distribution")
    parts = {}
    markets = 0
    for name in distributions:
        rows = games.filter(distribution=name)
        paired = _paired(evidence, rows, metric, "mechanism", among)
        if paired and name not in evidence.fitted:
            parts[name] = paired
            markets += rows["instance"].n_unique()
    if not parts:
        return None
    pooled = Paired(
        np.concatenate([part.values for part in parts.values()]),
        np.mean([part.means for part in parts.values()], axis=0),
    )
    scope = f"Means are {coverage(list(parts), distributions)}"
    if len(pooled.values) < markets:
        scope += f", on the {len(pooled.values):,} of {markets:,} markets solved under each auction"

    least, median, greatest = pooled.means[0].T
    medians = listing([f"{mean:.3f} for {name}" for name, mean in zip(among, median, strict=True)])
    if min(len(part.values) for part in parts.values()) < FEWEST_GAMES:
        return (
            f"There are too few games to rank the auctions in {metric}. At {_middle(games)}, "
            f"it is {medians}. {scope}."
        )
    leader, *others = np.argsort(median if metric == "envy" else -median, kind="stable")
    if not _leads(pooled, leader, metric):
        if "median" not in selections_in(games):
            return (
                f"No auction clearly leads in {metric}. At {_middle(games)}, it is {medians}. "
                f"{scope}."
            )
        widest = int(np.argmax(greatest - least))
        return (
            f"No auction clearly leads in {metric} at the least, median and greatest of the "
            f"equilibria found alike. The medians are {medians}, while {among[widest]}'s range is "
            f"{least[widest]:.3f} to {greatest[widest]:.3f}. {scope}."
        )
    leading = sum(_leads(part, leader, metric) for part in parts.values())
    if leading < len(parts):
        scope += f"; taken one by one, {leading} of the {len(parts)} distributions show that lead"
    rest = listing([f"{among[other]}'s {median[other]:.3f}" for other in others])
    return (
        f"{among[leader]} has the {'lowest' if metric == 'envy' else 'highest'} {metric}: "
        f"{median[leader]:.3f} at {_middle(games)}, against {rest}. {scope}."
    )


def rankings(
    evidence: RunEvidence,
    experiment: str = "main",
    among: Sequence[str] = AUCTIONS,
    metrics: Sequence[str] = METRICS,
) -> list[str]:
    if len(among) < 2:
        return []
    return list(filter(None, (ranking(evidence, metric, experiment, among) for metric in metrics)))


def _course(paired: Paired, points: Sequence[Any]) -> str:
    """Describe a metric along a sweep: its ends, and any point between that lies beyond both."""
    means = paired.means[0, :, _MEDIAN]
    last = len(points) - 1
    ends = f"{means[0]:.3f} to {means[last]:.3f}"
    turns, unclear = [], []
    for sign, verb, extreme in ((1, "peaks", "highest"), (-1, "dips", "lowest")):
        inner = int(np.argmax(sign * means))
        if min(sign * (means[inner] - means[[0, last]])) <= AHEAD:
            continue
        place = f"at {points[inner]} ({means[inner]:.3f})"
        pairs = [(inner, end) if sign > 0 else (end, inner) for end in (0, last)]
        # The point was picked from all the inner ones, so each of those counts as a test.
        if all(paired.is_above(*pair, tests=last - 1) for pair in pairs):
            turns.append(f"{verb} {place}")
        else:
            unclear.append(f"{extreme} {place}")
    if turns:
        course = f"{listing(turns)} on its way from {ends}"
    elif paired.is_above(last, 0):
        course = f"{'ends higher' if unclear else 'rises'} ({ends})"
    elif paired.is_above(0, last):
        course = f"{'ends lower' if unclear else 'falls'} ({ends})"
    else:
        course = f"does not clearly change ({ends})"
    return f"{course}, and may be {listing(unclear)}" if unclear else course


def _sweep(evidence: RunEvidence, swept: str, games: pl.DataFrame) -> list[str]:
    """Give a sentence for each distribution, on wGSP if it is there."""
    sentences = []
    for (name,), rows in games.group_by("distribution", maintain_order=True):
        mechanism = "wGSP" if "wGSP" in rows["mechanism"] else rows["mechanism"][0]
        played = rows.filter(mechanism=mechanism)
        values = played[swept].unique(maintain_order=True)
        points = (values.sort() if values.dtype.is_numeric() else values).to_list()
        revenue, efficiency = (
            _paired(evidence, played, metric, swept, points) for metric in ("revenue", "efficiency")
        )
        along = swept.replace("_", " ")
        markets = played["instance"].n_unique()
        if not (revenue and efficiency):
            sentences.append(
                f"Under {name}, no market has a known median for {mechanism} at every value of "
                f"{along}, so there is nothing to compare."
            )
            continue
        scope = f"Both are at {_middle(games)}"
        if len(revenue.values) < markets:
            scope += f", on the {len(revenue.values):,} of {markets:,} markets solved throughout"
        if len(revenue.values) < FEWEST_GAMES:
            scope += "; there are too few games to show a change"
        sentences.append(
            f"Under {name}, as {along} goes from {points[0]} to {points[-1]}, {mechanism}'s "
            f"revenue {_course(revenue, points)}; its efficiency {_course(efficiency, points)}. "
            f"{scope}."
        )
    return sentences


def limits(evidence: RunEvidence, experiment: str) -> list[str]:
    """Say in how many games the equilibria are approximate, or hold only under the cap on bids."""
    games = evidence.read(experiment, "outcomes").filter(IS_AUCTION)
    sentences = _symmetric_limits(games)
    if "max_regret" not in games:
        return sentences
    regrets = games["max_regret"].filter(games["max_regret"] > MIXED_TOLERANCE).to_list()
    if regrets:
        sentences.append(
            f"In {len(regrets):,} of {len(games):,} games an equilibrium is approximate, with a "
            f"regret of up to {max(regrets):.2g} of a bidder's largest payoff."
        )
    if "cap_binds" in games and games["cap_binds"].any():
        sentences.append(
            f"The cap on bids binds in {games['cap_binds'].sum():,} of {len(games):,} games, whose "
            "ranges hold only under that cap; max_bid raises it."
        )
    return sentences


def _symmetric_limits(games: pl.DataFrame) -> list[str]:
    """Count the games in which a symmetric selection is undefined, or is no equilibrium."""
    sentences = []
    for selection in (name for name in SYMMETRIC if name in selections_in(games)):
        holds = games[f"is_equilibrium_{selection}"]
        name = f"The {selection.replace('-', ' ')} equilibrium"
        if holds.null_count():
            sentences.append(
                f"{name} is undefined in {holds.null_count():,} of {len(holds):,} games. It needs "
                "a second-price auction, separable clicks and one value for each bidder."
            )
        if not holds.all():
            sentences.append(
                f"{name} is only the formula's outcome in {(~holds).sum():,} of {len(holds):,} "
                "games, where the reserve is a different score for each bidder."
            )
    return sentences


def of_experiment(evidence: RunEvidence, experiment: str, swept: Sequence[str]) -> list[str]:
    """Rank an experiment's auctions, or describe its sweep if it has just one."""
    games = evidence.read(experiment, "outcomes").filter(IS_AUCTION)
    if "median" not in selections_in(games):  # First-price auctions have no symmetric equilibria.
        games = games.drop_nulls(f"revenue_{selections_in(games)[0]}")
    if swept:
        return _sweep(evidence, swept[0], games) if len(swept) == 1 else []
    everywhere = (
        pl.col("distribution").n_unique().over("mechanism") == pl.col("distribution").n_unique()
    )
    among = distinct(games.filter(everywhere), "mechanism")
    return rankings(evidence, experiment, among, ("efficiency", "revenue"))
