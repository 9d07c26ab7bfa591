"""What changes in the main comparison when only its owner knows a value?"""

from dataclasses import asdict
from typing import Any

from posauc.workflow.config.experiments import Experiment, effective
from posauc.workflow.planning.plan import Plan
from posauc.workflow.planning.studies import SmallStudy


class PrivateValues(SmallStudy):
    key = "private-values"
    caption = (
        "Dots are means with private values, and bars run from the least to the greatest "
        "equilibrium found when values are known."
    )

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        if self.games:
            # The jobs get the entry, and need the rules that each mechanism has in main.
            auctions = dict.fromkeys(effective(cell.rules) for cell in self.games.cells)
            self.entry = self.entry | {"rules": [asdict(rules) for rules in auctions]}

    def experiment(self) -> dict[str, Any]:
        changes = {"mechanisms": self.entry["mechanisms"], "also": {}, "solvers": ["sem", "logit"]}
        return self.config.entries["experiments"]["main"] | changes

    def known_value_files(self, games: Experiment) -> list[str]:
        return self.plan.files(games, games.cells)


STUDY = PrivateValues
