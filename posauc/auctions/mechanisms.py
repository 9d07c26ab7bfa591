"""Mechanisms as data. This is the one place that says how each ranks and what it charges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.user_code import is_only_project, load_function, with_its_helpers

OWN_BID, NEXT_SCORE, CLARKE = "own bid", "next score", "Clarke"
_SLOT_RESERVES = "slot-reserves="


class Weighted(NamedTuple):
    """Ranks by bid x weight. That lets reserves, rounding and squashing apply, and lets solvers
    take markets of any size.

    `weight(quality, leaving)` gets the squashed quality and 1 - continuation, as exact fractions
    or as arrays.
    """

    weight: Callable[[Any, Any], Any]
    pays: str

    @property
    def uses_quality(self) -> bool:
        return bool(self.weight(0.5, 1) != self.weight(1, 1))

    @property
    def uses_continuation(self) -> bool:
        return bool(self.weight(1, 0.5) != self.weight(1, 1))


@dataclass(frozen=True)
class Mechanism:
    """`score(bid, quality)` ranks the ads, and `price(bid, quality, below, slot)` is money a click.

    Slots count from 1. `below` is the next ad's score: the ad's own in a tie, and 0 if there is
    none. Ties are random, and a bid of 0 stays out. No reserve or rounding is added.

    Or else `outcome(bids, qualities, effects)` gives `(slot, price)` or None for each bidder.
    """

    score: Callable[[float, float], float] | None = None
    price: Callable[[float, float, float, int], float] | None = None
    outcome: Callable[[list[float], list[float], list[float]], Any] | None = None
    name: str = "custom"

    def __post_init__(self) -> None:
        given = [*map(callable, (self.score, self.price, self.outcome))]
        if given not in ([True, True, False], [False, False, True]):
            raise PosaucError("a Mechanism takes the functions score and price, or else outcome")


MECHANISMS: dict[str, Weighted | Mechanism] = {
    "GFP": Weighted(lambda quality, leaving: quality**0, OWN_BID),
    "uGSP": Weighted(lambda quality, leaving: quality**0, NEXT_SCORE),
    "wGSP": Weighted(lambda quality, leaving: quality, NEXT_SCORE),
    "wGFP": Weighted(lambda quality, leaving: quality, OWN_BID),
    "cwGSP": Weighted(lambda quality, leaving: quality / leaving, NEXT_SCORE),
    "VCG": Weighted(lambda quality, leaving: quality, CLARKE),
}
# In tables, VCG is a benchmark.
AUCTIONS = [name for name in MECHANISMS if name != "VCG"]
# Those that need nothing but bids and qualities, as in a log.
FOR_GIVEN_BIDS = [
    name
    for name, own in MECHANISMS.items()
    if isinstance(own, Weighted) and not own.uses_continuation
]


class _Named(str):
    """A name that carries the caller's own object."""

    mechanism: Mechanism


def name_of(mechanism: str | Mechanism) -> str:
    if not isinstance(mechanism, Mechanism):
        return mechanism
    name = _Named(mechanism.name)
    name.mechanism = mechanism
    return name


def label_of(name: str) -> str:
    """`soft` for `mine.py:soft`."""
    return name.rpartition(":")[2]


def check_own_name(name: str) -> None:
    """Results are filed under a mechanism's name, so the user's cannot have a built-in one's."""
    if name in MECHANISMS:
        raise PosaucError(
            f"your mechanism is named {name!r}, as a built-in one is; give it another name, "
            f"such as my_{name}"
        )


def as_played(name: str) -> str:
    """For text that also names the benchmark, in which bidders tell the truth."""
    return "VCG as played" if name == "VCG" else name


def stand_in(name: str) -> str:
    """For a stored game, whose tables have taken the place of its mechanism's functions."""
    return name_of(Mechanism(outcome=lambda *page: None, name=name))


def is_code(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def _slot_reserves(name: str) -> Mechanism:
    from posauc.auctions.own_mechanisms import slot_reserves

    try:
        return slot_reserves(*map(float, name[len(_SLOT_RESERVES) :].split("/")))
    except ValueError:
        raise PosaucError(
            f"{name}: give a reserve for each slot, such as {_SLOT_RESERVES}3/2/1"
        ) from None


def mechanism_named(name: str) -> Weighted | Mechanism:
    """One of `MECHANISMS`, `file.py:name` or `module:name`."""
    if isinstance(name, _Named):
        return name.mechanism
    if isinstance(name, str) and name.startswith(_SLOT_RESERVES):
        return _slot_reserves(name)
    if not is_code(name):
        check_choice("mechanism", name, MECHANISMS)
        return MECHANISMS[name]
    mechanism = load_function(name, "mechanism")
    if not isinstance(mechanism, Mechanism):
        raise PosaucError(f"{name} is a {type(mechanism).__name__}; it must be a posauc.Mechanism")
    if is_only_project():
        return mechanism
    parts = {part: getattr(mechanism, part) for part in ("score", "price", "outcome")}
    wrapped: dict[str, Any] = {k: with_its_helpers(f, name) for k, f in parts.items() if f}
    return replace(mechanism, **wrapped)
