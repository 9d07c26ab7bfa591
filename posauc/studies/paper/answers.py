"""Answer the paper's seven questions from a run.

An answer is a list of sentences. Each is a function of the run, with its other arguments bound.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import SELECTIONS
from posauc.runtime.words import plural
from posauc.workflow.analysis.evidence import NotRunError, RunEvidence, interval
from posauc.workflow.analysis.measures import BHN, CAS, EOS, GIM, HYB, V, mean

EFFICIENT = 0.999  # An equilibrium counts as efficient from here up.
POOR = 0.8  # It counts as poor below this.
SUBSTANTIAL = 0.05  # Two means that differ by this much differ substantially.

_ENVY_FREE = pl.col("envy_free_count").fill_null(0)
_WORST = pl.col("efficiency_min")
_BEST = pl.col("efficiency_max")
# The words for each (relation, robust) of comparisons.csv.
_RELATIONS = {
    ("geq", 1): "higher than {}'s, whichever of the equilibria found are played",
    ("leq", 1): "lower than {}'s, whichever of the equilibria found are played",
    ("geq", 0): "higher than {}'s, at the least, median and greatest equilibrium found alike",
    ("leq", 0): "lower than {}'s, at the least, median and greatest equilibrium found alike",
    ("within", 0): "within {}'s range, so that the choice among the equilibria found decides",
    ("spans", 0): "on both sides of {}'s, so that the choice among the equilibria found decides",
    ("none", 0): "neither significantly above nor below {}'s across the selections",
}

Names = Sequence[str]
Sentence = Callable[[RunEvidence], str]


class Question(NamedTuple):
    text: str
    paper: str  # The paper's answer, in our words.
    ours: list[Sentence]
    details: list[Sentence]
    figures: list[str]


def _mean(
    run: RunEvidence, name: str, metric: str, mechanism: str, selection: str = "median"
) -> float:
    return run.mean("main", name, metric, selection, mechanism=mechanism)[0]


def _share(statement: str, test: pl.Expr, names: Names, run: RunEvidence) -> str:
    """Say in what share of wGSP's games the `test` holds, with a 95% interval."""
    parts = []
    for name in names:
        share = run.over_games("main", test, "mean", distribution=name, mechanism="wGSP")
        low, high = np.clip(interval(share), 0, 1)
        parts.append(f"{share[0]:.0%} of {name} games")
        if high > low:
            parts[-1] += f" ({low:.0%} to {high:.0%})"
    return f"{statement} in {' and '.join(parts)}."


def _ranges(metric: str, names: Names, run: RunEvidence) -> str:
    """Give wGSP's means at the three selections, and beside its revenue that of VCG."""
    parts = []
    for name in names:
        means = " / ".join(f"{_mean(run, name, metric, 'wGSP', at):.3f}" for at in SELECTIONS)
        if metric == "revenue":
            means += f" (VCG {_mean(run, name, metric, 'VCG'):.3f})"
        parts.append(f"{means} under {name}")
    return f"At the worst / median / best equilibrium found, wGSP's {metric} is {', '.join(parts)}."


def _losses(names: Names, run: RunEvidence) -> str:
    """Say how much of the optimal welfare wGSP loses at its best and at its worst."""
    worst, best = (
        ", ".join(
            f"{1 - _mean(run, name, 'efficiency', 'wGSP', at):.1%} under {name}" for name in names
        )
        for at in ("min", "max")
    )
    return (
        f"The share of the optimal welfare lost by the best equilibrium found is {best}. "
        f"The worst loses {worst}."
    )


def _versus(metric: str, a: str, b: str, names: Names, run: RunEvidence) -> str:
    """Give the relation that the paired tests found between two mechanisms."""
    parts = []
    for name in names:
        row = run.rows("main", "comparisons", distribution=name, metric=metric, a=a, b=b)
        relation = _RELATIONS[row.select("relation", "robust").row(0)].format(b)
        medians = f"{_mean(run, name, metric, a):.3f} against {_mean(run, name, metric, b):.3f}"
        parts.append(f"Under {name}, {a}'s {metric} is {relation} (medians: {medians}).")
    return " ".join(parts)


def _like_cascade(metric: str, run: RunEvidence) -> str:
    """Say whether wGSP's means under GIM differ substantially from those under cascade."""
    gaps = [
        abs(measure.value(run, gim) - measure.value(run, cascade))
        for measure in (mean(metric, "wGSP", selection) for selection in SELECTIONS)
        for gim, cascade in zip(GIM, CAS, strict=True)
    ]
    widest = np.max(gaps, axis=0)
    low, high = interval(widest)
    verdict = "may differ"
    if low >= SUBSTANTIAL:
        verdict = "differs"
    elif high < SUBSTANTIAL:
        verdict = "does not differ"
    within = f"{low:.3f} to {high:.3f}" if np.isfinite(high) else "from too few games to test"
    return (
        f"{metric.title()} {verdict} substantially, by which we mean {SUBSTANTIAL}: the two "
        f"models' means are up to {widest[0]:.3f} apart ({within})."
    )


