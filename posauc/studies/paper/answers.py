"""The paper's seven questions, answered from a run. Brackets hold 95% intervals."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import SELECTIONS
from posauc.workflow.analysis.evidence import Evidence, NotRunError, interval
from posauc.workflow.analysis.measures import BHN, CAS, EOS, GIM, HYB, V

# An equilibrium counts as efficient from here up, and as poor below the second.
EFFICIENT, POOR = 0.999, 0.8
# Two means that differ by this much differ substantially.
SUBSTANTIAL = 0.05

Names = Sequence[str]
Sentence = Callable[[Evidence], str]


class Question(NamedTuple):
    text: str
    paper: str  # its answer, in our words
    ours: list[Sentence]
    details: list[Sentence]
    figures: list[str]


def _each(names: Names, value: Callable[[str], float], form: str = ".1%") -> str:
    return ", ".join(f"{value(name):{form}} under {name}" for name in names)


def _share(what: str, test: pl.Expr, names: Names) -> Sentence:
    def sentence(evidence: Evidence) -> str:
        def share(name: str) -> str:
            found = evidence.over_games("main", test, "mean", distribution=name, mechanism="wGSP")
            low, high = np.clip(interval(found), 0, 1)
            return f"{found[0]:.0%} of {name} games" + f" ({low:.0%} to {high:.0%})" * bool(
                high > low
            )

        return f"{what} in {' and '.join(map(share, names))}."

    return sentence


def _mean(e: Evidence, name: str, metric: str, mechanism: str, selection: str = "median") -> float:
    return e.mean("main", name, metric, selection, mechanism=mechanism)[0]


def _ranges(metric: str, names: Names) -> Sentence:
    def sentence(e: Evidence) -> str:
        parts = [
            " / ".join(f"{_mean(e, name, metric, 'wGSP', s):.3f}" for s in SELECTIONS)
            + (f" (VCG {_mean(e, name, metric, 'VCG'):.3f})" if metric == "revenue" else "")
            + f" under {name}"
            for name in names
        ]
        return (
            f"wGSP's {metric} at the worst / median / best equilibrium found: {', '.join(parts)}."
        )

    return sentence


def _losses(names: Names) -> Sentence:
    def sentence(e: Evidence) -> str:
        worst, best = (
            _each(names, lambda name, s=s: 1 - _mean(e, name, "efficiency", "wGSP", s))  # type: ignore[misc]
            for s in ("min", "max")
        )
        return (
            f"The best equilibrium found loses, of the optimal welfare, {best}; "
            f"the worst loses {worst}."
        )

    return sentence


def _versus(metric: str, a: str, b: str, names: Names) -> Sentence:
    """By the bootstrap relation between the two."""
    phrases = {
        ("geq", 1): "higher than {}'s, whichever of the equilibria found are played",
        ("leq", 1): "lower than {}'s, whichever of the equilibria found are played",
        ("geq", 0): "higher than {}'s, if both select alike among the equilibria found",
        ("leq", 0): "lower than {}'s, if both select alike among the equilibria found",
        ("within", 0): "within {}'s range, so that the choice among the equilibria found decides",
        (
            "spans",
            0,
        ): "on both sides of {}'s, so that the choice among the equilibria found decides",
        ("none", 0): "neither significantly above nor below {}'s across the selections",
    }

    def sentence(e: Evidence) -> str:
        parts = []
        for name in names:
            wanted = {"distribution": name, "metric": metric, "a": a, "b": b}
            row = e.rows("main", "comparisons", **wanted).row(0, named=True)
            medians = " against ".join(f"{_mean(e, name, metric, m):.3f}" for m in (a, b))
            phrase = phrases[row["relation"], row["robust"]].format(b)
            parts.append(f"Under {name}, {a}'s {metric} is {phrase} (medians: {medians}).")
        return " ".join(parts)

    return sentence


def _like_cascade(metric: str) -> Sentence:
    def sentence(e: Evidence) -> str:
        gaps = [
            abs(
                e.mean("main", gim, metric, s, mechanism="wGSP")
                - e.mean("main", cas, metric, s, mechanism="wGSP")
            )
            for gim, cas in zip(GIM, CAS, strict=True)
            for s in SELECTIONS
        ]
        low, high = interval(widest := np.max(gaps, axis=0))
        verdict = (
            "differs"
            if low >= SUBSTANTIAL
            else "does not differ"
            if high < SUBSTANTIAL
            else "may differ"
        )
        within = f"{low:.3f} to {high:.3f}" if np.isfinite(high) else "from too few games to test"
        return (
            f"{metric.title()} {verdict} substantially, by which we mean {SUBSTANTIAL}: the two "
            f"models' means are up to {widest[0]:.3f} apart ({within})."
        )

    return sentence


def _top_share(e: Evidence) -> str:
    rows = e.rows("top-share", "correlation").drop_nulls("rho").rows(named=True)
    if not rows:
        raise NotRunError("correlation")
    rising = sum(row["rho"] > 0 and row["corrected_p"] < 0.01 for row in rows)
    parts = [f"{r['rho']:.2f} under {r['distribution']} (p = {r['corrected_p']:.1g})" for r in rows]
    return (
        "The worst efficiency rises with the top position's share of the surplus, at a corrected p "
        f"below 0.01, under {rising} of {len(rows)} distributions. "
        f"Spearman's ρ: {', '.join(parts)}."
    )


_FREE = pl.col("envy_free_count").fill_null(0)
_WORST = pl.col("efficiency_min")
_BEST = pl.col("efficiency_max")


def _envy_free(names: Names) -> Sentence:
    return _share("An envy-free pure equilibrium exists", _FREE > 0, names)


def _outnumbered(names: Names) -> Sentence:
    return _share(
        "Pure equilibria with envy outnumber those without", pl.col("pure_count") > 2 * _FREE, names
    )


def _no_efficient(names: Names) -> list[Sentence]:
    what = f"No equilibrium found for wGSP is {EFFICIENT:.1%} efficient"
    return [_share(what, _BEST < EFFICIENT, names), _losses(names)]


QUESTIONS = [
    Question(
        "Under EOS, how often is an equilibrium of wGSP envy-free, and what do the others give?",
        "Most games have no envy-free equilibrium. Most of the others are very efficient, and earn "
        "from far less than VCG to more.",
        [_envy_free(EOS), _ranges("revenue", EOS)],
        [_outnumbered(EOS), _ranges("efficiency", EOS)],
        ["04-equilibrium-counts", "05-wgsp-envy"],
    ),
    Question(
        "The same under V. And does uGSP beat wGSP on revenue, and lose on efficiency?",
        "Envy-free equilibria are rare here too. uGSP earns about 1.2 times as much as wGSP, and "
        "is less efficient.",
        [_envy_free(V), _versus("revenue", "uGSP", "wGSP", V)],
        [
            _versus("efficiency", "uGSP", "wGSP", V),
            _outnumbered(V),
            *(_ranges(m, V) for m in ("efficiency", "revenue")),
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
        "Under BHN, how often does wGSP miss efficiency, and by how much?",
        "Often, and by much: no auction averages more than 69% of the optimal welfare.",
        _no_efficient(BHN),
        [],
        ["12-bhn-efficiency", "13-bhn"],
    ),
    Question(
        "Under BSS, how often does wGSP miss efficiency, and by how much?",
        "Very often, and the loss can be large, though equilibria that create no value are rare.",
        _no_efficient(["BSS"]),
        [],
        ["14-bss-efficiency", "15-bss"],
    ),
    Question(
        "Under cascade, how poor do equilibria get, what does wGSP earn, and does cwGSP help?",
        "Equilibria are nearly always over 80% efficient. The best earn at least 2.5 times what "
        "the worst do. cwGSP is more efficient, and earns less.",
        [
            _share(f"An equilibrium below {POOR:.0%} efficiency is found", _WORST < POOR, CAS),
            _ranges("revenue", CAS),
            _versus("efficiency", "wGSP", "cwGSP", CAS),
        ],
        [
            _share(f"All the equilibria found are below {POOR:.0%}", _BEST < POOR, CAS),
            _versus("revenue", "wGSP", "cwGSP", CAS),
        ],
        ["16-cascade-efficiency", "17-cascade-revenue", "18-cascade", "19-cwgsp"],
    ),
    Question(
        "Under the hybrid model, how much welfare is lost, and how far apart are the equilibria?",
        "Often none is lost, even at worst, but a few games reach only about 60%. Equilibria "
        "differ less than under cascade.",
        [
            _losses(HYB),
            _share(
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
        [_like_cascade("efficiency"), _like_cascade("revenue")],
        [_ranges("efficiency", GIM), _top_share],
        ["23-gim-efficiency", "24-gim-revenue", "25-top-share", "26-gim"],
    ),
]


def answer(sentences: Sequence[Sentence], evidence: Evidence) -> list[str]:
    """The sentences for which the run has data."""
    said = []
    for sentence in sentences:
        try:
            said.append(sentence(evidence))
        except NotRunError:
            continue
    return said
