"""What a solver takes and needs. Each solver's module states its own, as `TRAITS`."""

from typing import NamedTuple

# Dense solvers hold several matrices of this order.
MAX_DENSE_ACTIONS, MAX_BANDED_ACTIONS = 2_000, 100_000


class Traits(NamedTuple):
    random: bool = True  # It may draw from `rng`.
    dense: bool = True  # Its memory grows with the square of the actions ...
    banded: bool = False  # ... unless the auction is at first price.
    restricts: bool = False  # It takes a large auction in parts.
    untabulated: bool = False  # It takes second-price auctions of any size, and no other game.
