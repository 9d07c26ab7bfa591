"""Does the ranking survive as advertisers get budgets and targets?"""

from typing import Any

from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.planning.plan import Settings, Wildcards
from posauc.workflow.planning.studies import BatchStudy


class Autobidders(BatchStudy):
    key = "autobidders"
    caption = "Pacing equilibria, as shares of the best liquid welfare. Bands are 95% intervals."

    def experiment(self) -> dict[str, Any]:
        own = self.entry
        for name in own["mechanisms"]:
            Rules(name).check_for_given_bids()
        if own["bidders"] > own["advertisers"]:
            raise PosaucError(f"bidders is {own['bidders']}, which is more than the advertisers")
        # One instance holds the bidders of all a market's keywords.
        size = {
            "bidders": own["keywords"] * own["bidders"],
            "slots": own["slots"],
            "increments": 30,
        }
        return size | {"mechanisms": ["wGSP"], "solvers": ["extremes"]}

    def batch_files(self, games: Experiment) -> list[str]:
        folders = [folder for cell in games.cells for folder in self.plan.folders(games, cell)]
        return [f"{f}/paced.{name}.parquet" for f in folders for name in self.entry["mechanisms"]]

    def paced(self, wildcards: Wildcards) -> Settings:
        size = {key: self.entry[key] for key in ("shares", "advertisers", "keywords")}
        return {"mechanism": wildcards.mechanism, **size}


STUDY = Autobidders
