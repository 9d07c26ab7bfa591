"""Compile a user's function of numbers, so that kernels can call it by its address.

A kernel then does not depend on the function, and need not be compiled again for each.
"""

import ctypes
import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numba

from posauc.runtime.jit import compiled_form_of
from posauc.runtime.numba_internals import indirect_call

_SIGNATURE = "float64(float64, float64, float64, int64)"
_POINTER = ctypes.CFUNCTYPE(*[ctypes.c_double] * 4, ctypes.c_int64)


def call_at(address: int, first: float, second: float, third: float, count: int) -> float:
    """Call the compiled function at that address."""
    return _POINTER(address)(first, second, third, count)


@compiled_form_of(call_at)
def _compiled_call(address: Any, first: Any, second: Any, third: Any, count: Any) -> Any:
    return lambda address, first, second, third, count: indirect_call(
        address, first, second, third, count
    )


def _jitted(function: Any, seen: dict[Any, Any]) -> Any:
    """Return a compiled copy of a function, which calls compiled copies of its own helpers."""
    if not inspect.isfunction(function):
        return function
    if function not in seen:
        names = dict(function.__globals__)
        cells = tuple(
            type(cell)(_jitted(cell.cell_contents, seen)) for cell in function.__closure__ or ()
        )
        copy = type(function)(function.__code__, names, None, function.__defaults__, cells)
        seen[function] = numba.njit(copy, error_model="numpy", boundscheck=True)
        for name in names.keys() & set(function.__code__.co_names):
            names[name] = _jitted(names[name], seen)
    return seen[function]


def compile_function(function: Callable[..., Any], trials: Sequence[Sequence[Any]]) -> Any:
    """Return a price of four arguments, or a utility of two, as a `cfunc` for `call_at`.

    It gives NaN where the function raises an error. Return None if numba cannot compile the
    function, or if the two differ on any of the `trials`.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            inner = _jitted(inspect.unwrap(function), {})

            def as_price(bid: float, quality: float, below: float, slot: int) -> float:
                try:
                    return inner(bid, quality, below, slot)
                except Exception:
                    return math.nan

            def as_utility(value: float, price: float, unused: float, slot: int) -> float:
                try:
                    return inner(value, price)
                except Exception:
                    return math.nan

            compiled = numba.cfunc(_SIGNATURE)(as_utility if len(trials[0]) == 2 else as_price)
        for arguments in trials:
            answer = compiled.ctypes(*[*arguments, 0.0, 0][:4])
            if not math.isclose(answer, function(*arguments), rel_tol=1e-14):
                return None
    except Exception:  # Whatever went wrong, Python can still run it, and will report its errors.
        return None
    return compiled
