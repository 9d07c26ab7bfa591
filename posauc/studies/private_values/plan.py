"""The main comparison, with values that only their owners see."""

from typing import Any

from posauc.workflow.config.experiments import Experiment
from posauc.workflow.planning.plan import Settings, Wildcards
from posauc.workflow.planning.studies import BatchStudy


class PrivateValues(BatchStudy):
    key = "private-values"
    caption = (
        "Dots are means with private values, and bars run from the least to the greatest "
        "equilibrium found when values are known."
    )

    def experiment(self) -> dict[str, Any]:
        own = {"mechanisms": self.entry["mechanisms"], "also": {}, "solvers": ["sem", "logit"]}
        return self.config.entries["experiments"]["main"] | own

    def batch_files(self, games: Experiment) -> list[str]:
        return self.plan.files(games, games.cells, "private.parquet")

    def known_value_files(self, games: Experiment) -> list[str]:
        return self.plan.files(games, games.cells)

    def private(self, wildcards: Wildcards) -> Settings:
        return {
            "rules": self.plan.encode(wildcards)["rules"],
            "definition": self.plan.definition(wildcards),
            "increments": self.entry["increments"],
        }


STUDY = PrivateValues
