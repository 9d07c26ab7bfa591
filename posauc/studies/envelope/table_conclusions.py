"""Test the paper's conclusions over all equilibria, and over those found.

In each game, the least value over all equilibria lies between the envelope's lower end and the
least value found. The greatest lies between the greatest found and the envelope's upper end. Each
test compares means over the same markets, at the bounds that are least favourable to it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import BENCHMARKS, METRICS, USUAL_BENCHMARKS
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import paired_p, resampled_means
from posauc.workflow.analysis.comparisons import LEVELS, metric_bounds
from posauc.workflow.analysis.evidence import POOLED
from posauc.workflow.analysis.measures import EOS, HYB, UNWEIGHTED, V

EVERY, FOUND, NEITHER, SAME = "every equilibrium", "only those found", "not shown", "same auction"
# A game has a lower and an upper bound on five values. The last two are over all equilibria.
_MIN, _MEDIAN, _MAX, _WORST, _BEST = range(5)
_LOWER, _UPPER = range(2)
_OVER_FOUND = {_WORST: _MIN, _BEST: _MAX}


class Conclusion(NamedTuple):
    """A conclusion says that `high`'s mean is above `factor` times `low`'s.

    With `ends`, it is about that end of each one's range. Without, it ranks the two mechanisms.
    """

    text: str
    metric: str
    high: str
    low: str
    ends: tuple[int, int] | None = None
    factor: float = 1
    on: Sequence[str] = ()  # The distributions, if the paper says it of only some.


def _conclusions() -> list[Conclusion]:
    """List the conclusions. As in the claims, "about twice" is read as over 1.5 times."""
    listed = []
    for metric, adjective in (("efficiency", "efficient"), ("relevance", "relevant")):
        pairs = [("wGSP", name) for name in UNWEIGHTED] + [
            (name, "wGSP") for name in USUAL_BENCHMARKS
        ]
        listed += [Conclusion(f"{a} is more {adjective} than {b}", metric, a, b) for a, b in pairs]
        text = f"wGSP's {metric} varies by under 10%"
        listed.append(Conclusion(text, metric, "wGSP", "wGSP", (_WORST, _BEST), 1 / 1.1))
    listed.append(Conclusion("uGSP earns more than wGSP", "revenue", "uGSP", "wGSP", on=V + HYB))
    spread = (_BEST, _WORST)
    for name in ("uGSP", "wGSP"):
        text = f"{name}'s best revenue is over 1.5 times its worst"
        listed.append(Conclusion(text, "revenue", name, name, spread, 1.5))
    for other, on in (("GFP", ()), ("uGSP", ()), ("VCG", EOS + V)):
        text = f"wGSP's best revenue is above {other}'s worst"
        listed.append(Conclusion(text, "revenue", "wGSP", other, spread, on=on))
        text = f"wGSP's worst revenue is below {other}'s best"
        listed.append(Conclusion(text, "revenue", other, "wGSP", spread, on=on))
    return listed


class _Sample(NamedTuple):
    """Bounds by (metric, mechanism), as arrays by (game or resample, lower or upper, value)."""

    games: dict[tuple[str, str], Floats]
    means: dict[tuple[str, str], Floats]


def _bounds(games: pl.DataFrame, metric: str) -> Floats:
    """Return one mechanism's bounds. A game without an envelope has the bounds 0 and 1."""
    lower, upper = metric_bounds(games, metric)
    least, most = lower[:, _MIN], upper[:, _MAX]
    if games["mechanism"][0] not in BENCHMARKS:
        least = games[f"{metric}_envelope_min"].fill_null(0).to_numpy()
        most = np.maximum(most, games[f"{metric}_envelope_max"].fill_null(1).to_numpy())
    lower = np.column_stack((lower, least, lower[:, _MAX]))
    upper = np.column_stack((upper, upper[:, _MIN], most))
    return np.stack((lower, upper), axis=1)


def _sample(outcomes: pl.DataFrame, rng: np.random.Generator) -> _Sample:
    """Bound one distribution's games, and resample its markets alike for all mechanisms."""
    games = {
        (metric, mechanism): _bounds(rows.sort("instance"), metric)
        for (mechanism,), rows in outcomes.group_by("mechanism", maintain_order=True)
        for metric in METRICS[:3]
    }
    stacked = np.stack(list(games.values()), axis=1)
    means = resampled_means(stacked.reshape(len(stacked), -1), rng).reshape(-1, *stacked.shape[1:])
    return _Sample(games, dict(zip(games, means.swapaxes(0, 1), strict=True)))


