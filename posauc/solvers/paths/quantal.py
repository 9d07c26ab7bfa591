"""The logit equilibrium at a given precision: the solver's path, and then Newton's method."""

from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.agg.payoffs import payoffs
from posauc.agg.tabulated import ScoredGame
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError
from posauc.solvers.paths.logit import trace_to
from posauc.solvers.traits import MAX_DENSE_ACTIONS

_SETTLED, _MOST_STEPS = 1e-9, 100


def _newton(game: Any, point: Floats, precision: float) -> Floats | None:
    """Solve for the log probabilities. Each step is halved until the residual falls."""
    size, owner = len(point), np.arange(len(game.scale)).repeat(np.diff(game.start))
    same = 1.0 * (owner[:, None] == owner)
    utility, jacobian = np.zeros(size), np.zeros((size, size))

    def normalised(logs: Floats) -> Floats:
        return logs - np.logaddexp.reduceat(logs, game.start[:-1])[owner]

    start, step, least_residual = point, np.zeros(size), np.inf
    for _ in range(_MOST_STEPS):
        point = normalised(start + step)
        profile = np.exp(point)
        payoffs(game, profile, utility, jacobian)
        wanted = normalised(precision * utility)
        if np.abs(np.exp(wanted) - profile).max() <= _SETTLED:
            return profile
        residual = float(np.linalg.norm(wanted - point))
        if not residual < least_residual:
            step /= 2
            continue
        slopes = (np.eye(size) - same * np.exp(wanted)) @ (precision * jacobian * profile)
        slopes = slopes @ (np.eye(size) - same * profile)
        start, least_residual = point, residual
        step = np.linalg.lstsq(np.eye(size) - slopes, wanted - point)[0]
    return None


def logit_equilibrium(auction: AnyAuction, precision: float) -> Floats | None:
    """`precision` is per increment of payoff, and the same for all."""
    if not auction.small or auction.start[-1] > MAX_DENSE_ACTIONS:
        raise PosaucError(
            f"the logit equilibrium takes at most {MAX_DENSE_ACTIONS:,} bids in all, and few "
            "bidders; use a coarser increment"
        )
    if not isinstance(auction, AuctionGame | ScoredGame):
        raise PosaucError("the logit equilibrium takes a mechanism with a score and a price")
    unit = float(auction.tables.scale.max())
    game = auction.tables._replace(scale=np.full(auction.setting.bidders, unit))
    for slack in (0.25, 0.02, 0.002):
        point = trace_to(game, precision * unit, slack)
        if point is not None and (found := _newton(game, point, precision * unit)) is not None:
            return found
    return None
