"""Which figures and extra tables each experiment has. Plain data, so that planning is quick."""

from collections.abc import Collection
from typing import Any, NamedTuple

from posauc.plots.captions import WHISKERS

# What each of the paper's experiments sweeps. One that sweeps something else gets an overview.
PAPER_SWEEPS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("main", "envy-free", "wgfp", "wgfp-small", "cwgsp", "top-share"), ()),
    **{name: (name,) for name in ("increments", "ties", "rounding", "bidders", "slots")},
}
# Tables are modules of posauc.study.analysis or posauc.study.paper.
STUDIES = {
    "main": ("selection_bias",),
    "envy-free": ("envy_free",),
    "wgfp": ("spread",),
    "wgfp-small": ("spread",),
    "top-share": ("correlation",),
}
TABLES = ("summary", "comparisons", "solvers", *sorted({t for ts in STUDIES.values() for t in ts}))

_BANDS = "Lines show the median equilibrium, and bands run from the least to the greatest."
_BOXES = "Boxes hold the middle half of the games."
_USUAL = ["GFP", "uGSP", "wGSP", "VCG", "dVCG"]


class Figure(NamedTuple):
    """`kind` is a module of posauc.study.report.figures, and `options` are its arguments."""

    experiment: str
    kind: str
    caption: str
    options: dict[str, Any]


def _of(*models: str) -> list[str]:
    return [
        m if m == "BSS" else f"{m}-{p}" for m in models for p in ("UNI", "LN")[: 1 + (m != "BSS")]
    ]


def _bars(*models: str) -> Figure:
    caption = f"Mechanisms under {' and '.join(models)}. {WHISKERS}"
    return Figure("main", "bars", caption, {"distributions": _of(*models), "mechanisms": _USUAL})


def _cdf(metric: str, model: str) -> Figure:
    options = {"distributions": _of(model), "mechanisms": ["wGSP"], "metric": metric}
    return Figure("main", "cdf", f"The distribution of wGSP's {metric} under {model}.", options)


def _boxes(metric: str, models: list[str], *mechanisms: str) -> Figure:
    caption = f"The {metric} of {' and '.join(mechanisms)} under {' and '.join(models)}. {_BOXES}"
    options = {"distributions": _of(*models), "mechanisms": mechanisms, "metric": metric}
    return Figure("main", "boxes", caption, options)


def _pair(experiment: str, caption: str) -> Figure:
    return Figure(
        experiment, "bars", f"{caption} {WHISKERS}", {"metrics": ["efficiency", "revenue"]}
    )


def _overview(experiment: str, swept: Collection[str]) -> Figure:
    title = f"Mechanisms by {' and '.join(swept) or 'distribution'}.".replace("_", " ")
    if len(swept) == 1 and not {"ties", "rounding", "reserve_kind"} & set(swept):
        return Figure(experiment, "sweep", f"{title} {_BANDS}", {"swept": list(swept)})
    return Figure(experiment, "bars", f"{title} {WHISKERS}", {"swept": list(swept)})


