"""Sets of bidders as bit masks: 0 is the empty set, `a & b` the common part, `a | b` the union."""

from posauc.agg.auction import Auction
from posauc.agg.pure import at
from posauc.runtime.jit import hot


@hot
def without(bidders: int, others: int) -> int:
    return bidders & ~others


@hot
def has(bidders: int, i: int) -> bool:
    return (bidders >> i) & 1 != 0


@hot
def size_of(game: Auction, bidders: int) -> int:
    return game.set_size[at(bidders)]


@hot
def only_first(bidders: int) -> int:
    return bidders & -bidders


@hot
def all_but_first(bidders: int) -> int:
    return bidders & (bidders - 1)


@hot
def several(bidders: int) -> bool:
    return all_but_first(bidders) != 0


@hot
def first_of(game: Auction, bidders: int) -> int:
    return at(size_of(game, only_first(bidders) - 1))


@hot
def take_first(game: Auction, bidders: int) -> tuple[int, int, int]:
    """The first bidder, the set of it alone, and the set of the others."""
    return first_of(game, bidders), only_first(bidders), all_but_first(bidders)


@hot
def next_subset(subset: int, bidders: int) -> int:
    """From `bidders` itself, this leads through each of its subsets, down to the empty one."""
    return (subset - 1) & bidders
