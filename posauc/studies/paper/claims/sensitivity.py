"""Claims of the five sensitivity studies. Each experiment is named after what it sweeps."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from posauc.metrics.names import METRICS, PAPER_POINT, SELECTIONS
from posauc.workflow.analysis.measures import (
    AHEAD,
    AUCTIONS,
    MEDIAN,
    Claim,
    Measure,
    gap,
    lead,
    least,
    mean,
    most,
    ratio,
    size,
    swing,
)

_BOTH = ("V-LN", "CAS-LN")
_GSP = ("uGSP", "wGSP")
_ALLOCATION = ("efficiency", "relevance")
_ROUNDINGS = ("down", "nearest", "up", "up-plus-one")


def _changes(
    swept: str,
    pairs: Iterable[tuple[Any, Any]],
    metrics: Sequence[str],
    mechanisms: Sequence[str],
    selections: Sequence[str] = SELECTIONS,
    compare: Callable[[Measure, Measure], Measure] = gap,
) -> list[Measure]:
    """Compare each mean at the second value of a pair with that at the first."""
    return [
        compare(
            *(mean(metric, name, selection, swept, **{swept: value}) for value in reversed(pair))
        )
        for pair, metric, name, selection in itertools.product(
            pairs, metrics, mechanisms, selections
        )
    ]


def _largest(words: str, changes: Iterable[Measure]) -> Measure:
    return most(words, [size(change) for change in changes])


def _same_ranking(swept: str, values: Iterable[int]) -> Measure:
    """Measure by how much every pair of auctions keeps its order from the paper's size."""

    def margin(pair: tuple[str, str], metric: str, selection: str, value: int) -> Measure:
        at_paper, at_value = (
            lead(metric, pair[:1], pair[1:], [selection], swept, **{swept: point})
            for point in (PAPER_POINT[swept], value)
        )
        return Measure(
            "", lambda run, name: np.sign(at_paper.value(run, name)[0]) * at_value.value(run, name)
        )

    cases = itertools.product(itertools.combinations(AUCTIONS, 2), METRICS[:3], SELECTIONS, values)
    margins = [margin(*case) for case in cases]
    return least("least margin of any pair's order in efficiency, revenue or relevance", margins)


def _rounding(metrics: Sequence[str], pairs: Iterable[tuple[str, str]]) -> list[Measure]:
    return _changes("rounding", pairs, metrics, ["wGSP"], SELECTIONS, ratio)


_FINE = [(25, 40), (30, 40), (35, 40)]
_TIES = [("random", "lexicographic")]
_RULE_PAIRS = list(itertools.permutations(_ROUNDINGS, 2))
_EXTREME_RULES = [
    most("", _changes("rounding", _RULE_PAIRS, ["revenue"], ["wGSP"], [selection], ratio))
    for selection in SELECTIONS
]
_SLOTS_FALL = {
    name: _changes("slots", [(1, 5)], ["revenue"], [name], MEDIAN, ratio)[0]
    for name in (*AUCTIONS, "VCG")
}

INCREMENTS = [
    Claim(
        "The ranking is steady above 10 increments",
        _same_ranking("increments", range(15, 41, 5)),
        _BOTH,
        AHEAD,
    ),
    Claim(
        "GSP's figures are steady above 20 increments",
        _largest(
            "largest change from 25, 30 or 35 to 40",
            _changes("increments", _FINE, METRICS[:3], _GSP),
        ),
        _BOTH,
        high=0.05,
    ),
    Claim(
        "GFP's figures keep changing",
        _largest(
            "largest change from 15 to 40",
            _changes("increments", [(15, 40)], METRICS[:3], ["GFP"]),
        ),
        _BOTH,
        0.05,
    ),
    Claim(
        "Efficiency and relevance rise sharply with the increments",
        least(
            "least rise from 5 to 40",
            _changes("increments", [(5, 40)], _ALLOCATION, AUCTIONS),
        ),
        ["BHN-UNI"],
        0.1,
    ),
    Claim(
        "Median and best revenue stay fairly flat",
        _largest(
            "largest change for GSP from 10 to 40",
            _changes("increments", [(10, 40)], ["revenue"], _GSP, SELECTIONS[1:]),
        ),
        ["BHN-UNI"],
        high=0.05,
    ),
    Claim(
        "The worst revenue falls with the increments",
        most(
            "highest change for GSP from 5 to 40",
            _changes("increments", [(5, 40)], ["revenue"], _GSP, ["min"]),
        ),
        ["BHN-UNI"],
        high=0,
    ),
    Claim(
        "The worst envy rises with the increments",
        least(
            "least rise for GSP from 5 to 40",
            _changes("increments", [(5, 40)], ["envy"], _GSP, ["max"]),
        ),
        ["BHN-UNI"],
        AHEAD,
    ),
]

