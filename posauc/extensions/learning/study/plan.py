"""Plan the runs of the study `dynamics`. A set is `like` an experiment, and shares its games."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from posauc.extensions.learning.names import MYOPIC
from posauc.runtime.errors import check_choice
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import Figure, Study, Target

# A set has these keys beside those of an experiment.
_SET_KEYS = ("like", "steps", "lengths", "seeds", "instead")
_MARKS = "Dots show where bidders end up, and bars span the equilibria found."
_CAPTIONS = {
    "strategies": "Each strategy at its defaults.",
    "sensitivity": "Other step sizes and lengths.",
}


class Variant(NamedTuple):
    """This is a strategy with factors, `step` and `length`, on its usual step size and rounds."""

    strategy: str
    step: float
    length: float
    rounds: int
    seeds: int

    def files(self) -> list[str]:
        name = f"play.{self.strategy}.rounds{self.rounds}.step{self.step!r}"
        return [f"{name}.seed{run}.parquet" for run in range(self.seeds)]


def variants(config: Mapping[str, Any], name: str) -> list[Variant]:
    """Return a set's variants: the defaults, and for learners each other step size and length."""
    entry = config["sets"][name]
    factors = [(1, 1)]
    factors += [(step, 1) for step in entry.get("steps", ())]
    factors += [(1, length) for length in entry.get("lengths", ())]
    strategies = [entry.get("instead", {}).get(usual, usual) for usual in config["strategies"]]
    seeds = entry.get("seeds", config["seeds"])
    listed = []
    for strategy in dict.fromkeys(strategies):
        for step, length in dict.fromkeys(factors[:1] if strategy in MYOPIC else factors):
            rounds = max(round(config["rounds"][strategy] * length), 1)
            listed.append(Variant(strategy, float(step), float(length), rounds, seeds))
    return listed


class Dynamics(Study):
    """This gives the rules in rules.smk their files and settings."""

    key = "dynamics"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.sets: dict[str, Experiment] = {}
        for name, changes in self.entry.get("sets", {}).items():
            with self.unless_shipped("sets", name):
                like = changes.get("like", "main")
                check_choice("experiment", like, self.config.experiments)
                entry = self.config.entries["experiments"][like] | changes
                kept = {key: item for key, item in entry.items() if key not in _SET_KEYS}
                self.sets[name] = self.config.experiment(name, kept)
        plan.played += self.sets.values()

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        if not self.sets:
            return {}
        figures = {
            f"dynamics-{name}": Figure(
                self.key,
                "learning",
                f"{caption} {_MARKS}",
                {"varied": name == "sensitivity"},
                ("summary.csv",),
            )
            for name, caption in _CAPTIONS.items()
        }
        tables = ("runs.parquet", "summary.csv", "comparisons.csv", "ranking.csv")
        options = {"rounds": self.entry.get("rounds")}
        section = "posauc.extensions.learning.study.section"
        return {self.key: Target(tables, figures, section, options)}

    def play(self, wildcards: Wildcards) -> Settings:
        """Return the settings of one job of runs."""
        strategy = wildcards.strategy
        numbers = {"rounds": int(wildcards.rounds), "step": float(wildcards.step)}
        # Only the usual variant is doubled: the others show what their own length and step give.
        if numbers == {"rounds": self.entry["rounds"].get(strategy), "step": 1}:
            numbers["doublings"] = self.entry["doublings"].get(strategy, 0)
        return {"strategy": strategy, **numbers, "run_seed": int(wildcards.run)}

    def play_files(self, wildcards: Wildcards) -> list[str]:
        """Return the files of all runs."""
        files = []
        for experiment in self.sets.values():
            for variant in variants(self.entry, experiment.name):
                for name in variant.files():
                    files += self.plan.files(experiment, experiment.cells, name)
        return list(dict.fromkeys(files))

    def played_metric_files(self, wildcards: Wildcards) -> list[str]:
        """Return the files with the equilibrium metrics of the games that are played."""
        files = []
        for experiment in self.sets.values():
            files += self.plan.files(experiment, experiment.cells)
        return list(dict.fromkeys(files))

    def runs(self, wildcards: Wildcards) -> Settings:
        entries = {name: experiment.entry for name, experiment in self.sets.items()}
        return {"entries": entries, "config": self.entry}

    def learning(self, wildcards: Wildcards) -> Settings:
        return {"seed": self.config.seed, "fitted": list(self.config.fitted)}


STUDY = Dynamics
