"""Mechanisms as data. This is the one place that says how each ranks and what it charges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.user_code import is_only_project, load_function, with_its_helpers

OWN_BID, NEXT_SCORE, CLARKE = "own bid", "next score", "Clarke"
_SLOT_RESERVES = "slot-reserves="


class Weighted(NamedTuple):
    """A mechanism that ranks by bid x weight. Reserves, rounding and squashing apply to it, and
    solvers take it at any size.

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
    """An auction of your own, given by a score and a price, or else by an outcome function.

    Parameters
    ----------
    score : function of (bid, quality)
        Ranks the ads. Ties are random, and a bid of 0 stays out.
    price : function of (bid, quality, below, slot)
        The price per click, in money. Slots count from 1. `below` is the next ad's score: the ad's
        own in a tie, and 0 if there is none. No reserve or rounding is added.
    outcome : function of (bids, qualities, effects)
        Returns an allocation: `(slot, price)` or None for each bidder. `(slot, price, fee)` and
        `(None, 0, fee)` add a fee per search. A list of `(chance, allocation)` is a lottery.
    name : str
        What results call it.

    Examples
    --------
    >>> gsp = Mechanism(lambda bid, quality: bid, lambda bid, quality, below, slot: below)
    >>> gsp.price(3.0, 0.1, 2.0, 1)
    2.0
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
    for name, definition in MECHANISMS.items()
    if isinstance(definition, Weighted) and not definition.uses_continuation
]


class _Named(str):
    """A name that carries the caller's own object."""

    mechanism: Mechanism


def name_of(mechanism: str | Mechanism) -> str:
    """Return a name from which `mechanism_named` gets the mechanism back."""
    if not isinstance(mechanism, Mechanism):
        return mechanism
    name = _Named(mechanism.name)
    name.mechanism = mechanism
    return name


def label_of(name: str) -> str:
    """Return the name without its file: `soft` for `mine.py:soft`."""
    return name.rpartition(":")[2]


def check_own_name(name: str) -> None:
    """Refuse a built-in name for a user's mechanism, since results are filed under names."""
    if name in MECHANISMS:
        raise PosaucError(
            f"your mechanism is named {name!r}, as a built-in one is; give it another name, "
            f"such as my_{name}"
        )


def as_played(name: str) -> str:
    """Return the name, with VCG as a game told apart from the truthful benchmark."""
    return "VCG as played" if name == "VCG" else name


def stand_in(name: str) -> str:
    """Name the mechanism of a stored game, whose tables have replaced its functions."""
    return name_of(Mechanism(outcome=lambda *arguments: None, name=name))


def is_code(name: object) -> bool:
    """Return whether the name points to a user's code, as `mine.py:soft` does."""
    return isinstance(name, str) and ":" in name


def _slot_reserves(name: str) -> Mechanism:
    try:
        return slot_reserves(*map(float, name[len(_SLOT_RESERVES) :].split("/")))
    except ValueError:
        raise PosaucError(
            f"{name}: give a reserve for each slot, such as {_SLOT_RESERVES}3/2/1"
        ) from None


def mechanism_named(name: str) -> Weighted | Mechanism:
    """Return the mechanism for a key of `MECHANISMS`, for `file.py:name` or for `module:name`."""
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


# The mechanisms below are written as a user would write them.

Placements = list[tuple[int, float] | None]


def _ranked(bids: list[float], qualities: list[float]) -> list[int]:
    """Return those who bid, by falling score. The earlier bidder wins a tie."""
    bidding = (i for i, bid in enumerate(bids) if bid)
    return sorted(bidding, key=lambda i: -round(bids[i] * qualities[i], 12))


def _vcg(bids: list[float], qualities: list[float], effects: list[float]) -> Placements:
    """Charge each ad for the clicks that it takes from those below it, at their bids."""
    slots = sorted((k for k, effect in enumerate(effects) if effect), key=lambda k: -effects[k])
    order, clicks = _ranked(bids, qualities), [*(effects[k] for k in slots), 0]
    placements: Placements = [None] * len(bids)
    for place, i in enumerate(order[: len(slots)]):
        below = enumerate(order[place + 1 : len(slots) + 1], place)
        cost = sum((clicks[k] - clicks[k + 1]) * bids[j] * qualities[j] for k, j in below)
        placements[i] = slots[place] + 1, cost / (clicks[place] * qualities[i])
    return placements


PLAYED_VCG = Mechanism(outcome=_vcg, name="VCG")


def slot_reserves(*reserves: float) -> Mechanism:
    """Return wGSP with a reserve for each slot.

    A slot goes to the best ad left that bids its reserve, at that reserve or the second price,
    whichever is higher. It stays empty if there is no such ad.

    Parameters
    ----------
    *reserves : float
        The lowest price per click of each slot, from the top. Further slots have the last one.

    Returns
    -------
    Mechanism

    Examples
    --------
    >>> slot_reserves(3, 1).outcome([2.0, 1.5], [1.0, 1.0], [1.0, 0.5])
    [(2, 1.5), None]
    """

    def outcome(bids: list[float], qualities: list[float], effects: list[float]) -> Placements:
        left = _ranked(bids, qualities)
        placements: Placements = [None] * len(bids)
        for slot in range(len(effects)):
            reserve = reserves[min(slot, len(reserves) - 1)]
            able = [i for i in left if bids[i] >= reserve]
            if able:
                i, *rivals = able
                below = bids[rivals[0]] * qualities[rivals[0]] if rivals else 0
                placements[i] = slot + 1, max(reserve, below / qualities[i])
                left.remove(i)
        return placements

    return Mechanism(outcome=outcome, name=f"slot-reserves={'/'.join(f'{x:g}' for x in reserves)}")
