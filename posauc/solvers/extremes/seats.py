"""State what equilibrium asks of one bidder in one seat, when the others' places are not known.

A seat is the range of positions that a group shares. A box here has an interval of levels for each
position, and one more for the score that sets the last price. Every condition holds whoever ties
with whom.
"""

from typing import NamedTuple

from posauc.auctions.actions import (
    action_above,
    bid_of,
    covered,
    last_action,
    level_of_bid,
    second_price,
    tie_saving,
)
from posauc.auctions.arrays import AuctionArrays
from posauc.runtime.arrays import Ints
from posauc.runtime.jit import inlined, step
from posauc.solvers.extremes.narrowing import price_below
from posauc.solvers.extremes.ranking import HIGH, LOW
from posauc.solvers.result import PURE_TOLERANCE


class Seat(NamedTuple):
    """The positions of a group, with a member's expected clicks in them."""

    first: int
    size: int
    at_bid: float  # the clicks that are paid at the own bid
    last: float  # and those at the second price


@inlined
def _landing_clicks(arrays: AuctionArrays, i: int, slot: int) -> float:
    """Return the fewest clicks of a bid meant for `slot` that ties with or passes the ad above."""
    return (arrays.position_clicks[i, slot] + arrays.position_clicks[i, max(slot - 1, 0)]) / 2


@step
def _sure_payoff(arrays: AuctionArrays, i: int, slot: int, level: int) -> float:
    """Return the least that i gets by passing the rival in `slot`, of level at most `level`."""
    grid = arrays.grid
    value = arrays.value[i, 0]
    action = action_above(grid, i, level)
    if action >= grid.start[i + 1]:
        return 0.0
    alone = arrays.position_clicks[i, slot] * (value - second_price(grid, i, level))
    return min(alone, _landing_clicks(arrays, i, slot) * (value - bid_of(grid, i, action)))


@step
def deterring_level(arrays: AuctionArrays, i: int, slot: int, payoff: float) -> int:
    """Return the least level in `slot` at which passing it may pay i no more than `payoff`."""
    grid = arrays.grid
    value = arrays.value[i, 0]
    clicks = arrays.position_clicks[i, slot]
    payoff = max(payoff, 0.0) + 2 * PURE_TOLERANCE * arrays.scale[i]
    landing = _landing_clicks(arrays, i, slot)
    return min(
        covered(grid, i, price_below(clicks * value - payoff, clicks)) + 1,
        level_of_bid(grid, i, price_below(landing * value - payoff, landing)),
    )


@step
def lower_payoff(arrays: AuctionArrays, box: Ints, i: int, first: int) -> float:
    """Return what i is sure to get by moving down into a slot from `first` on."""
    secured = 0.0
    for slot in range(first, arrays.slots):
        if arrays.position_clicks[i, slot] * arrays.value[i, 0] <= secured:
            break
        secured = max(secured, _sure_payoff(arrays, i, slot, box[HIGH, slot + 1]))
    return secured - 2 * PURE_TOLERANCE * arrays.scale[i]


@inlined
def seat_of(arrays: AuctionArrays, i: int, first: int, size: int) -> Seat:
    """Return i's seat in a group of `size` that starts in position `first`."""
    clicks = 0.0
    stop = first + size
    for slot in range(first, min(stop, arrays.slots)):
        clicks += arrays.position_clicks[i, slot] / size
    last = arrays.position_clicks[i, stop - 1] / size if stop <= arrays.slots else 0.0
    return Seat(first, size, clicks - last if size > 1 else 0.0, last)


