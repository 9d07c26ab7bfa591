"""Measure VCG and discretised VCG, against which the auctions are compared."""

from posauc.auctions.allocation import optimum_of, vcg
from posauc.auctions.bid_grid import reserves_of
from posauc.auctions.rules import Rules
from posauc.settings.setting import Setting


def benchmark(setting: Setting, discrete: bool, rules: Rules | None = None) -> dict[str, float]:
    """Return the optimal `welfare` and, unless it is 0, the metrics and the top slot's share.

    With `rules`, each bidder faces the reserve per click that it has under them.
    """
    optimum = optimum_of(setting)
    if optimum.welfare <= 0:
        return {"welfare": optimum.welfare}
    allocation = vcg(setting, discrete, reserves_of(setting, rules) if rules else None)
    return {
        "welfare": optimum.welfare,
        "efficiency": float(allocation.value.sum() / optimum.welfare),
        "revenue": float(allocation.payment.sum() / optimum.welfare),
        "relevance": float(allocation.clicks.sum() / optimum.clicks),
        "top_share": float(allocation.value[allocation.position == 0].sum() / optimum.welfare),
    }
