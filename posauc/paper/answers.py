"""The paper's seven questions, answered from a run. Each verdict word comes from a number."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl

from posauc.metrics.names import SELECTIONS
from posauc.paper.claims.evidence import POOLED, Evidence, NotRunError
from posauc.paper.claims.measures import AUCTIONS, BHN, CAS, EOS, GIM, HYB, V

# An equilibrium counts as efficient from here up, and as poor below the second.
EFFICIENT, POOR = 0.999, 0.8
# Two means that differ by this much differ substantially.
SUBSTANTIAL = 0.05

Names = Sequence[str]
Sentence = Callable[[Evidence], str]


class Question(NamedTuple):
    text: str
    sentences: list[Sentence]
    figures: list[str]


def _how_many(share: float) -> str:
    words = {1.0: "all", 0.95: "almost all", 0.6: "most", 0.4: "about half of the", 0.1: "some"}
    return next((w for floor, w in words.items() if share >= floor), "few" if share else "no")


def _each(names: Names, value: Callable[[str], float], form: str = ".1%") -> str:
    return ", ".join(f"{value(name):{form}} under {name}" for name in names)


def _share(what: str, test: pl.Expr, names: Names) -> Sentence:
    def sentence(evidence: Evidence) -> str:
        def share(name: str) -> float:
            wanted = {"distribution": name, "mechanism": "wGSP"}
            return evidence.figure("main", "outcomes", test.mean(), **wanted)

        parts = [f"in {_how_many(share(n))} {n} games ({share(n):.1%})" for n in names]
        return f"{what} {' and '.join(parts)}."

    return sentence


def _mean(e: Evidence, name: str, metric: str, mechanism: str, selection: str = "median") -> float:
    return e.mean("main", name, metric=metric, mechanism=mechanism, selection=selection)


def _ranges(metric: str, names: Names) -> Sentence:
    def sentence(e: Evidence) -> str:
        parts = [
            " / ".join(f"{_mean(e, name, metric, 'wGSP', s):.3f}" for s in SELECTIONS)
            + (f" (VCG {_mean(e, name, metric, 'VCG'):.3f})" if metric == "revenue" else "")
            + f" under {name}"
            for name in names
        ]
        return f"wGSP's {metric} at worst / median / best: {', '.join(parts)}."

    return sentence


def _losses(names: Names) -> Sentence:
    def sentence(e: Evidence) -> str:
        worst, best = (
            _each(names, lambda name, s=s: 1 - _mean(e, name, "efficiency", "wGSP", s))  # type: ignore[misc]
            for s in ("min", "max")
        )
        return (
            f"The best equilibrium loses, of the optimal welfare, {best}; the worst loses {worst}."
        )

    return sentence


def _versus(metric: str, a: str, b: str, names: Names) -> Sentence:
    """By the bootstrap relation between the two."""
    phrases = {
        ("geq", 1): "higher than {}'s, whichever equilibria are played",
        ("leq", 1): "lower than {}'s, whichever equilibria are played",
        ("geq", 0): "higher than {}'s, if both select equilibria alike",
        ("leq", 0): "lower than {}'s, if both select equilibria alike",
        ("within", 0): "within {}'s range, so that the choice of equilibrium decides",
        ("spans", 0): "on both sides of {}'s, so that the choice of equilibrium decides",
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
        widest = max(
            abs(_mean(e, gim, metric, "wGSP", s) - _mean(e, cascade, metric, "wGSP", s))
            for gim, cascade in zip(GIM, CAS, strict=True)
            for s in SELECTIONS
        )
        verdict = "differs" if widest >= SUBSTANTIAL else "does not differ"
        return (
            f"{metric.title()} {verdict} substantially: the two models' means are up to "
            f"{widest:.3f} apart, where we call {SUBSTANTIAL} substantial."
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


def _envy_free(names: Names) -> list[Sentence]:
    free, pure = pl.col("envy_free_count").fill_null(0), pl.col("pure_count")
    return [
        _share("An envy-free equilibrium exists", free > 0, names),
        _share("Pure equilibria with envy outnumber those without", pure > 2 * free, names),
        _ranges("efficiency", names),
        _ranges("revenue", names),
    ]


def _no_efficient(names: Names) -> list[Sentence]:
    what = f"wGSP lacks an equilibrium that is {EFFICIENT:.1%} efficient"
    return [_share(what, pl.col("efficiency_max") < EFFICIENT, names), _losses(names)]


QUESTIONS = [
    Question(
        "Under EOS, how often is an equilibrium of wGSP envy-free, and what do the others give?",
        _envy_free(EOS),
        ["04-equilibrium-counts", "05-wgsp-envy"],
    ),
    Question(
        "The same under V. And does uGSP beat wGSP on revenue, and lose on efficiency?",
        [*_envy_free(V), *(_versus(m, "uGSP", "wGSP", V) for m in ("revenue", "efficiency"))],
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
        _no_efficient(BHN),
        ["12-bhn-efficiency", "13-bhn"],
    ),
    Question(
        "Under BSS, how often does wGSP miss efficiency, and by how much?",
        _no_efficient(["BSS"]),
        ["14-bss-efficiency", "15-bss"],
    ),
    Question(
        "Under cascade, how poor do equilibria get, what does wGSP earn, and does cwGSP help?",
        [
            _share(
                f"An equilibrium below {POOR:.0%} efficiency exists",
                pl.col("efficiency_min") < POOR,
                CAS,
            ),
            _share("Such equilibria are the only ones", pl.col("efficiency_max") < POOR, CAS),
            _ranges("revenue", CAS),
            *(_versus(metric, "wGSP", "cwGSP", CAS) for metric in ("efficiency", "revenue")),
        ],
        ["16-cascade-efficiency", "17-cascade-revenue", "18-cascade", "19-cwgsp"],
    ),
    Question(
        "Under the hybrid model, how much welfare is lost, and how far apart are the equilibria?",
        [
            _share(
                f"The best and the worst equilibrium are within {SUBSTANTIAL} in efficiency",
                pl.col("efficiency_max") - pl.col("efficiency_min") < SUBSTANTIAL,
                HYB,
            ),
            _losses(HYB),
        ],
        ["21-hybrid-efficiency", "20-hybrid-revenue", "22-hybrid"],
    ),
    Question(
        "Does wGSP do differently under GIM than under cascade?",
        [
            _like_cascade("efficiency"),
            _like_cascade("revenue"),
            _ranges("efficiency", GIM),
            _top_share,
        ],
        ["23-gim-efficiency", "24-gim-revenue", "25-top-share", "26-gim"],
    ),
]


def _ranking(metric: str) -> Sentence:
    def sentence(e: Evidence) -> str:
        medians = {name: _mean(e, POOLED, metric, name) for name in AUCTIONS}
        first, *others = sorted(medians, key=medians.__getitem__, reverse=metric != "envy")
        low, high = (_mean(e, POOLED, metric, first, s) for s in ("min", "max"))
        rest = " and ".join(f"{name} {medians[name]:.3f}" for name in others)
        return (
            f"{first} has the {'lowest' if metric == 'envy' else 'highest'} {metric}: "
            f"{medians[first]:.3f} at the median equilibrium, against {rest}. "
            f"Its own equilibria run from {low:.3f} to {high:.3f}."
        )

    return sentence


HEADLINE = [_ranking(metric) for metric in ("efficiency", "revenue", "relevance", "envy")]


def answer(sentences: Sequence[Sentence], evidence: Evidence) -> list[str]:
    """The sentences for which the run has data."""
    said = []
    for sentence in sentences:
        try:
            said.append(sentence(evidence))
        except NotRunError:
            continue
    return said