TIES = [
    Claim(
        "The tie rule makes almost no difference",
        _largest("largest change", _changes("ties", _TIES, METRICS, AUCTIONS)),
        ["EOS-LN"],
        high=0.02,
    ),
    Claim(
        "Lexicographic ties lower efficiency, revenue and relevance",
        most("highest change", _changes("ties", _TIES, METRICS[:3], AUCTIONS)),
        ["BSS"],
        high=0,
    ),
    Claim(
        "Lexicographic ties raise envy",
        least("least change", _changes("ties", _TIES, ["envy"], AUCTIONS)),
        ["BSS"],
        AHEAD,
    ),
]

ROUNDING = [
    Claim(
        "Rules that round higher earn more",
        least(
            "least ratio of wGSP's revenue to that of the next lower rule",
            _rounding(["revenue"], itertools.pairwise(_ROUNDINGS)),
        ),
        _BOTH,
        1,
    ),
    Claim(
        "The best rule earns at least 10% more than the worst",
        least("least ratio over the selections", _EXTREME_RULES),
        _BOTH,
        1.1,
    ),
    Claim(
        "The best rule earns at most 25% more than the worst",
        most("greatest ratio over the selections", _EXTREME_RULES),
        _BOTH,
        high=1.25,
    ),
    Claim(
        "Rules that round higher have less envy",
        most(
            "highest change of wGSP's envy from down to up-plus-one",
            _changes("rounding", [("down", "up-plus-one")], ["envy"], ["wGSP"]),
        ),
        _BOTH[:1],
        high=0,
    ),
    Claim(
        "Efficiency and relevance differ by at most 2.5%",
        most(
            "greatest ratio between two rules",
            _rounding(_ALLOCATION, _RULE_PAIRS),
        ),
        _BOTH,
        high=1.025,
    ),
]

BIDDERS = [
    Claim(
        "The ranking is the same for 2 to 10 bidders",
        _same_ranking("bidders", range(2, 11)),
        _BOTH,
        AHEAD,
    ),
    Claim(
        "More bidders lower efficiency and relevance",
        most(
            "highest change from 2 to 10",
            _changes("bidders", [(2, 10)], _ALLOCATION, AUCTIONS),
        ),
        _BOTH,
        high=0,
    ),
    Claim(
        "More bidders raise the seller's share",
        least(
            "least rise from 2 to 10",
            _changes("bidders", [(2, 10)], ["revenue"], [*AUCTIONS, "VCG"]),
        ),
        _BOTH,
        AHEAD,
    ),
]

SLOTS = [
    Claim(
        "With one slot, efficiency hardly varies",
        most(
            "highest greatest ÷ least efficiency",
            [swing("efficiency", name, "slots", slots=1) for name in AUCTIONS],
        ),
        _BOTH,
        high=1.02,
    ),
    Claim(
        "A second slot narrows GSP's range of revenues",
        ratio(
            swing("revenue", "wGSP", "slots", slots=1),
            Measure("that with two", swing("revenue", "wGSP", "slots", slots=2).value),
        ),
        _BOTH,
        1,
    ),
    Claim(
        "The ranking is the same for 2 to 5 slots",
        _same_ranking("slots", range(2, 6)),
        _BOTH,
        AHEAD,
    ),
    Claim(
        "More slots lower the seller's share",
        most(
            "highest ratio of revenue at 5 slots to that at 1",
            _changes("slots", [(1, 5)], ["revenue"], [*AUCTIONS, "VCG"], compare=ratio),
        ),
        _BOTH,
        high=1,
    ),
    Claim(
        "It falls more slowly for GSP than for GFP and VCG",
        least(
            "GSP's least lead in that ratio of median revenues",
            [gap(_SLOTS_FALL[a], _SLOTS_FALL[b]) for a in _GSP for b in ("GFP", "VCG")],
        ),
        _BOTH,
        AHEAD,
    ),
]

SECTIONS = {
    "Increments": INCREMENTS,
    "Ties": TIES,
    "Rounding": ROUNDING,
    "Bidders": BIDDERS,
    "Slots": SLOTS,
}
