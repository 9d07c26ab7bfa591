"""Claims about the cascade, hybrid and GIM models."""

import numpy as np
import polars as pl
from scipy.special import ndtri

from posauc.runtime.arrays import Floats
from posauc.workflow.analysis.evidence import RESAMPLES, RunEvidence, UntestedError
from posauc.workflow.analysis.measures import (
    AHEAD,
    AUCTIONS,
    CAS,
    GIM,
    HYB,
    UGSP_GAIN,
    UNWEIGHTED,
    Claim,
    Measure,
    lead,
    least,
    mean,
    most,
    over_games,
    over_vcg,
    size,
    swing,
)

_WGSP = ("wGSP",)
_WORST = pl.col("efficiency_min")
_BEST = pl.col("efficiency_max")
_SWING = swing("efficiency", "wGSP")
_FIRST = "wGSP is the most efficient and the most relevant auction"
_LEAD = lead("efficiency and relevance", _WGSP, UNWEIGHTED)
# The paper excepts "BHN-LN", which has no externalities; we read it as HYB-LN.
_CORRELATED = (*CAS, "HYB-UNI", *GIM)


def _correlation(words: str, column: str) -> Measure:
    """Measure a column of the correlation table.

    The sampling error of Spearman's ρ comes from Fisher's transformation, with Fieller's variance.
    """

    def value(evidence: RunEvidence, name: str) -> Floats:
        rows = evidence.rows("top-share", "correlation", distribution=name, mechanism="wGSP")
        observed, count = rows.select(column, "n").row(0)
        if observed is None:
            raise UntestedError(column)
        if column != "rho":
            return np.array([observed])
        errors = ndtri(np.arange(0.5, RESAMPLES) / RESAMPLES) * np.sqrt(1.06 / max(count - 3, 1e-9))
        return np.append(observed, np.tanh(np.arctanh(np.clip(observed, -0.999, 0.999)) + errors))

    return Measure(words, value)


def _beside(model: str, measure: Measure) -> Measure:
    """Subtract from a measure its value under another model with the same prior."""

    def value(run: RunEvidence, name: str) -> Floats:
        prior = name.partition("-")[2]
        return measure.value(run, name) - measure.value(run, f"{model}-{prior}")

    return Measure(f"{measure.words} − that under {model}", value)


_TOP_SHARE = over_games("its mean share", pl.col("top_share"), "mean", "top-share", "VCG")
_OVER_VCG = [over_vcg("median", name) for name in AUCTIONS]

CASCADE = [
    Claim(
        "wGSP is always over 50% efficient",
        over_games("lowest efficiency", _WORST, "min"),
        CAS,
        0.5,
    ),
    Claim(
        "wGSP is almost always over 80% efficient",
        over_games("share of games over 80% at their worst", _WORST > 0.8),
        CAS,
        0.9,
    ),
    Claim(
        "A few games are about 60% efficient at best",
        over_games("lowest efficiency of a best equilibrium", _BEST, "min"),
        CAS,
        0.5,
        0.7,
    ),
    Claim("The best revenue is at least 2.5 times the worst", swing("revenue", "wGSP"), CAS, 2.5),
    Claim(_FIRST, _LEAD, CAS, AHEAD),
    Claim(
        "wGSP's best equilibria are about 95% efficient, or more",
        mean("efficiency", "wGSP", "max"),
        CAS,
        0.94,
    ),
    Claim("Efficiency varies more than under V", _beside("V", _SWING), CAS, AHEAD),
    Claim("wGSP's median revenue is a little above VCG's", _OVER_VCG[2], CAS, 1, 1.2),
    Claim("uGSP and wGSP earn about the same", UGSP_GAIN, CAS[:1], 0.9, 1.1),
    Claim("uGSP earns clearly more than wGSP", UGSP_GAIN, CAS[1:], 1.05),
    Claim("wGSP is less relevant than VCG", lead("relevance", ["VCG"], _WGSP), CAS, AHEAD),
    Claim(
        "cwGSP is more efficient than wGSP",
        lead("efficiency", ["cwGSP"], _WGSP, experiment="cwgsp"),
        CAS,
        AHEAD,
    ),
    Claim(
        "cwGSP earns less than wGSP",
        lead("revenue", _WGSP, ["cwGSP"], experiment="cwgsp"),
        CAS,
        AHEAD,
    ),
]

HYBRID = [
    Claim(
        "A few games are only about 60% efficient",
        over_games("lowest efficiency", _WORST, "min"),
        HYB,
        0.5,
        0.7,
    ),
    Claim(
        "wGSP is often efficient even at its worst",
        over_games("share of games over 99% efficient at worst", _WORST > 0.99),
        HYB,
        0.25,
    ),
    Claim("Efficiency varies less than under cascade", _beside("CAS", _SWING), HYB, high=0),
    Claim(
        "Nearly every game has many equilibria",
        over_games("share of games with 100 or more", pl.col("pure_count") >= 100),
        HYB,
        0.9,
    ),
    Claim(_FIRST, _LEAD, HYB, AHEAD),
    Claim("uGSP earns more than wGSP", lead("revenue", ["uGSP"], _WGSP), HYB, AHEAD),
]

GIM_CLAIMS = [
    Claim(
        "The worst equilibrium is typically about 90% efficient",
        over_games("median over games", _WORST, "median"),
        CAS + GIM,
        0.85,
        0.95,
    ),
    Claim(
        "Efficiency varies about as much as under cascade",
        size(_beside("CAS", _SWING)),
        GIM,
        high=0.05,
    ),
    Claim(
        "The top position matters most under the hybrid model",
        least(
            "its share's lead over cascade and GIM",
            [_beside(model, _TOP_SHARE) for model in ("CAS", "GIM")],
        ),
        HYB,
        AHEAD,
    ),
    Claim(
        "Its share goes with the worst efficiency, at ρ above 0.4",
        _correlation("Spearman's ρ", "rho"),
        _CORRELATED,
        0.4,
    ),
    Claim(
        "That correlation is significant, at p below 0.01",
        _correlation("corrected p", "corrected_p"),
        _CORRELATED,
        high=0.01,
    ),
    Claim(_FIRST, _LEAD, GIM, AHEAD),
    Claim("wGSP is behind VCG", lead("efficiency and relevance", ["VCG"], _WGSP), GIM, AHEAD),
    Claim(
        "No median revenue is far above VCG's",
        most("highest ratio to VCG's", _OVER_VCG),
        GIM,
        high=1.25,
    ),
    Claim(
        "No median revenue is far below VCG's", least("lowest ratio to VCG's", _OVER_VCG), GIM, 0.75
    ),
]

SECTIONS = {"Cascade": CASCADE, "Hybrid": HYBRID, "GIM": GIM_CLAIMS}
