"""Say what long work is doing, on one line of a terminal, once it has taken two seconds."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator

from posauc.runtime.terminal import visible

# Set while a display of the whole workflow owns the terminal, so that jobs keep off it.
CALM_VARIABLE = "POSAUC_CALM"
_PATIENCE, _INTERVAL = 2.0, 0.25
_words = ["", ""]


def report(step: str, subject: str | None = None) -> None:
    """Name the current step, and perhaps what the following steps are about."""
    _words[:] = _words[0] if subject is None else subject, step


def is_calm() -> bool:
    return bool(os.environ.get(CALM_VARIABLE))


def _show(began: float, done: threading.Event) -> None:
    if done.wait(_PATIENCE):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        while not done.is_set():
            line = f"{time.monotonic() - began:.0f} s  {': '.join(filter(None, _words))}"
            live.update(Text(visible(line), no_wrap=True, overflow="ellipsis"), refresh=True)
            done.wait(_INTERVAL)


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Kernels release the interpreter's lock, so the line moves while they run."""
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(time.monotonic(), done), daemon=True)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        if thread.ident:
            thread.join()
