"""Compile kernels into the cache in a second process, which ends when it has done all of them.

Without it an interpreted answer would leave the cache empty, so the next `compare` would take 13 s
again, and not 1.3 (benchmarks/first_answer.py).
"""

import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path
from typing import IO, Any

from posauc.runtime.fingerprint import PACKAGE, import_as_hashed
from posauc.runtime.garbage import collect_seldom

_helpers: list[subprocess.Popen[bytes]] = []


def _start(module: str, call: str) -> "subprocess.Popen[bytes]":
    """It holds no terminal or pipe of ours, so nothing that reads our output waits for it."""
    code = (
        f"import sys; sys.path.insert(0, {str(PACKAGE.parent)!r}); import posauc; del sys.path[0]; "
        f"import {__name__} as m; m.set_up(); import {module} as m; m.{call}"
    )
    ours, theirs = subprocess.PIPE, subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", code]
    _helpers.append(subprocess.Popen(command, bufsize=0, stdin=ours, stdout=theirs, stderr=theirs))
    return _helpers[-1]


@cache
def _channel() -> IO[bytes]:
    channel = _start(__name__, "serve()").stdin
    assert channel
    return channel


@cache
def call_apart(module: str, call: str) -> None:
    """In a process of its own, for the kernels that it leaves in the cache."""
    with contextlib.suppress(OSError):
        _start(module, call)


@cache
def compile_later(module: str, kernel: str, types: tuple[Any, ...], folder: Path) -> None:
    """If this fails, the kernel is compiled when it is needed."""
    with contextlib.suppress(OSError):
        _channel().write(pickle.dumps((module, kernel, pickle.dumps(types), folder)))


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    with contextlib.suppress(Exception):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    requests.put(None)


def set_up() -> None:
    import_as_hashed()
    collect_seldom()


def serve() -> None:
    """It stops early if the cache is deleted."""
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    for module, kernel, types, folder in iter(requests.get, None):
        if not os.path.isdir(folder):
            return
        getattr(importlib.import_module(module), kernel).compile(pickle.loads(types))
