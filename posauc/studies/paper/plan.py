"""Add the paper's tables, figures and claims to the experiments that still have its shape."""

import os
from typing import Any

from posauc.plots.captions import WHISKERS
from posauc.workflow.config.schema import defaults
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import Figure, Study, Target, overview

# What each of the paper's experiments sweeps. One that sweeps something else gets an overview.
SWEEPS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("main", "envy-free", "wgfp", "wgfp-small", "cwgsp", "top-share"), ()),
    **{name: (name,) for name in ("increments", "ties", "rounding", "bidders", "slots")},
}
_SECTION = "posauc.studies.paper.section"
_REPLICATION = ("../replication.csv", "../replication_verdicts.csv", "../replication_score.csv")
_TABLES = {
    "main": (*_REPLICATION, "selection_bias.csv"),
    "envy-free": ("envy_free.csv",),
    "wgfp": ("spread.csv",),
    "wgfp-small": ("spread.csv",),
    "top-share": ("correlation.csv",),
}
_COMPARED = ["GFP", "uGSP", "wGSP", "VCG", "dVCG"]
_TOTALS = ["efficiency", "revenue"]


def _distributions(*models: str) -> list[str]:
    if models == ("BSS",):
        return ["BSS"]
    return [f"{model}-{prior}" for model in models for prior in ("UNI", "LN")]


def _bars(experiment: str, caption: str, **options: Any) -> Figure:
    return Figure(experiment, "means", f"{caption} {WHISKERS}", {"plot": "bars", **options})


def _model_bars(*models: str) -> Figure:
    caption = f"Mechanisms under {' and '.join(models)}."
    return _bars("main", caption, distributions=_distributions(*models), mechanisms=_COMPARED)


def _plot(plot: str, experiment: str, caption: str, **options: Any) -> Figure:
    return Figure(experiment, "paper", caption, {"plot": plot, **options})


def _cdf(metric: str, model: str) -> Figure:
    caption = f"The distribution of wGSP's {metric} under {model}, over the equilibria found."
    return _plot(
        "cdf",
        "main",
        caption,
        distributions=_distributions(model),
        mechanisms=["wGSP"],
        metric=metric,
    )


def _boxes(metric: str, models: list[str], *mechanisms: str) -> Figure:
    caption = (
        f"The {metric} of {' and '.join(mechanisms)} under {' and '.join(models)}. Boxes hold the "
        "middle half of the games, at the least, median and greatest equilibrium found."
    )
    return _plot(
        "boxes",
        "main",
        caption,
        distributions=_distributions(*models),
        mechanisms=mechanisms,
        metric=metric,
    )


def _diagram(mechanism: str, caption: str) -> Figure:
    return Figure("main", "diagram", caption, {"mechanism": mechanism}, ())


