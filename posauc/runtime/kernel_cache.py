"""Compiled kernels on disk, in place of numba's cache, which misses an edit to a callee.

There is no index. A file is named by all that its code depends on: the hash of every module that
the kernel's own imports, the compiler with its options, and the argument types. It holds those
types and a checksum too, and appears whole or not at all. So a damaged or misplaced file is a miss,
and never a wrong hit. A lock lets one process compile while the others wait for the result.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from posauc.runtime.atomic import atomic
from posauc.runtime.caches import cache_root, readable_roots
from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import code_hash, digest
from posauc.runtime.progress import is_calm

# Numba's settings that change the code that it generates.
_OPTIONS = (
    "OPT",
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
)
_CHECKSUM_BYTES = 32


@cache
def announce() -> None:
    if not is_calm():
        print("posauc: compiling kernels; later runs reuse them.", file=sys.stderr, flush=True)


@cache
def _build(context: Any) -> str:
    options = [repr(getattr(numba.config, name, None)) for name in _OPTIONS]
    versions = (library.__version__ for library in (numba, llvmlite, np))
    return digest(*options, *versions, sys.version, repr(context.codegen().magic_tuple()))


def _read(path: Path) -> tuple[Any, Any]:
    """The argument types and the code. It raises if the file is absent or damaged."""
    data = path.read_bytes()
    checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    if hashlib.sha256(path.name.encode() + content).digest() != checksum:
        raise ValueError(f"{path} is damaged")
    return pickle.loads(content)


class KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = f"{function.__module__}-{code_hash(function.__module__)}"
        self._kernel = function.__name__
        self._lock: Any = None

    def _name(self, types: Any, context: Any) -> str:
        return f"{self._kernel}-{_build(context)}-{digest(repr(tuple(types)))}.kernel"

    def holds(self, types: Any, context: Any) -> bool:
        name = self._name(types, context)
        return any((root / self._folder / name).exists() for root in readable_roots())

    def _load(self, types: Any, context: Any) -> Any:
        for root in readable_roots():
            with contextlib.suppress(Exception):  # Whatever is wrong with a file, it is a miss.
                stored_types, code = _read(root / self._folder / self._name(types, context))
                if stored_types == tuple(types):
                    rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *code)
        return None

    def stored_types(self, context: Any) -> Iterator[Any]:
        for root in readable_roots():
            for path in (root / self._folder).glob(f"{self._kernel}-{_build(context)}-*.kernel"):
                with contextlib.suppress(Exception):
                    yield _read(path)[0]

    def _unlock(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """After a miss, the lock is held until the compiled code is saved."""
        if (found := self._load(sig, target_context)) is not None:
            return found
        from filelock import FileLock  # Only a miss pays for this import.

        self._unlock()
        with contextlib.suppress(OSError, NotImplementedError):
            self._lock = FileLock(
                cache_root() / self._folder / f"{self._kernel}.lock", fallback_to_soft=False
            )
            self._lock.acquire()
        if (found := self._load(sig, target_context)) is None:
            announce()
        else:
            self._unlock()
        return found

    def save_overload(self, sig: Any, cres: Any) -> None:
        name = self._name(sig, cres.target_context)
        content = serialize.dumps((tuple(sig), cres._reduce()))
        # A full disk costs the cache, not the result.
        with contextlib.suppress(PosaucError), atomic(cache_root() / self._folder / name) as stream:
            stream.write(hashlib.sha256(name.encode() + content).digest() + content)
        self._unlock()