@step
def tied_bids(arrays: AuctionArrays, box: Ints, i: int, seat: Seat) -> tuple[int, int]:
    """Return the least and greatest bid at which i would neither pass its tie nor drop under it."""
    grid = arrays.grid
    value = arrays.value[i, 0]
    stop = seat.first + seat.size
    clicks = seat.at_bid + seat.last
    top = arrays.position_clicks[i, seat.first]
    slack = 4 * PURE_TOLERANCE * arrays.scale[i]
    under = min(stop, arrays.slots)
    least_price = second_price(grid, i, box[LOW, under])
    most_price = second_price(grid, i, box[HIGH, under])
    kept = clicks * value - seat.last * least_price + slack  # less `at_bid` for each increment bid
    landing = _landing_clicks(arrays, i, seat.first)
    raised = tie_saving(grid)
    least = 1 + min(
        price_below(top * (value - raised) - kept, top - seat.at_bid),
        price_below(landing * (value - 1) - kept, landing - seat.at_bid),
    )
    most = price_below(kept - lower_payoff(arrays, box, i, stop), seat.at_bid)
    if stop <= arrays.slots:
        bottom = arrays.position_clicks[i, stop - 1]
        dropped = min(
            bottom * (value - most_price),
            _landing_clicks(arrays, i, stop - 1) * (value - most_price - 1),
        )
        most = min(
            most, price_below(kept + seat.last * (least_price - most_price) - dropped, seat.at_bid)
        )
        # Both moves together leave only a small margin in a tie of three or more.
        bend = top - clicks - (clicks - bottom) / (seat.size - 1)
        if bend > 1e-9 * top:
            margin = (top + bottom / (seat.size - 1) + 2 * slack) / bend
            least = max(least, int(max(value - margin, 0.0)))
    return least, most


@inlined
def slot_price(arrays: AuctionArrays, box: Ints, i: int, slot: int, end: int) -> int:
    """Return the least or the most that i pays in `slot`, whether or not the next ad ties."""
    saving = tie_saving(arrays.grid) if end == LOW else 0
    return second_price(arrays.grid, i, max(box[end, slot + 1] - saving, 0))


@step
def lift(
    arrays: AuctionArrays, box: Ints, i: int, payoff: float, first: int, stop: int, is_above: int
) -> bool:
    """Lift the slots from `first` up to `stop` until they pay i at most `payoff`.

    `is_above` is 1 if i stands above them, and so is not one of the rivals to pass. Return whether
    an end moved.
    """
    moved = False
    for slot in range(first, stop):
        level = deterring_level(arrays, i, slot, payoff)
        if level > box[LOW, slot + is_above]:
            box[LOW, slot + is_above] = level
            moved = True
    return moved


@inlined
def make_monotone(box: Ints, gap: int) -> None:
    """Make the scores fall from each position to the next, and strictly so into position `gap`."""
    last = box.shape[1] - 1
    for j in range(last, 0, -1):
        box[LOW, j - 1] = max(box[LOW, j - 1], box[LOW, j] + (j == gap))
    for j in range(1, last + 1):
        box[HIGH, j] = min(box[HIGH, j], box[HIGH, j - 1] - (j == gap))


@inlined
def is_possible(box: Ints) -> bool:
    for j in range(box.shape[1]):  # noqa: SIM110 (numba has no generators)
        if box[LOW, j] > box[HIGH, j]:
            return False
    return True


@inlined
def before_price(arrays: AuctionArrays, box: Ints, i: int, seat: Seat) -> float:
    """Return the most that i's seat pays it, before what it pays as the last of its group."""
    bid = bid_of(arrays.grid, i, last_action(arrays.grid, i, box[LOW, seat.first]))
    return (seat.at_bid + seat.last) * arrays.value[i, 0] - seat.at_bid * bid


@step
def drop_price(arrays: AuctionArrays, box: Ints, i: int, seat: Seat) -> None:
    """Drop the score that prices i, until i likes its seat as well as any it can surely get."""
    stop = seat.first + seat.size
    secured = lower_payoff(arrays, box, i, stop)
    for slot in range(seat.first):
        passing = _sure_payoff(arrays, i, slot, box[HIGH, slot])
        secured = max(secured, passing - 2 * PURE_TOLERANCE * arrays.scale[i])
    most = price_below(before_price(arrays, box, i, seat) - secured, seat.last)
    box[HIGH, stop] = min(box[HIGH, stop], covered(arrays.grid, i, most))
