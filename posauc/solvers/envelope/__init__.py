"""Bound welfare, revenue and clicks over every Nash equilibrium, pure or mixed.

Every Nash equilibrium meets some linear constraints on its distribution over profiles. So the least
and the greatest of a total under those constraints bound it, and any duals prove a bound. A search
that is cut short therefore gives a wider envelope, and never a wrong one.

`paths` turns profiles into paths. Where the next bid sets a price, `coarse` bounds the coarse
correlated equilibria, with `shortest_path`. Otherwise `flow` has tighter constraints.
docs/envelope.md describes the method.
"""

from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import MAX_PRICES, AnyAuction, as_tabulated
from posauc.agg.lazy import LazyGame
from posauc.agg.tabulated import ScoredGame
from posauc.runtime.arrays import Floats, Ints
from posauc.solvers.envelope.coarse import CoarseProgram
from posauc.solvers.envelope.paths import PathGame, path_game
from posauc.solvers.needs import Traits
from posauc.solvers.result import Result

TRAITS = Traits(random=False, bounds=True)

MAX_BIDDERS = 10
# Work is in rough nanoseconds, estimated from the game's size and never from a clock.
_PER_ARC, _PER_SEARCH, _PER_ENTRY = 4, 100_000, 25
_GAP = 5e-5  # A search stops this close to the coarse range, as a share of the largest total.
# Similar ends follow each other, since each starts from the last one's solution.
_ENDS = ((1, -1), (0, -1), (2, -1), (2, 1), (0, 1), (1, 1))  # (metric, sign)


def has_paths(auction: AnyAuction) -> bool:
    """Return whether the auction has one query, and ranks by a score."""
    if isinstance(auction, ScoredGame):
        return len(auction.queries) == 1
    return isinstance(auction, AuctionGame)


def _levels_of(auction: Any) -> Ints:
    return auction.tables.level[0] if isinstance(auction, ScoredGame) else auction.prices.level


def _suits_flow(auction: AnyAuction) -> bool:
    """Return whether prices ignore the next bid, and no bidder has two bids at one level."""
    if not isinstance(auction, ScoredGame):
        return auction.rules.first_price
    level, price = auction.tables.level[0], auction.tables.price[0]
    if any(len(set(part)) < len(part) for part in np.split(level, auction.start[1:-1])):
        return False
    can_follow = np.arange(price.shape[1]) <= level[:, None]
    return bool((price == price[:, :1])[can_follow].all())


def _arcs_by_level(auction: AnyAuction) -> Floats:
    """Count each level's pairs of a set above and a group, which may be empty."""
    level, n = _levels_of(auction), auction.setting.bidders
    bids = np.zeros((level.max() + 1, n))
    np.add.at(bids, (level, np.arange(n).repeat(np.diff(auction.start))), 1)
    can_be_above = np.maximum.reduceat(level, auction.start[:-1]) > np.arange(len(bids))[:, None]
    return (1 + can_be_above + bids).prod(axis=1)[1:]


def _work_per_search(auction: AnyAuction) -> float:
    arcs = _arcs_by_level(auction)
    program = _PER_ENTRY * int(auction.start[-1]) ** 2
    return _PER_SEARCH + program + _PER_ARC * float(arcs @ (np.arange(len(arcs)) + 20))


def expected_work(auction: AnyAuction, coarse: bool = False) -> float:
    """Estimate the work of all six ends, in a game that `why_out_of_reach` allows at some work."""
    if _suits_flow(auction) and not coarse:
        return 50 * _arcs_by_level(auction).sum() ** 2
    return 2 * int(auction.start[-1]) * _work_per_search(auction)


def why_out_of_reach(auction: AnyAuction, budget: float, coarse: bool = False) -> str | None:
    """Return why there is no envelope at that budget, or None. This builds nothing large."""
    setting = auction.setting
    if isinstance(auction, LazyGame):
        return f"it takes at most {MAX_BIDDERS} bidders and {MAX_PRICES:,} prices"
    if not has_paths(auction):
        return "it needs one query, and a mechanism with a score and a price"
    if setting.bidders > MAX_BIDDERS:
        return f"it takes at most {MAX_BIDDERS} bidders, and this market has {setting.bidders:,}"
    actions = int(auction.start[-1])
    slots = min(setting.slots, setting.bidders)
    levels = _levels_of(auction) if actions < 10_000 else None
    if levels is None or actions * (int(levels.max()) + 1) * slots > MAX_PRICES:
        return f"it takes at most {MAX_PRICES:,} prices (bids x scores x slots)"
    work = expected_work(auction, coarse)
    if work > 10 * budget:  # With a tenth of the work, the bounds would say nothing.
        return f"it needs an effort of about {work:.0e}, and has {budget:.0e}"
    return None


def _normalised(auction: AnyAuction) -> tuple[PathGame, Floats, Floats]:
    """Return the game as paths, its totals per click in `units`, and those units."""
    scored = as_tabulated(auction)
    assert isinstance(scored, ScoredGame)
    game, per_click = path_game(scored)
    most_clicks = game.clicks.max(axis=1)
    most_value = (most_clicks * np.abs(scored.tables.value[0]).max(axis=1)).max() or 1.0
    units = np.array([most_value, most_value, most_clicks.max() or 1.0])
    return game, per_click / units[:, None, None, None], units


def coarse_ends(
    auction: AnyAuction, budget: int, gap: float = 1e-8, slack: Floats | None = None
) -> tuple[Floats, Floats, int]:
    """Return the ends that coarse correlated equilibria reach, their bounds, and the work done.

    Both are by [value, payment or clicks; least or greatest], and an end that was not reached is
    NaN. The work is the whole budget if any end was cut short. With `slack`, each bidder may gain
    that much by a deviation.
    """
    game, per_click, units = _normalised(auction)
    allowed = np.zeros(len(game.staying_out))
    if slack is not None:
        allowed = slack / as_tabulated(auction).scale
    program = CoarseProgram(game, per_click, gap, allowed[game.owner])
    cost, ends = _work_per_search(auction), np.zeros((2, 3, 2))
    for done, (metric, sign) in enumerate(_ENDS):
        # An end may take twice its share of what is left, since the first ones are the hardest.
        share = min(1, 2 / (len(_ENDS) - done))
        most = program.searches + int(share * (budget / cost - program.searches))
        ends[:, metric, int(sign < 0)] = np.multiply(
            sign * units[metric], program.least(metric, sign, most)
        )
    work = budget if program.cut_short else min(int(cost * program.searches), budget - 1)
    return ends[0] + 0.0, ends[1] + 0.0, work


def solve(auction: AnyAuction, budget: int, rng: np.random.Generator) -> Result:
    """Return the envelope. It is "solved" if no end was cut short, and valid in any case."""
    if why_out_of_reach(auction, budget):
        return Result("out of budget", 0)
    if not _suits_flow(auction) or not len(_arcs_by_level(auction)):
        _, bounds, work = coarse_ends(auction, budget, _GAP)
        return Result("solved" if work < budget else "out of budget", work, envelope=bounds)
    from posauc.solvers.envelope.flow import FlowProgram

    game, per_click, units = _normalised(auction)
    program = FlowProgram(game, per_click, as_tabulated(auction).scale / units[1])
    bounds, finished = np.zeros((3, 2)), True
    for metric, sign in _ENDS:
        bound, solved = program.least(metric, sign, budget)
        bounds[metric, int(sign < 0)] = sign * units[metric] * bound
        finished &= solved
    status = "solved" if finished else "out of budget"
    return Result(status, max(program.work, 1), envelope=bounds + 0.0)
