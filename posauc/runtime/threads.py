"""Use the machine well: run kernels on several cores, and collect garbage seldom.

Kernels release the interpreter's lock, so threads are enough to run them in parallel.
"""

import contextlib
import gc
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")
# Each thread holds a batch, so memory sets this limit.
_MAX_THREADS = 4
_ALLOWED: ContextVar[int] = ContextVar("cores", default=_MAX_THREADS)


@contextlib.contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """Limit the number of threads inside this context."""
    token = _ALLOWED.set(min(count or _MAX_THREADS, _MAX_THREADS))
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def cores() -> int:
    """Return how many threads to use. A workflow's jobs each get one, through numba's variable."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    named = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(int(named) if named.isdigit() else usable or 1, _ALLOWED.get()))


def one_ahead(items: Iterator[A], after: int) -> Iterator[A]:
    """Yield the items. Past the first `after`, a thread makes each while the last is in use."""
    yield from itertools.islice(items, after if cores() > 1 else None)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(list, itertools.islice(items, 1))
        while True:
            ready = coming.result()  # This list holds one item, or none at the end.
            if not ready:
                return
            coming = pool.submit(list, itertools.islice(items, 1))
            yield ready.pop()


def in_parallel(function: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """Map `function` over `items` in order, taking only as many ahead as there are threads."""
    if cores() == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(cores()) as pool:
        running: deque[Future[B]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) >= cores():
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def collect_seldom() -> tuple[int, int, int]:
    """Collect garbage less often, and return the thresholds that held before.

    Importing, compiling, plotting and planning make many objects and free few. At Python's usual
    rate, collecting takes a tenth of their time.
    """
    before = gc.get_threshold()
    gc.set_threshold(50_000)
    return before
