"""Call a user's function on many arguments, and name those on which it goes wrong."""

import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError


def call_in_words(what: str, function: Any, arguments: Sequence[Any]) -> str:
    """Return the start of an error message, with the function's name and its arguments."""
    name = getattr(function, "__name__", "<lambda>")
    if name != "<lambda>":
        what = f"{what} ({name})"
    return f"{what}, given ({', '.join(map(repr, arguments))}),"


def called(what: str, function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> list[Any]:
    """Return the result of each call, or raise an error that names the call that failed."""
    results: list[Any] = []
    try:
        for arguments in calls:
            results.append(function(*arguments))
    except Exception as error:
        call = call_in_words(what, function, calls[len(results)])
        raise PosaucError(f"{call} raised {type(error).__name__}: {error}") from None
    return results


def is_number(item: Any) -> bool:
    """Return whether that is one finite number, and neither a truth value nor an array."""
    try:
        return not isinstance(item, bool | np.bool_ | np.ndarray) and math.isfinite(item)
    except (TypeError, OverflowError):
        return False


def numbers(what: str, function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Floats:
    """Return the result of each call, which must be a finite number.

    `what` names the function for the user, such as "the price of mine.py:soft".
    """
    results = called(what, function, calls)
    if set(map(type, results)) <= {float, np.float64}:  # Test the millions all at once.
        floats = np.array(results, float)
        if np.isfinite(floats).all():
            return floats
    for arguments, result in zip(calls, results, strict=True):
        if not is_number(result):
            call = call_in_words(what, function, arguments)
            raise PosaucError(f"{call} returned {reprlib.repr(result)}; it must be a finite number")
    return np.array(results, float)
