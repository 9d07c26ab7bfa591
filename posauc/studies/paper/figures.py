"""The paper's experiments, with their figures. Plain data, so that planning is quick."""

from posauc.plots.captions import WHISKERS
from posauc.workflow.planning.studies import Figure, overview

# What each of the paper's experiments sweeps. One that sweeps something else gets an overview.
SWEEPS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("main", "envy-free", "wgfp", "wgfp-small", "cwgsp", "top-share"), ()),
    **{name: (name,) for name in ("increments", "ties", "rounding", "bidders", "slots")},
}
_BOXES = (
    "Boxes hold the middle half of the games, at the least, median and greatest equilibrium found."
)
_USUAL = ["GFP", "uGSP", "wGSP", "VCG", "dVCG"]


def _of(*models: str) -> list[str]:
    return [
        m if m == "BSS" else f"{m}-{p}" for m in models for p in ("UNI", "LN")[: 1 + (m != "BSS")]
    ]


def _bars(*models: str) -> Figure:
    caption = f"Mechanisms under {' and '.join(models)}. {WHISKERS}"
    return Figure("main", "bars", caption, {"distributions": _of(*models), "mechanisms": _USUAL})


def _cdf(metric: str, model: str) -> Figure:
    options = {"distributions": _of(model), "mechanisms": ["wGSP"], "metric": metric}
    caption = f"The distribution of wGSP's {metric} under {model}, over the equilibria found."
    return Figure("main", "cdf", caption, options)


def _boxes(metric: str, models: list[str], *mechanisms: str) -> Figure:
    caption = f"The {metric} of {' and '.join(mechanisms)} under {' and '.join(models)}. {_BOXES}"
    options = {"distributions": _of(*models), "mechanisms": mechanisms, "metric": metric}
    return Figure("main", "boxes", caption, options)


def _pair(experiment: str, caption: str) -> Figure:
    return Figure(
        experiment, "bars", f"{caption} {WHISKERS}", {"metrics": ["efficiency", "revenue"]}
    )


FIGURES = {
    "01-gfp-graph": Figure(
        "main", "diagram", "A weighted GFP as an action graph.", {"mechanism": "wGFP"}, ()
    ),
    "02-gsp-graph": Figure(
        "main",
        "diagram",
        "wGSP adds a price node to each score; one is shown.",
        {"mechanism": "wGSP"},
        (),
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
    "11-wgfp-small": _pair("wgfp-small", "wGFP over the mixed equilibria found in small games."),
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
    "27-increments": overview("increments", ["increments"]),
    "28-ties": overview("ties", ["ties"]),
    "29-rounding": Figure(
        "rounding",
        "bars",
        f"wGSP under each rule for rounding prices. {WHISKERS}",
        {"swept": ["rounding"], "mechanisms": ["wGSP"]},
    ),
    "30-bidders": overview("bidders", ["bidders"]),
    "31-slots": overview("slots", ["slots"]),
    "replication": Figure(
        "main",
        "replication",
        "Each published mean against this run's.",
        {},
        ("../replication.csv",),
    ),
}