def _top_share(run: RunEvidence) -> str:
    """Say whether the worst efficiency rises with the top position's share of the welfare."""
    tests = run.rows("top-share", "correlation").select("distribution", "rho", "corrected_p")
    rows = tests.drop_nulls().rows()
    if not rows:
        raise NotRunError("correlation")
    rising = sum(rho > 0 and p < 0.01 for _, rho, p in rows)
    parts = [f"{rho:.2f} under {name} (p = {p:.1g})" for name, rho, p in rows]
    return (
        "The worst efficiency rises with the top position's share of the welfare, at a corrected p "
        f"below 0.01, under {rising} of {len(rows)} distributions. "
        f"Spearman's ρ is {', '.join(parts)}."
    )


_envy_free = partial(_share, "An envy-free pure equilibrium exists", _ENVY_FREE > 0)
_outnumbered = partial(
    _share,
    "Pure equilibria with envy outnumber those without",
    pl.col("pure_count") > 2 * _ENVY_FREE,
)
_inefficient = partial(
    _share, f"No equilibrium found for wGSP is {EFFICIENT:.1%} efficient", _BEST < EFFICIENT
)

QUESTIONS = [
    Question(
        "Under EOS, how often is an equilibrium of wGSP envy-free, and what do the others give?",
        "Most games have no envy-free equilibrium. Most of the other equilibria are very "
        "efficient, and earn from far less than VCG to more.",
        [partial(_envy_free, EOS), partial(_ranges, "revenue", EOS)],
        [partial(_outnumbered, EOS), partial(_ranges, "efficiency", EOS)],
        ["04-equilibrium-counts", "05-wgsp-envy"],
    ),
    Question(
        "Is it the same under V? And does uGSP beat wGSP on revenue, and lose on efficiency?",
        "Envy-free equilibria are rare here too. uGSP earns about 1.2 times as much as wGSP, and "
        "is less efficient.",
        [partial(_envy_free, V), partial(_versus, "revenue", "uGSP", "wGSP", V)],
        [
            partial(_versus, "efficiency", "uGSP", "wGSP", V),
            partial(_outnumbered, V),
            partial(_ranges, "efficiency", V),
            partial(_ranges, "revenue", V),
        ],
        [
            "06-wgsp-efficiency",
            "07-wgsp-revenue",
            "08-ugsp-wgsp-revenue",
            "09-ugsp-wgsp-efficiency",
            "10-eos-v",
        ],
    ),
    Question(
        "Under BHN, how often is wGSP inefficient, and by how much?",
        "Often, and by much: no auction averages more than 69% of the optimal welfare.",
        [partial(_inefficient, BHN), partial(_losses, BHN)],
        [],
        ["12-bhn-efficiency", "13-bhn"],
    ),
    Question(
        "Under BSS, how often is wGSP inefficient, and by how much?",
        "Very often, and the loss can be large, though equilibria that create no value are rare.",
        [partial(_inefficient, ["BSS"]), partial(_losses, ["BSS"])],
        [],
        ["14-bss-efficiency", "15-bss"],
    ),
    Question(
        "Under cascade, how poor do equilibria get, what does wGSP earn, and does cwGSP help?",
        "Equilibria are nearly always over 80% efficient. The best earn at least 2.5 times what "
        "the worst do. cwGSP is more efficient, and earns less.",
        [
            partial(
                _share, f"An equilibrium below {POOR:.0%} efficiency is found", _WORST < POOR, CAS
            ),
            partial(_ranges, "revenue", CAS),
            partial(_versus, "efficiency", "wGSP", "cwGSP", CAS),
        ],
        [
            partial(_share, f"All the equilibria found are below {POOR:.0%}", _BEST < POOR, CAS),
            partial(_versus, "revenue", "wGSP", "cwGSP", CAS),
        ],
        ["16-cascade-efficiency", "17-cascade-revenue", "18-cascade", "19-cwgsp"],
    ),
    Question(
        "Under the hybrid model, how much welfare is lost, and how far apart are the equilibria?",
        "Often none is lost, even at worst, but a few games reach only about 60%. Equilibria "
        "differ less than under cascade.",
        [
            partial(_losses, HYB),
            partial(
                _share,
                f"The best and the worst found are within {SUBSTANTIAL} in efficiency",
                _BEST - _WORST < SUBSTANTIAL,
                HYB,
            ),
        ],
        [],
        ["21-hybrid-efficiency", "20-hybrid-revenue", "22-hybrid"],
    ),
    Question(
        "Does wGSP do differently under GIM than under cascade?",
        "Not by much. Under both, the worst equilibrium is typically about 90% efficient, and more "
        "so where the top slot holds more of the value.",
        [partial(_like_cascade, "efficiency"), partial(_like_cascade, "revenue")],
        [partial(_ranges, "efficiency", GIM), _top_share],
        ["23-gim-efficiency", "24-gim-revenue", "25-top-share", "26-gim"],
    ),
]


def answer(sentences: Sequence[Sentence], evidence: RunEvidence) -> list[str]:
    """Return the sentences for which the run has data. The means in each cover the same games."""
    texts = []
    for sentence in sentences:
        with suppress(NotRunError):
            text, left_out = evidence.on_same_games(sentence)
            if left_out:
                text += (
                    f" These means leave out {plural(left_out, 'market')} with an unsolved game."
                )
            texts.append(text)
    return texts
