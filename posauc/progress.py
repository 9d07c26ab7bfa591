"""Say what long work is doing, on one line of a terminal, once it has taken two seconds."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Iterator

_PATIENCE, _INTERVAL = 2.0, 0.25
_words = ["", ""]


def report(step: str, subject: str | None = None) -> None:
    """Name the current step, and perhaps what the following steps are about."""
    _words[:] = _words[0] if subject is None else subject, step


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Kernels release the interpreter's lock, so the line moves while they run."""
    began, done = time.monotonic(), threading.Event()

    def show() -> None:
        if done.wait(_PATIENCE):
            return
        while not done.is_set():
            line = f"{time.monotonic() - began:.0f} s  {': '.join(filter(None, _words))}"
            sys.stderr.write(f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}\r")
            done.wait(_INTERVAL)
        sys.stderr.write("\x1b[K")
        sys.stderr.flush()

    thread = threading.Thread(target=show, daemon=True)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        if thread.ident:
            thread.join()
