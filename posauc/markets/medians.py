"""One figure of each kind for a game, as studies need."""

from posauc.agg.games import AnyAuction
from posauc.auctions.allocation import Optimum, vcg
from posauc.markets.search import search
from posauc.metrics.selection import spread
from posauc.metrics.totals import totals
from posauc.settings.setting import Setting

Figures = dict[str, float | None]
MEASURES = ("efficiency", "revenue", "profit")


def median_shares(auction: AnyAuction, optimum: Optimum) -> Figures:
    """Each is its median over the pure equilibria, or that of a mixed one if there is none."""
    found = search(auction, None, None, 0)
    if not found.solved or found.cut_short or optimum.welfare <= 0:
        return dict.fromkeys(MEASURES)
    worth, paid = totals(auction, found.pure.low, found.mixed)[:2] / optimum.welfare
    columns = zip(MEASURES, (worth, paid, worth - paid), strict=True)
    return {name: spread(column, found.weights())[1] for name, column in columns}


def vcg_shares(setting: Setting, optimum: Optimum) -> Figures:
    if optimum.welfare <= 0:
        return dict.fromkeys(MEASURES)
    worth, paid = (float(own.sum()) / optimum.welfare for own in vcg(setting)[2:])
    return dict(zip(MEASURES, (worth, paid, worth - paid), strict=True))