# Each name starts with the figure's number in the paper.
FIGURES = {
    "01-gfp-graph": _diagram("wGFP", "A weighted GFP as an action graph."),
    "02-gsp-graph": _diagram("wGSP", "wGSP adds a price node to each score; one is shown."),
    "03-main-comparison": _bars(
        "main",
        "Means over the distributions; envy is over those without externalities.",
        mechanisms=_COMPARED,
        pooled=True,
    ),
    "04-equilibrium-counts": _plot(
        "counts", "envy-free", "How many pure equilibria wGSP has, and how many are envy-free."
    ),
    "05-wgsp-envy": _boxes("envy", ["EOS", "V"], "wGSP"),
    "06-wgsp-efficiency": _boxes("efficiency", ["EOS", "V"], "wGSP"),
    "07-wgsp-revenue": _boxes("revenue", ["EOS", "V"], "wGSP", "VCG"),
    "08-ugsp-wgsp-revenue": _boxes("revenue", ["V"], "uGSP", "wGSP"),
    "09-ugsp-wgsp-efficiency": _boxes("efficiency", ["V"], "uGSP", "wGSP"),
    "10-eos-v": _model_bars("EOS", "V"),
    "11-wgfp": _bars("wgfp", "wGFP against wGSP.", metrics=_TOTALS),
    "11-wgfp-small": _bars(
        "wgfp-small", "wGFP over the mixed equilibria found in small games.", metrics=_TOTALS
    ),
    "12-bhn-efficiency": _cdf("efficiency", "BHN"),
    "13-bhn": _model_bars("BHN"),
    "14-bss-efficiency": _cdf("efficiency", "BSS"),
    "15-bss": _model_bars("BSS"),
    "16-cascade-efficiency": _cdf("efficiency", "CAS"),
    "17-cascade-revenue": _cdf("revenue", "CAS"),
    "18-cascade": _model_bars("CAS"),
    "19-cwgsp": _bars("cwgsp", "cwGSP against wGSP.", metrics=_TOTALS),
    "20-hybrid-revenue": _cdf("revenue", "HYB"),
    "21-hybrid-efficiency": _cdf("efficiency", "HYB"),
    "22-hybrid": _model_bars("HYB"),
    "23-gim-efficiency": _cdf("efficiency", "GIM"),
    "24-gim-revenue": _cdf("revenue", "GIM"),
    "25-top-share": _plot(
        "scatter", "top-share", "wGSP's efficiency against the top position's share of the welfare."
    ),
    "26-gim": _model_bars("GIM"),
    "27-increments": overview("increments", ["increments"]),
    "28-ties": overview("ties", ["ties"]),
    "29-rounding": _bars(
        "rounding",
        "wGSP under each rule for rounding prices.",
        swept=["rounding"],
        mechanisms=["wGSP"],
    ),
    "30-bidders": overview("bidders", ["bidders"]),
    "31-slots": overview("slots", ["slots"]),
    "replication": _plot("replication", "main", "Each published mean against this run's.")._replace(
        tables=_REPLICATION[:1]
    ),
}


class Paper(Study):
    """`papers` lists the experiments that have the shape of the paper's of that name.

    Such an experiment sweeps the same, keeps the unit and the benchmarks, and has at least one of
    the paper's distributions. Any other is a user's own, and is not set beside the paper.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._without_search = {
            name: experiment
            for name, experiment in self.config.experiments.items()
            if not experiment.choose
        }
        self.papers = [
            name
            for name, experiment in self._without_search.items()
            if experiment.swept == SWEEPS.get(name)
            and experiment.entry.get("unit") != "money"
            and {"VCG", "dVCG"} == set(experiment.benchmarks)
            and defaults()["distributions"].keys() & experiment.distributions
        ]
        self._targets: dict[str, Target] = {}

    def _has_data(self, figure: Figure) -> bool:
        return any(
            cell.distribution in figure.options.get("distributions", [cell.distribution])
            and cell.rules.mechanism in figure.options.get("mechanisms", [cell.rules.mechanism])
            for cell in self._without_search[figure.experiment].cells
        )

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        changed = {}
        for name in self.papers:
            plain = so_far[name]
            figures = {
                key: figure
                for key, figure in FIGURES.items()
                if figure.experiment == name and self._has_data(figure)
            }
            tables = plain.tables + _TABLES.get(name, ())
            changed[name] = Target(
                tables, figures, _SECTION, plain.options | {"papers": self.papers}
            )
        real_size = self._without_search.get("real-size")
        if real_size and set(real_size.swept) <= {"bidders"}:
            plain = so_far["real-size"]
            changed["real-size"] = plain._replace(
                section=_SECTION, options=plain.options | {"papers": []}
            )
        self._targets = changed
        return changed

    def report_tables(self) -> list[str]:
        has_claims = set(self.config.entries["run"]) & set(self.papers)
        return [self.plan.path("claims.csv")] if has_claims else []

    def replication(self, wildcards: Wildcards) -> Settings:
        """Return the settings of the stage that sets main beside the paper's appendix."""
        return {"fitted": self.config.fitted, "seed": self.config.seed}

    def claims(self, wildcards: Wildcards) -> Settings:
        """Return the settings of the stage that tests the claims, on the default run."""
        names = [name for name in self.config.entries["run"] if name in self.papers]
        return {"experiments": names, "fitted": list(self.config.fitted), "seed": self.config.seed}

    def claim_tables(self, wildcards: Wildcards) -> list[str]:
        return [
            self.plan.path(os.path.normpath(f"{name}/{table}"))
            for name in self.claims(wildcards)["experiments"]
            for table in self._targets[name].tables
        ]


STUDY = Paper
