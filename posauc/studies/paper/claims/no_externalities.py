"""Claims of the main comparison, and about the models without externalities."""

import polars as pl

from posauc.studies.paper.table_spread import STEADY, relative_gap
from posauc.workflow.analysis.evidence import POOLED
from posauc.workflow.analysis.measures import (
    AHEAD,
    AUCTIONS,
    BHN,
    EOS,
    MEDIAN,
    UGSP_GAIN,
    UNWEIGHTED,
    Claim,
    Measure,
    V,
    gap,
    lead,
    least,
    mean,
    most,
    over_games,
    over_vcg,
    ratio,
    swing,
    under,
)

_ALL = (POOLED,)
_BSS = ("BSS",)
_WGSP = ("wGSP",)
_VCG = ("VCG", "dVCG")
_GSP_SWINGS = [swing("revenue", name) for name in ("uGSP", "wGSP")]
_FREE = pl.col("envy_free_count").fill_null(0)
_PURE = pl.col("pure_count")
_SEVERAL = _PURE + pl.col("mixed_count") > 1
_GAPS = {metric: relative_gap(metric) for metric in ("revenue", "efficiency")}


def _widest(metric: str, experiment: str) -> Measure:
    """Measure wGFP's widest gap between equilibria. A game with only one is no test of it."""
    words = "widest gap in a game with several equilibria"
    gaps = pl.when(_SEVERAL).then(_GAPS[metric])
    return over_games(words, gaps, "max", experiment, "wGFP")


def _highest(metric: str) -> Measure:
    means = [mean(metric, name, "max") for name in AUCTIONS]
    return most(f"highest mean {metric} of an auction", means)


MAIN = [
    Claim("wGSP is the most efficient auction", lead("efficiency", _WGSP, UNWEIGHTED), _ALL, AHEAD),
    Claim("wGSP is the most relevant auction", lead("relevance", _WGSP, UNWEIGHTED), _ALL, AHEAD),
    Claim("wGSP's efficiency varies by under 10%", swing("efficiency", "wGSP"), _ALL, high=1.1),
    Claim("wGSP's relevance varies by under 10%", swing("relevance", "wGSP"), _ALL, high=1.1),
    Claim(
        "wGSP ranks below VCG and dVCG",
        lead("efficiency and relevance", _VCG, _WGSP),
        _ALL,
        AHEAD,
    ),
    Claim("wGSP has the least envy", lead("envy", UNWEIGHTED, _WGSP), _ALL, AHEAD),
    Claim(
        "The auctions' median revenues are similar",
        ratio(
            most("highest median revenue", [mean("revenue", name) for name in AUCTIONS]),
            least("lowest", [mean("revenue", name) for name in AUCTIONS]),
        ),
        _ALL,
        high=1.25,
    ),
    *(
        Claim("GSP's best revenue is about twice its worst", measure, _ALL, 1.5, 2.5)
        for measure in _GSP_SWINGS
    ),
]

BASIC = [
    Claim(
        "Most games have no envy-free equilibrium",
        over_games("share of games with one", _FREE > 0, "mean", "envy-free"),
        EOS + V,
        high=0.5,
    ),
    Claim(
        "Most games have hundreds of pure equilibria, or more",
        over_games("median count", _PURE, "median", "envy-free"),
        EOS + V,
        100,
    ),
    Claim(
        "Envy-free equilibria are rarer than others by orders of magnitude",
        over_games(
            "their median share, where they exist",
            pl.when(_FREE > 0).then(_FREE / _PURE),
            "median",
            "envy-free",
        ),
        EOS + V,
        high=0.01,
    ),
    Claim("The least envy is very near 0", mean("envy", "wGSP", "min"), EOS + V, high=0.01),
    Claim("Most equilibria are very efficient", mean("efficiency", "wGSP"), EOS + V, 0.99),
    Claim("wGSP's best revenue is above VCG's", over_vcg("max"), EOS + V, 1),
    Claim("wGSP's worst revenue is far below VCG's", over_vcg("min"), EOS + V, high=0.8),
    Claim("wGSP's median revenue is a little below VCG's", over_vcg("median"), EOS, 0.8, 1),
    Claim("wGSP's median revenue is about VCG's", over_vcg("median"), V, 0.9, 1.1),
    Claim("uGSP earns more than wGSP", lead("revenue", ["uGSP"], _WGSP), V, AHEAD),
    Claim("uGSP earns about 1.2 times as much as wGSP", UGSP_GAIN, V, 1.1, 1.3),
    *(
        Claim("Good equilibria earn about twice as much as bad ones, or more", measure, V, 1.8)
        for measure in _GSP_SWINGS
    ),
    Claim(
        "uGSP gains more with log-normal values",
        gap(UGSP_GAIN, under("V-UNI", UGSP_GAIN)),
        ["V-LN"],
        AHEAD,
    ),
    Claim("uGSP's welfare varies about 1.2-fold, or more", swing("efficiency", "uGSP"), V, 1.15),
    Claim("wGSP's welfare varies about 1.04-fold", swing("efficiency", "wGSP"), V, 1.02, 1.06),
    Claim("wGSP is the most efficient auction", lead("efficiency", _WGSP, UNWEIGHTED), V, AHEAD),
    Claim(
        "GSP is more efficient than GFP at its median and best",
        lead("efficiency", _WGSP, ["GFP"], ["median", "max"]),
        EOS,
        AHEAD,
    ),
    Claim(
        "GFP is more efficient than GSP at its worst",
        lead("efficiency", ["GFP"], _WGSP, ["min"]),
        EOS,
        AHEAD,
    ),
    Claim("wGSP is the most relevant auction", lead("relevance", _WGSP, UNWEIGHTED), V, AHEAD),
    Claim(
        "wGSP is about as relevant as VCG",
        ratio(mean("relevance", "wGSP"), mean("relevance", "VCG")),
        V,
        0.95,
        1.05,
    ),
    Claim("Unweighted auctions have more envy", lead("envy", UNWEIGHTED, _WGSP), V, AHEAD),
]

