"""Show what long work is doing on one line of a terminal or notebook, after two seconds."""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from posauc.runtime.words import visible

# The logger plugin sets this while its display owns the terminal, so that jobs keep off it.
CALM_VARIABLE = "POSAUC_CALM"
_PATIENCE, _INTERVAL = 2.0, 0.25
_words = ["", ""]  # These are the subject and the current step.
_partial_answers: list[str] = []
_showing = threading.Lock()

F = TypeVar("F", bound=Callable[..., Any])


def report(step: str, subject: str | None = None) -> None:
    """Name the current step, and perhaps what the following steps are about."""
    if subject is not None:
        _words[0] = subject
    _words[1] = step


def so_far(answer: str) -> None:
    """Show a part of the answer above the line, until the whole is printed."""
    if _showing.locked():
        _partial_answers.append(visible(answer))


def is_calm() -> bool:
    """Say whether a workflow's progress display owns the terminal."""
    return bool(os.environ.get(CALM_VARIABLE))


def _lines(began: float, done: threading.Event) -> Iterator[str]:
    """Yield the text to show, four times a second, until the work is done."""
    while not done.is_set():
        step = visible(f"{time.monotonic() - began:.0f} s  {': '.join(filter(None, _words))}")
        yield "\n".join([*_partial_answers, step])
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
    """Run `show` in a thread. Kernels release the interpreter's lock, so its line keeps moving."""
    if show is None or not _showing.acquire(blocking=False):
        yield
        return
    report("", "")
    _partial_answers.clear()
    done = threading.Event()
    thread = threading.Thread(target=show, args=(time.monotonic(), done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _showing.release()


def shown() -> contextlib.AbstractContextManager[None]:
    """Return a context in which progress is shown, if standard error is a terminal."""
    return _shown_by(_on_terminal if sys.stderr.isatty() else None)


def in_notebook(function: F) -> F:
    """Show the function's progress, if a notebook calls it."""

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        with _shown_by(_in_cell if hasattr(shell, "kernel") else None):
            return function(*arguments, **options)

    return cast(F, run)