def _ignores_weights(sample: _Sample) -> bool:
    """Say whether uGSP and wGSP have the same envelope in every game, as under equal qualities.

    What was found can differ even then, since each auction has its own random starts.
    """
    unweighted, weighted = (
        sample.games["revenue", name][:, (_LOWER, _UPPER), (_WORST, _BEST)]
        for name in ("uGSP", "wGSP")
    )
    has_envelopes = (weighted != (0, 1)).any()
    return bool(has_envelopes and np.allclose(unweighted, weighted, atol=1e-4))


def _tested(conclusion: Conclusion, samples: list[_Sample], tests: int) -> dict[str, Any]:
    """Judge a conclusion on the mean over `samples`, each of which counts once."""
    high, low = ((conclusion.metric, name) for name in (conclusion.high, conclusion.low))

    def lead(a: tuple[str, str], i: int, b: tuple[str, str], j: int) -> tuple[float, float]:
        """Return the mean lead of a's value i over b's value j, and its p value."""

        def gaps(bounds: dict[tuple[str, str], Floats]) -> Floats:
            return bounds[a][:, _LOWER, i] - conclusion.factor * bounds[b][:, _UPPER, j]

        games = [gaps(sample.games) for sample in samples]
        resampled = np.mean([gaps(sample.means) for sample in samples], axis=0)
        margin = float(np.mean([part.mean() for part in games]))
        return margin, paired_p(np.concatenate(games), resampled)

    high_end, low_end = conclusion.ends or (_WORST, _BEST)
    margin, p_every = lead(high, high_end, low, low_end)
    p_all_found = lead(high, _OVER_FOUND[high_end], low, _OVER_FOUND[low_end])[1]
    p_values = {"every": p_every, "found": p_all_found}
    if not conclusion.ends:
        p_values |= {
            "found": max(lead(high, at, low, at)[1] for at in (_MIN, _MEDIAN, _MAX)),
            "worst_case": lead(high, _WORST, low, _WORST)[1],
            "best_case": lead(high, _BEST, low, _BEST)[1],
            "reversible": lead(low, _BEST, high, _WORST)[1],
        }
    shown = {name: p <= LEVELS[1] / tests for name, p in p_values.items()}
    holds = EVERY if shown["every"] else FOUND if shown["found"] else NEITHER
    is_gsp_ranking = not conclusion.ends and {conclusion.high, conclusion.low} == {"uGSP", "wGSP"}
    if is_gsp_ranking and all(map(_ignores_weights, samples)):
        holds = SAME
    row = {"holds_for": holds, "margin": margin, "tests": tests}
    row["n"] = sum(len(sample.games[high]) for sample in samples)
    return row | shown | {f"p_{name}": p for name, p in p_values.items()}


def table(outcomes: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Return a row for each conclusion, pooled and by distribution, each of which is a family."""
    defined = outcomes.filter(pl.col("welfare") > 0)
    samples = {
        name: _sample(games, stream(seed, "conclusions", name))
        for (name,), games in defined.group_by("distribution", maintain_order=True)
    }
    mechanisms = set(defined["mechanism"])
    rows = []
    for label, names in [(POOLED, list(samples)), *((name, [name]) for name in samples)]:
        family = {}
        for conclusion in _conclusions():
            covered = [samples[name] for name in names if name in (conclusion.on or names)]
            if covered and {conclusion.high, conclusion.low} <= mechanisms:
                family[conclusion] = covered
        for conclusion, covered in family.items():
            row = {"conclusion": conclusion.text, "metric": conclusion.metric}
            row |= {"kind": "range" if conclusion.ends else "ranking", "distribution": label}
            rows.append(row | _tested(conclusion, covered, len(family)))
    cases = ("worst_case", "best_case", "reversible")
    schema: dict[str, Any] = dict.fromkeys(("conclusion", "metric", "kind", "distribution"), str)
    schema |= {"holds_for": str, **dict.fromkeys(cases, bool), "margin": float}
    schema |= {f"p_{name}": float for name in ("every", "found", *cases)}
    return pl.DataFrame(rows, schema | {"tests": int, "n": int})