WGFP = [
    Claim(
        "98.5% of small games have one equilibrium",
        over_games("their share", ~_SEVERAL, "mean", "wgfp-small", "wGFP"),
        V,
        0.95,
    ),
    Claim(
        "A small game's revenues lie within 4%",
        _widest("revenue", "wgfp-small"),
        V,
        high=0.04,
    ),
    Claim(
        "A small game's welfares lie within 1%",
        _widest("efficiency", "wgfp-small"),
        V,
        high=0.01,
    ),
    Claim(
        "In 97% of games, revenue and welfare vary by under 0.1%",
        over_games(
            "their share, over the equilibria found",
            pl.max_horizontal(*_GAPS.values()) < STEADY,
            "mean",
            "wgfp",
            "wGFP",
        ),
        V,
        0.94,
    ),
    Claim(
        "Welfare never varies by more than 0.3%",
        _widest("efficiency", "wgfp"),
        V,
        high=0.003,
    ),
    Claim(
        "Revenue never varies by more than 3.5%",
        _widest("revenue", "wgfp"),
        V,
        high=0.035,
    ),
    Claim(
        "wGFP's worst efficiency is no better than wGSP's",
        lead("efficiency", ["wGFP"], _WGSP, ["min"], "wgfp"),
        V,
        high=0.005,
    ),
    Claim(
        "wGFP's worst revenue is about wGSP's median",
        ratio(mean("revenue", "wGFP", "min", "wgfp"), mean("revenue", "wGSP", "median", "wgfp")),
        V,
        0.85,
        1.15,
    ),
]

BHN_CLAIMS = [
    Claim("No auction is more than 69% efficient", _highest("efficiency"), BHN, high=0.69),
    Claim("dVCG is 91.6% efficient", mean("efficiency", "dVCG"), BHN[:1], 0.886, 0.946),
    Claim("dVCG is 90.5% efficient", mean("efficiency", "dVCG"), BHN[1:], 0.875, 0.935),
    Claim(
        "wGSP's worst efficiency is above GFP's best",
        gap(mean("efficiency", "wGSP", "min"), mean("efficiency", "GFP", "max")),
        BHN,
        AHEAD,
    ),
    Claim(
        "uGSP's best efficiency is a little above wGSP's",
        lead("efficiency", ["uGSP"], _WGSP, ["max"]),
        BHN[:1],
        0,
        0.03,
    ),
    Claim("No auction takes more than 30% of the surplus", _highest("revenue"), BHN, high=0.3),
    Claim("Every auction earns more than VCG", lead("revenue", AUCTIONS, ["VCG"]), BHN, AHEAD),
    Claim("uGSP does not earn far more than wGSP", UGSP_GAIN, BHN[1:], high=1.1),
    Claim("Every auction is less relevant than VCG", lead("relevance", _VCG, AUCTIONS), BHN, AHEAD),
    Claim(
        "wGSP is the most relevant auction",
        lead("relevance", _WGSP, UNWEIGHTED),
        BHN,
        AHEAD,
    ),
    Claim("wGSP has the least envy", lead("envy", UNWEIGHTED, _WGSP), BHN, AHEAD),
]

BSS_CLAIMS = [
    Claim(
        "Zero efficiency is rare",
        over_games("share of games with such an equilibrium", pl.col("efficiency_min") <= 0),
        _BSS,
        high=0.1,
    ),
    Claim(
        "The best equilibrium never has zero efficiency",
        over_games("share of games where it has", pl.col("efficiency_max") <= 0),
        _BSS,
        high=0,
    ),
    Claim(
        "uGSP is more efficient than GFP",
        lead("efficiency", ["uGSP"], ["GFP"]),
        _BSS,
        AHEAD,
    ),
    Claim("uGSP is less efficient than dVCG", lead("efficiency", ["dVCG"], ["uGSP"]), _BSS, AHEAD),
    Claim(
        "Median revenues are below VCG's", lead("revenue", ["VCG"], UNWEIGHTED, MEDIAN), _BSS, AHEAD
    ),
    Claim("uGSP's best revenue is a little above VCG's", over_vcg("max", "uGSP"), _BSS, 1, 1.2),
    Claim(
        "Both auctions are more relevant than VCG",
        lead("relevance", UNWEIGHTED, ["VCG"]),
        _BSS,
        AHEAD,
    ),
    Claim("GSP has more envy than GFP", lead("envy", ["uGSP"], ["GFP"]), _BSS, AHEAD),
]

SECTIONS = {
    "Main comparison": MAIN,
    "EOS and V": BASIC,
    "Weighted GFP": WGFP,
    "BHN": BHN_CLAIMS,
    "BHN-LN-steep, which was fitted to the first of these": [
        claim._replace(on=["BHN-LN-steep"]) for claim in BHN_CLAIMS if BHN[1] in claim.on
    ],
    "BSS": BSS_CLAIMS,
}
