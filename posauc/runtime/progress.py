"""Say what long work is doing, on one line of a terminal or notebook, once it has taken two
seconds.
"""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from posauc.runtime.terminal import visible

# The logger plugin sets this while its display owns the terminal, so that jobs keep off it.
CALM_VARIABLE = "POSAUC_CALM"
_PATIENCE, _INTERVAL = 2.0, 0.25
_words, _known, _showing = ["", ""], list[str](), threading.Lock()

F = TypeVar("F", bound=Callable[..., Any])


def report(step: str, subject: str | None = None) -> None:
    """Name the current step, and perhaps what the following steps are about."""
    _words[:] = _words[0] if subject is None else subject, step


def so_far(answer: str) -> None:
    """Show a part of the answer above the line, until the whole is printed."""
    if _showing.locked():
        _known.append(visible(answer))


def is_calm() -> bool:
    return bool(os.environ.get(CALM_VARIABLE))


def _lines(began: float, done: threading.Event) -> Iterator[str]:
    while not done.is_set():
        step = visible(f"{time.monotonic() - began:.0f} s  {': '.join(filter(None, _words))}")
        yield "\n".join([*_known, step])
        done.wait(_INTERVAL)


def _on_terminal(began: float, done: threading.Event) -> None:
    if done.wait(_PATIENCE):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        for line in _lines(began, done):
            live.update(Text(line, no_wrap=True, overflow="ellipsis"), refresh=True)


def _in_cell(began: float, done: threading.Event) -> None:
    if done.wait(_PATIENCE):
        return
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
    for line in _lines(began, done):
        handle.update({"text/plain": line}, raw=True)
    handle.update({"text/plain": ""}, raw=True)


@contextlib.contextmanager
def _shown_by(show: Callable[[float, threading.Event], None] | None) -> Iterator[None]:
    """Kernels release the interpreter's lock, so the line moves while they run."""
    if show is None or not _showing.acquire(blocking=False):
        yield
        return
    done, _words[:], _known[:] = threading.Event(), ["", ""], []
    (thread := threading.Thread(target=show, args=(time.monotonic(), done), daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _showing.release()


def shown() -> contextlib.AbstractContextManager[None]:
    return _shown_by(_on_terminal if sys.stderr.isatty() else None)


def in_notebook(function: F) -> F:
    """Show the function's progress, if a notebook calls it."""

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        with _shown_by(_in_cell if hasattr(shell, "kernel") else None):
            return function(*arguments, **options)

    return cast(F, run)
