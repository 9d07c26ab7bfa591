"""Keep compiled kernels on disk, in place of numba's cache, which misses an edit to a callee.

There is no index. A file is named by all that its code depends on: the hash of the kernel's module
with all that it imports, the compiler with its options, and the argument types. It holds those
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

from posauc.runtime.atomic import atomic
from posauc.runtime.caches import cache_root, readable_roots
from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import code_hash, digest
from posauc.runtime.numba_internals import build
from posauc.runtime.progress import is_calm

_CHECKSUM_BYTES = 32


@cache
def announce() -> None:
    """Tell the user, once, why this run is slow."""
    if not is_calm():
        print("posauc: compiling kernels; later runs reuse them.", file=sys.stderr, flush=True)


def _read(path: Path) -> tuple[Any, Any]:
    """Return a file's argument types and code. Raise if it is absent or damaged."""
    data = path.read_bytes()
    checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    if hashlib.sha256(path.name.encode() + content).digest() != checksum:
        raise ValueError(f"{path} is damaged")
    return pickle.loads(content)


class KernelCache:
    """This holds the compiled forms of one kernel, with a file for each tuple of argument types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = f"{function.__module__}-{code_hash(function.__module__)}"
        self._kernel = function.__name__
        self._lock: Any = None

    def _paths(self, ending: str) -> Iterator[Path]:
        name = f"{self._kernel}-{digest(*build())}-{ending}.kernel"
        return (path for root in readable_roots() for path in (root / self._folder).glob(name))

    def _stored(self, ending: str) -> Iterator[tuple[tuple, bytes]]:
        for path in self._paths(ending):
            with contextlib.suppress(Exception):  # Whatever is wrong with a file, it is a miss.
                yield _read(path)

    def holds(self, types: tuple) -> bool:
        return any(self._paths(digest(repr(types))))

    def stored_types(self) -> list[tuple]:
        return [types for types, _ in self._stored("*")]

    def _code(self, types: tuple) -> bytes | None:
        for stored_types, code in self._stored(digest(repr(types))):
            if stored_types == types:
                return code
        return None

    def _unlock(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None

    def load(self, types: tuple) -> bytes | None:
        """Return the compiled code. After a miss, return None, and hold the lock until `save`."""
        code = self._code(types)
        if code is not None:
            return code
        from filelock import FileLock  # Only a miss pays for this import.

        self._unlock()
        with contextlib.suppress(OSError, NotImplementedError):
            self._lock = FileLock(
                cache_root() / self._folder / f"{self._kernel}.lock", fallback_to_soft=False
            )
            self._lock.acquire()
        # Another process may have compiled it while this one waited for the lock.
        code = self._code(types)
        if code is None:
            announce()
        else:
            self._unlock()
        return code

    def save(self, types: tuple, code: bytes) -> None:
        """Store the compiled code, and release the lock."""
        name = f"{self._kernel}-{digest(*build())}-{digest(repr(types))}.kernel"
        content = pickle.dumps((types, code))
        # A full disk costs the cache, not the result.
        with contextlib.suppress(PosaucError), atomic(cache_root() / self._folder / name) as stream:
            stream.write(hashlib.sha256(name.encode() + content).digest() + content)
        self._unlock()
