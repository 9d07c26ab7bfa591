"""Numba decorators, with a disk cache that follows edits across files and is safe in parallel.

Numba's own cache misses an edit to a callee in another file. Here a kernel's cache folder is named
by the hash of every module that its own imports, and a lock lets one process compile while the
others wait for the result.
"""

import contextlib
import fcntl
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler
from numba.core.runtime import rtsys
from numba.core.types import unliteral
from numba.extending import overload

from posauc.caches import cache_root
from posauc.fingerprint import code_hash

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit  # Its stubs lack some options.
_kernels: list[Any] = []


@cache
def _announce() -> None:
    print("posauc: compiling kernels; later runs reuse them.", file=sys.stderr, flush=True)


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._py_file = function.__code__.co_filename
        self._hash = code_hash(self._module)

    def get_cache_path(self) -> str:
        return str(cache_root() / f"{self._module}-{self._hash}")

    def get_source_stamp(self) -> str:
        return self._hash

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes: Any = [_Locator]  # noqa: RUF012 (numba's attribute)


class _LockedCache(caching.FunctionCache):
    """Holds a file lock from a miss until the compiled code is saved."""

    _impl_class = _CacheImpl
    _lock: IO[str] | None = None

    def _load(self, sig: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all that compiling needs, a third of the start-up.
            rtsys.initialize(context)
            return self._load_overload(sig, context)
        except Exception:  # A damaged cache file raises whatever pickle makes of it.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def _unlock(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (found := self._load(sig, target_context)) is not None:
            return found
        self._unlock()
        with contextlib.suppress(OSError):
            folder = Path(self.cache_path)
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / f"{self._impl.filename_base}.lock").open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX)
        if (found := self._load(sig, target_context)) is None:
            _announce()
        else:
            self._unlock()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the result.
            super().save_overload(sig, data)
        self._unlock()


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    jit = _njit(error_model="numpy", no_cfunc_wrapper=True, nogil=True, _nrt=True)
    dispatcher: Any = jit(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        dispatcher._cache = _LockedCache(function)
        _kernels.append(dispatcher)
    return cast(F, dispatcher)


class _LinkedOnly(codegen.JITCodeLibrary):
    """A step's code is optimised and turned into machine code as part of each kernel that calls it.

    Numba would do both for the step alone too, which doubles the time to compile.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _StepCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _LinkedOnly(state.targetctx.codegen(), func.__qualname__)
        state.flags.no_compile = True
        # Callers find it by its entry point, which must be a built-in and is never called.
        found = super().compile_extra(func)._replace(entry_point=object().__sizeof__)
        state.targetctx.insert_user_function(found.entry_point, found.fndesc, [found.library])
        return found


def _inner(function: F, **options: bool) -> F:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = _njit(error_model="numpy", pipeline_class=_StepCompiler, **options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Numba would compile it again for each constant that a caller passes.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template([*map(unliteral, args)], kws)
    return cast(F, dispatcher)


def step(function: F) -> F:
    """Compile a function that only kernels call."""
    return _inner(function, _nrt=True)


def firm(function: F) -> F:
    """A `step` that is free of reference counts, so neither it nor what it calls can allocate."""
    return _inner(function, _nrt=False)


def hot(function: F) -> F:
    """A `firm` step that is inlined, for inner loops."""
    return _inner(function, _nrt=False, forceinline=True)


def compiled_form_of(function: Callable[..., Any]) -> Callable[[F], F]:
    """Decorates a function from the types of `function`'s arguments to the step that runs it."""
    options: Any = {"pipeline_class": _StepCompiler}
    return overload(function, options, strict=False)


def load_cached_kernels() -> None:
    """Load what the disk holds for every imported kernel, so that forked jobs need not."""
    for dispatcher in _kernels:
        if dispatcher.overloads:
            continue
        with contextlib.suppress(Exception):  # The job itself mends a damaged cache.
            target = dispatcher.targetctx.codegen().magic_tuple()
            for signature, machine, *_ in dispatcher._cache._cache_file._load_index():
                if machine == target:
                    dispatcher.compile(signature)
