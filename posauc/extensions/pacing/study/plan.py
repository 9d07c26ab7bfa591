"""Does the ranking survive as advertisers get budgets and targets?"""

from typing import Any

from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError
from posauc.workflow.planning.studies import SmallStudy


class Autobidders(SmallStudy):
    key = "autobidders"
    caption = "Pacing equilibria, as shares of the best liquid welfare. Bands are 95% intervals."
    along = "Share of advertisers with a budget or a target"
    y_label = "Share of the best liquid welfare"

    def experiment(self) -> dict[str, Any]:
        entry = self.entry
        for name in entry["mechanisms"]:
            Rules(name).check_for_given_bids()
        if entry["bidders"] > entry["advertisers"]:
            raise PosaucError(f"bidders is {entry['bidders']}, which is more than the advertisers")
        # One instance holds the bidders of all a market's keywords.
        bidders = entry["keywords"] * entry["bidders"]
        size = {"bidders": bidders, "slots": entry["slots"], "increments": 30}
        return size | {"mechanisms": ["wGSP"], "solvers": ["extremes"]}


STUDY = Autobidders
