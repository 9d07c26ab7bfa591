"""Play an instance under each mechanism, with bidders that are all equally averse to risk."""

from collections.abc import Iterator
from typing import Any

from posauc.agg.games import game_of
from posauc.agg.tabulated import RiskAverse
from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.markets.search import median_shares, vcg_shares
from posauc.workflow.stages.batch import StudyInstance


def rows(instance: StudyInstance, entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each mechanism's efficiency, revenue and profit, at each level of risk aversion."""
    setting = instance.setting
    optimum = optimum_of(setting)
    for level in entry["levels"]:
        utility = RiskAverse([level / entry["increments"]] * setting.bidders) if level else None
        for name in entry["mechanisms"]:
            auction = game_of(setting, Rules(name), utility=utility)
            yield {"level": level, "mechanism": name, **median_shares(auction, optimum)}
        yield {"level": level, "mechanism": "VCG", **vcg_shares(setting, optimum)}
