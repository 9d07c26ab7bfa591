"""Where do learners end up? Each set of games is `like` an experiment, and shares them."""

from posauc.extensions.learning.study.variants import SET_KEYS, variants
from posauc.runtime.errors import check_choice
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import Figure, Study, Target

_MARKS = "Dots show where bidders end up, and bars span the equilibria found."
_CAPTIONS = {
    "strategies": "Each strategy at its defaults.",
    "sensitivity": "Other step sizes and lengths.",
}


class Dynamics(Study):
    key = "dynamics"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.sets: dict[str, Experiment] = {}
        for name, own in self.entry.get("sets", {}).items():
            with self.unless_shipped("sets", name):
                check_choice("experiment", like := own.get("like", "main"), self.config.experiments)
                entry = self.config.entries["experiments"][like] | own
                kept = {key: item for key, item in entry.items() if key not in SET_KEYS}
                self.sets[name] = self.config.experiment(name, kept)
        plan.played += self.sets.values()

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        figures = {
            f"dynamics-{name}": Figure(
                self.key,
                "learning",
                f"{words} {_MARKS}",
                {"varied": name == "sensitivity"},
                ("summary.csv",),
            )
            for name, words in _CAPTIONS.items()
        }
        tables = ("runs.parquet", "summary.csv", "comparisons.csv", "ranking.csv")
        options = {"rounds": self.entry.get("rounds")}
        return (
            {self.key: Target(tables, figures, "posauc.extensions.learning.study.section", options)}
            if self.sets
            else {}
        )

    def play(self, wildcards: Wildcards) -> Settings:
        numbers = {"rounds": int(wildcards.rounds), "step": float(wildcards.step)}
        strategy = wildcards.strategy
        # A run of another length than the usual one is there to show what that length gives.
        if (numbers["rounds"], numbers["step"]) == (self.entry["rounds"].get(strategy), 1):
            numbers["doublings"] = self.entry["doublings"].get(strategy, 0)
        return {"strategy": strategy, **numbers, "run_seed": int(wildcards.run)}

    def play_files(self, wildcards: Wildcards) -> list[str]:
        files = (
            file
            for own in self.sets.values()
            for variant in variants(self.entry, own.name)
            for name in variant.files()
            for file in self.plan.files(own, own.cells, name)
        )
        return list(dict.fromkeys(files))

    def played_metric_files(self, wildcards: Wildcards) -> list[str]:
        files = (file for own in self.sets.values() for file in self.plan.files(own, own.cells))
        return list(dict.fromkeys(files))

    def runs(self, wildcards: Wildcards) -> Settings:
        return {
            "entries": {name: own.entry for name, own in self.sets.items()},
            "config": self.entry,
        }

    def learning(self, wildcards: Wildcards) -> Settings:
        return {"seed": self.config.seed, "fitted": list(self.config.fitted)}


STUDY = Dynamics
