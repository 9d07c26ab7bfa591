"""Define the decorators that compile functions with numba.

A kernel is called from Python, and cached on disk. A step is called only by kernels and other
steps, and is compiled as a part of each kernel that uses it.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import overload

from posauc.runtime.first_use import as_python_numbers, on_first_use
from posauc.runtime.kernel_cache import KernelCache
from posauc.runtime.numba_internals import (
    COMPILING,
    STEP_OPTIONS,
    StepCompiler,
    linked_step,
    stored_kernel,
)

F = TypeVar("F", bound=Callable[..., Any])

# Outside a kernel, NumPy would turn a sum of signed and unsigned numbers into a float.
unsigned: Any = np.uint64 if COMPILING else int

_kernels: list[Any] = []


def _uncompiled(function: F) -> F:
    """Make a function act as if compiled: it returns Python's numbers, and may divide by 0."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return as_python_numbers(function(*arguments))

    return cast(F, run)


def _kernel(function: F, allocates: bool) -> F:
    if not COMPILING:
        return _uncompiled(function)
    store = KernelCache(function)
    dispatcher = stored_kernel(function, store, on_first_use, allocates)
    dispatcher.store = store
    _kernels.append(dispatcher)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile a function that Python or a kernel calls, and cache it on disk.

    It counts no references to its arrays, which took a third of simpdiv's time. So it can
    neither make an array nor return one.
    """
    return _kernel(function, allocates=False)


def allocating_kernel(function: F) -> F:
    """Compile a `kernel` that may make arrays."""
    return _kernel(function, allocates=True)


def step(function: F) -> F:
    """Compile a function that only kernels call, and that makes no array."""
    return linked_step(function)


def inlined(function: F) -> F:
    """Compile a `step` that is inlined, for inner loops."""
    return linked_step(function, forceinline=True)


def vectorised(function: F) -> F:
    """Compile a `step` whose sums may be taken in any order."""
    return linked_step(function, fastmath=True)


def compiled_form_of(function: Callable[..., Any]) -> Callable[[F], F]:
    """Decorate a function that maps the types of `function`'s arguments to its step."""
    options: Any = {"pipeline_class": StepCompiler, **STEP_OPTIONS}
    return overload(function, options, strict=False)


def lacks_kernels(module: ModuleType) -> bool:
    """Say whether a module or package defines kernels, of which the disk holds none."""
    stores = [
        dispatcher.store
        for dispatcher in _kernels
        if f"{dispatcher.py_func.__module__}.".startswith(f"{module.__name__}.")
    ]
    return bool(stores) and not any(store.stored_types() for store in stores)


def load_cached_kernels() -> None:
    """Load what the disk holds for every imported kernel, so that forked jobs need not."""
    for dispatcher in _kernels:
        if dispatcher.signatures:
            continue
        for types in dispatcher.store.stored_types():
            dispatcher.compile(types)
