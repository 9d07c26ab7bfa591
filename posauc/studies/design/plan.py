"""An experiment with `choose` picks rules on some instances, and judges them on others."""

from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.config.layout import auction_folder, chosen_folder, distribution_folder
from posauc.workflow.planning.plan import Settings, Wildcards
from posauc.workflow.planning.studies import Figure, Study, Target

# The instances on which a chosen design is judged start here, past any that a search can use.
FRESH = 1_000_000
# The function that draws each figure, and its caption.
_FIGURES = {
    "search": (
        "trade_offs",
        "Each point is a design, on the instances of the search. Rings mark the chosen ones.",
    ),
    "reserves": (
        "reserves",
        "The objective at each reserve, on the instances of the search, with the best other rules. "
        "Rings mark the chosen designs, and a dashed line is a family with one reserve.",
    ),
}


class DesignSearch(Study):
    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        searches = {}
        for name, experiment in self.config.experiments.items():
            if not experiment.choose:
                continue
            self._in_money(experiment)  # This checks the unit before any job runs.
            tables = [table for table in so_far[name].tables if "appendix" not in table]
            if "per" in experiment.choose:
                tables.append("winners.csv")
            inputs = ("games.parquet", "holdout.csv")
            figures = {
                f"{name}-{key}": Figure(
                    name, "design", caption, {"plot": plot, "entry": experiment.entry}, inputs
                )
                for key, (plot, caption) in _FIGURES.items()
            }
            searches[name] = Target(
                (*tables, "holdout.csv", "holdout.tex"),
                figures,
                "posauc.studies.design.section",
                {},
            )
        return searches

    def choose(self, wildcards: Wildcards) -> Settings:
        """Return the settings of the stage that chooses one distribution's designs."""
        experiment = self.plan.experiment(wildcards)
        name = self.plan.name(wildcards)
        increment = None
        if self._in_money(experiment):
            top_value = self.config.distributions[name]["top_value"]
            increment = top_value / experiment.cells[0].size.increments
        return self.plan.gather(wildcards) | {"distribution": name, "increment": increment}

    def _in_money(self, experiment: Experiment) -> bool:
        """Say whether the objective is in money, as it is by default wherever it can be."""
        goal = experiment.choose or {}
        top_values = (
            self.config.distributions[name].get("top_value") for name in experiment.distributions
        )
        possible = goal["objective"] != "relevance" and all(top_values)
        if goal.get("unit") == "money" and not possible:
            raise PosaucError(
                f"experiments.{experiment.name}: money needs a top_value for each distribution, "
                "and revenue or efficiency as the objective"
            )
        return possible and goal.get("unit", experiment.entry.get("unit")) != "share"

    def chosen_files(self, wildcards: Wildcards) -> list[str]:
        names = map(distribution_folder, self.plan.experiment(wildcards).distributions)
        return [self.plan.path(wildcards.experiment, "chosen", f"{name}.parquet") for name in names]

    def fresh_metric_files(self, wildcards: Wildcards) -> list[str]:
        """Return the metrics of the chosen designs and of plain wGSP, on the fresh instances."""
        experiment = self.plan.experiment(wildcards)
        if not experiment.picks:
            return []
        auctions = [chosen_folder(experiment.name, *pick) for pick in experiment.picks]
        return [
            f"{folder}/{auction}/{experiment.metrics_file}"
            for auction in (*auctions, auction_folder(Rules()))
            for folder in self._fresh_folders(experiment)
        ]

    def fresh_instance_files(self, wildcards: Wildcards) -> list[str]:
        """Return the fresh instances, if the search chooses at a symmetric equilibrium."""
        experiment = self.plan.experiment(wildcards)
        folders = self._fresh_folders(experiment) if experiment.symmetric else []
        return [f"{folder}/instances.parquet" for folder in folders]

    def _fresh_folders(self, experiment: Experiment) -> list[str]:
        cells = {cell.distribution: cell for cell in experiment.cells}.values()
        return [folder for cell in cells for folder in self.plan.folders(experiment, cell, FRESH)]

    def holdout(self, wildcards: Wildcards) -> Settings:
        return self.plan.gather(wildcards) | {"seed": self.config.seed}


STUDY = DesignSearch
