"""The job server: import libraries and load kernels once, then fork for each local job.

A fresh interpreter costs one to three seconds, more than most jobs' work. The server lives as long
as its standard input, which Snakemake holds, so it and its jobs end however Snakemake does.
"""

import contextlib
import gc
import importlib
import json
import os
import selectors
import shutil
import signal
import socket
import sys
from typing import Any, NamedTuple

from posauc.pipeline.worker import work


class _Running(NamedTuple):
    pid: int
    client: socket.socket
    alive: int  # a pipe that only the job holds open


def _receive(client: socket.socket) -> tuple[dict[str, Any], list[str]]:
    data = b""
    while not data.endswith(b"\0\0"):
        if not (more := client.recv(1 << 20)):
            raise ConnectionError
        data += more
    request, *words = data[:-2].split(b"\0")
    return json.loads(request), [os.fsdecode(word) for word in words]


def _warm_up(modules: list[str]) -> None:
    """Nothing here may start a thread pool, which a fork would leave without its threads."""
    with contextlib.suppress(Exception):  # The job meets the same fault, and reports it.
        for module in (*modules, "pandas"):  # pyarrow imports pandas on first use.
            importlib.import_module(module)
        if jit := sys.modules.get("posauc.jit"):
            jit.load_cached_kernels()
    gc.freeze()


def _fork(client: socket.socket) -> _Running:
    request, (log, *outputs) = _receive(client)
    _warm_up(request["modules"])
    alive, held = os.pipe()
    if pid := os.fork():
        os.close(held)
        return _Running(pid, client, alive)
    code = 1
    try:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        code = work(request, log, outputs)
        sys.stdout.flush()
    except Exception:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(code)


def _finish(job: _Running, events: selectors.BaseSelector) -> None:
    """Called when the job or its client has gone. The other then goes too."""
    events.unregister(job.client)
    events.unregister(job.alive)
    with contextlib.suppress(ProcessLookupError):
        os.kill(job.pid, signal.SIGKILL)  # One that is already exiting keeps its own code.
    code = os.waitstatus_to_exitcode(os.waitpid(job.pid, 0)[1])
    with contextlib.suppress(OSError):
        job.client.sendall(bytes([code if code >= 0 else 128 - code]))
    job.client.close()
    os.close(job.alive)


def main() -> None:
    """Serve on the listening socket whose descriptor is the first argument."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    listener = socket.socket(fileno=int(sys.argv[1]))
    events, running = selectors.PollSelector(), set[_Running]()
    events.register(listener, selectors.EVENT_READ)
    events.register(sys.stdin, selectors.EVENT_READ)
    try:
        while True:
            ready = [key for key, _ in events.select()]
            if any(key.fileobj is sys.stdin for key in ready):
                return
            for job in {key.data for key in ready if key.data}:
                running.remove(job)
                _finish(job, events)
            if any(key.fileobj is listener for key in ready):
                with contextlib.suppress(ConnectionError):
                    running.add(job := _fork(listener.accept()[0]))
                    events.register(job.client, selectors.EVENT_READ, job)
                    events.register(job.alive, selectors.EVENT_READ, job)
    finally:
        for job in running:
            _finish(job, events)
        shutil.rmtree(os.path.dirname(listener.getsockname()), ignore_errors=True)
        os._exit(0)
