"""Decide what a kernel does when the cache lacks it: compile, or answer first in plain Python.

Small work is sooner done than compiled. So inside `answering_first`, a missing kernel with small
arguments takes these steps:

1. A second process is asked to compile it into the cache, for later runs.
2. The kernel and its steps are copied into namespaces of their own, and run as plain Python.
3. If that takes too long, its arguments are restored, and it is compiled after all.

On an empty cache, a small `solve` then takes 3 s and not 16, and `compare` 13 s and not 28
(benchmarks/first_answer.py --compile-first). The second process ends once it has compiled all that
it was asked for. Without it, the next `compare` would take 13 s again, and not 1.3.
"""

import contextlib
import gc
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import IO, Any

import numpy as np
from numba import typeof
from numba.extending import is_jitted

from posauc.runtime.caches import cache_root
from posauc.runtime.fingerprint import PACKAGE
from posauc.runtime.kernel_cache import announce
from posauc.runtime.numba_internals import compiled_for
from posauc.runtime.threads import collect_seldom

# If this is set, every kernel waits for its compiled form, and no second process starts.
WAIT_VARIABLE = "POSAUC_COMPILE_FIRST"
# A kernel runs uncompiled for so many seconds in all, about what a large one takes to compile.
_PATIENCE = 8.0
_MAX_ARGUMENT_BYTES = 4 << 20

_may_interpret = ContextVar("may_interpret", default=False)
_deadline = ContextVar("deadline", default=np.inf)
_seconds_interpreted: dict[Any, float] = defaultdict(float)
_namespaces: dict[str, dict[str, Any]] = {}
_helpers: list[subprocess.Popen[bytes]] = []


class Abandoned(Exception):
    """The work was not small after all. The arguments are as they were before the call."""


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays_in(part)


def as_python_numbers(result: Any) -> Any:
    """Replace NumPy's scalars by Python's numbers, which is what compiled code returns."""
    if type(result) is tuple:
        return tuple(map(as_python_numbers, result))
    return result.item() if isinstance(result, np.generic) else result


def _uncompiled_namespace(original: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a module's globals in which every kernel and step is plain Python."""
    module = original["__name__"]
    if module not in _namespaces:
        _namespaces[module] = dict(original)
        for name, value in original.items():
            if is_jitted(value):
                _namespaces[module][name] = _uncompiled(value.py_func)
            elif isinstance(value, FunctionType) and hasattr(value, "map_steps"):
                # This function chooses between steps, which Python cannot call once compiled.
                _namespaces[module][name] = value.map_steps(_uncompiled)
            elif name == "unsigned":
                _namespaces[module][name] = int
    return _namespaces[module]


def _uncompiled(function: Any) -> Callable[..., Any]:
    """Return a copy of `function` that calls no compiled code, and checks the deadline."""
    copy = FunctionType(function.__code__, _uncompiled_namespace(function.__globals__))
    copy.__defaults__ = function.__defaults__

    def run(*arguments: Any) -> Any:
        if time.monotonic() > _deadline.get():
            raise Abandoned
        return copy(*arguments)

    return run


def interpret(function: Any, arguments: tuple[Any, ...], seconds: float) -> Any:
    """Run a kernel as Python. Raise `Abandoned` after `seconds`, or where arithmetic differs."""
    backups = [(array, array.copy()) for array in _arrays_in(arguments) if array.flags.writeable]
    token = _deadline.set(time.monotonic() + seconds)
    try:
        with np.errstate(all="ignore", over="raise"):
            return as_python_numbers(_uncompiled(function)(*arguments))
    except (Abandoned, ArithmeticError, ValueError, TypeError, IndexError) as error:
        for array, backup in backups:
            array[...] = backup
        raise Abandoned from error
    finally:
        _deadline.reset(token)


@contextlib.contextmanager
def answering_first() -> Iterator[None]:
    """Let small work go ahead without waiting for the compiler. This is also a decorator."""
    token = _may_interpret.set(True)
    try:
        yield
    finally:
        _may_interpret.reset(token)


def prepare(kernel: Any, *arguments: Any) -> bool:
    """Have a kernel compiled in the background for arguments of these types, if it is missing.

    Return whether it is being compiled there.
    """
    if os.environ.get(WAIT_VARIABLE) or not hasattr(kernel, "py_func"):
        return False
    types = tuple(map(typeof, arguments))
    if types in kernel.signatures or kernel.store.holds(types):
        return False
    announce()
    compile_later(kernel.py_func.__module__, kernel.py_func.__name__, types, cache_root())
    return True


def _compiled(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    usual_thresholds = collect_seldom()
    try:
        return compiled_for(kernel, *arguments)
    finally:
        gc.set_threshold(*usual_thresholds)


def _interpret_or_compile(kernel: Any, *arguments: Any) -> Any:
    began = time.monotonic()
    with contextlib.suppress(Abandoned):
        try:
            return interpret(kernel.py_func, arguments, _PATIENCE - _seconds_interpreted[kernel])
        finally:
            _seconds_interpreted[kernel] += time.monotonic() - began
    return _compiled(kernel, *arguments)(*arguments)


def on_first_use(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """Return the function to call with `arguments`, for which `kernel` has no code in memory."""
    if _may_interpret.get() and _seconds_interpreted[kernel] < _PATIENCE:
        argument_bytes = sum(array.nbytes for array in _arrays_in(arguments))
        if argument_bytes <= _MAX_ARGUMENT_BYTES and prepare(kernel, *arguments):
            return partial(_interpret_or_compile, kernel)
    return _compiled(kernel, *arguments)


def _start(module: str, call: str) -> "subprocess.Popen[bytes]":
    """Start a process that runs `module.call`.

    It holds no terminal or pipe of ours, so nothing that reads our output waits for it.
    """
    code = (
        f"import sys; sys.path.insert(0, {str(PACKAGE.parent)!r}); import posauc; del sys.path[0]; "
        "from posauc.runtime.fingerprint import import_as_hashed; import_as_hashed(); "
        "from posauc.runtime.threads import collect_seldom; collect_seldom(); "
        f"import {module}; {module}.{call}"
    )
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _helpers.append(process)
    return process


@cache
def _channel() -> IO[bytes]:
    """Start the compiling process, once, and return the pipe that takes its requests."""
    channel = _start(__name__, "serve()").stdin
    assert channel
    return channel


@cache
def call_apart(module: str, call: str) -> None:
    """Run `module.call` in a process of its own, for the kernels that it leaves in the cache."""
    with contextlib.suppress(OSError):
        _start(module, call)


@cache
def compile_later(module: str, kernel: str, types: tuple[Any, ...], folder: Path) -> None:
    """Ask for a kernel to be compiled. If that fails, it is compiled when it is needed."""
    with contextlib.suppress(OSError):
        _channel().write(pickle.dumps((module, kernel, pickle.dumps(types), folder)))


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """Queue the requests on standard input, so that the sender never waits. None ends them."""
    with contextlib.suppress(Exception):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    requests.put(None)


def serve() -> None:
    """Compile each requested kernel. Stop early if the cache is deleted."""
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    for module, kernel, types, folder in iter(requests.get, None):
        if not os.path.isdir(folder):
            return
        getattr(importlib.import_module(module), kernel).compile(pickle.loads(types))