_PAPER = {
    "01-gfp-graph": Figure(
        "main", "diagram", "A weighted GFP as an action graph.", {"mechanism": "wGFP"}
    ),
    "02-gsp-graph": Figure(
        "main",
        "diagram",
        "wGSP adds a price node to each score; one is shown.",
        {"mechanism": "wGSP"},
    ),
    "03-main-comparison": Figure(
        "main",
        "bars",
        f"Means over the distributions; envy is over those without externalities. {WHISKERS}",
        {"mechanisms": _USUAL, "pooled": True},
    ),
    "04-equilibrium-counts": Figure(
        "envy-free", "counts", "How many pure equilibria wGSP has, and how many without envy.", {}
    ),
    "05-wgsp-envy": _boxes("envy", ["EOS", "V"], "wGSP"),
    "06-wgsp-efficiency": _boxes("efficiency", ["EOS", "V"], "wGSP"),
    "07-wgsp-revenue": _boxes("revenue", ["EOS", "V"], "wGSP", "VCG"),
    "08-ugsp-wgsp-revenue": _boxes("revenue", ["V"], "uGSP", "wGSP"),
    "09-ugsp-wgsp-efficiency": _boxes("efficiency", ["V"], "uGSP", "wGSP"),
    "10-eos-v": _bars("EOS", "V"),
    "11-wgfp": _pair("wgfp", "wGFP against wGSP."),
    "11-wgfp-small": _pair("wgfp-small", "wGFP over all its mixed equilibria, in small games."),
    "12-bhn-efficiency": _cdf("efficiency", "BHN"),
    "13-bhn": _bars("BHN"),
    "14-bss-efficiency": _cdf("efficiency", "BSS"),
    "15-bss": _bars("BSS"),
    "16-cascade-efficiency": _cdf("efficiency", "CAS"),
    "17-cascade-revenue": _cdf("revenue", "CAS"),
    "18-cascade": _bars("CAS"),
    "19-cwgsp": _pair("cwgsp", "cwGSP against wGSP."),
    "20-hybrid-revenue": _cdf("revenue", "HYB"),
    "21-hybrid-efficiency": _cdf("efficiency", "HYB"),
    "22-hybrid": _bars("HYB"),
    "23-gim-efficiency": _cdf("efficiency", "GIM"),
    "24-gim-revenue": _cdf("revenue", "GIM"),
    "25-top-share": Figure(
        "top-share",
        "scatter",
        "The top position's share of the surplus against wGSP's efficiency.",
        {},
    ),
    "26-gim": _bars("GIM"),
    "27-increments": _overview("increments", ["increments"]),
    "28-ties": _overview("ties", ["ties"]),
    "29-rounding": Figure(
        "rounding",
        "bars",
        f"wGSP under each rule for rounding prices. {WHISKERS}",
        {"swept": ["rounding"], "mechanisms": ["wGSP"]},
    ),
    "30-bidders": _overview("bidders", ["bidders"]),
    "31-slots": _overview("slots", ["slots"]),
    "replication": Figure("main", "replication", "Each published mean against this run's.", {}),
}


def learning_figures() -> dict[str, Figure]:
    marks = (
        "Dots show where bidders end up, and bars run from the least to the greatest equilibrium."
    )
    captions = {
        "strategies": "Each strategy at its defaults.",
        "sensitivity": "Other step sizes and lengths.",
    }
    return {
        f"dynamics-{name}": Figure(
            "dynamics", "learning", f"{words} {marks}", {"varied": name == "sensitivity"}
        )
        for name, words in captions.items()
    }


def figures_of(
    experiment: str, pairs: Collection[tuple[str, str]], swept: tuple[str, ...], is_search: bool
) -> dict[str, Figure]:
    """The figures for which the experiment's (distribution, mechanism) `pairs` give data."""
    if is_search:
        caption = "Each point is a design. Rings mark the chosen ones."
        return {f"{experiment}-search": Figure(experiment, "design", caption, {})}
    if swept != PAPER_SWEEPS.get(experiment):
        return {f"{experiment}-overview": _overview(experiment, swept)}
    return {
        name: figure
        for name, figure in _PAPER.items()
        if figure.experiment == experiment
        and any(
            distribution in figure.options.get("distributions", [distribution])
            and mechanism in figure.options.get("mechanisms", [mechanism])
            for distribution, mechanism in pairs
        )
    }


EXTENSION_FIGURES = {
    "autobidders": Figure(
        "autobidders",
        "extension",
        "Pacing equilibria, as shares of the best liquid welfare. Bands are 95% intervals.",
        {},
    ),
    "private-values": Figure(
        "private-values",
        "extension",
        "Dots are means with private values, and bars run from the least to the greatest "
        "equilibrium when values are known.",
        {},
    ),
}
