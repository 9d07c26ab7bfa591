"""Serve local jobs: import the libraries and load the kernels once, and then fork workers.

A fresh interpreter costs more than most jobs' work, and a fork a third as much. A job goes thus:

1. The rule's shell (client.sh) connects over loopback, which a shell can reach unaided. It sends
   this run's secret and the job's words. A client without the secret is dropped.
2. The server hands the connection to an idle worker, or forks a new one.
3. The worker runs the stage, and answers with the exit code. It dies if the client goes first.
4. A worker that has used little memory and no code of the user's waits for the next job.

The server lives as long as its standard input, on which Snakemake names the solvers that have work.
"""

import contextlib
import gc
import importlib
import os
import resource
import secrets
import select
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable
from typing import Any

from posauc.runtime.fingerprint import import_as_hashed
from posauc.runtime.threads import collect_seldom
from posauc.workflow.stages.command import Request, parse, work
from posauc.workflow.stages.naming import modules_of

# Without `sources`, these run none of the user's code, and leave nothing behind in a process.
_REUSING = {"instances", "encode", "vcg", "solve", "metrics", "play", "batch"}
_REUSING |= {"gather", "table", "appendix", "means", "figure"}
_LONGEST_MESSAGE = 1 << 16
_LIGHT_KB = 480_000  # A worker whose memory has passed this takes no further job.
# What the libraries import on first use, which is a third of a figure's time.
_PLOTTING = ("pyplot", *(f"backends.backend_{name}" for name in ("agg", "pdf", "mixed")))

_SECRET = secrets.token_hex(16).encode()
_MOST_WAITING = 128  # `select` cannot watch any number of connections, so the oldest are dropped.


def _warm_up(request: Request) -> None:
    """Load what the job needs. Start no thread pool, which a fork would leave without threads."""
    lazy = ["pandas"]  # pyarrow imports it on first use.
    if request.stage == "figure":
        lazy += [f"matplotlib.{name}" for name in _PLOTTING]
    with contextlib.suppress(Exception):  # The job meets the same fault, and reports it.
        for module in (*modules_of(request.stage, request.settings), *lazy):
            importlib.import_module(module.partition(":")[0])
        importlib.import_module("posauc.workflow.storage.stamps").library_versions()
        importlib.import_module("posauc.runtime.jit").load_cached_kernels()
    gc.freeze()


def _reuses(request: Request) -> bool:
    """Say whether the job may share a worker with other jobs."""
    return request.stage in _REUSING and not request.inputs.get("sources")


def _receive(client: socket.socket, received: bytes) -> bytes:
    """Add what has arrived, without waiting for more. Refuse a client that lacks the secret."""
    more = client.recv(1 << 20)
    received += more
    secret = received[: len(_SECRET)]
    if not more or (len(secret) == len(_SECRET) and not secrets.compare_digest(secret, _SECRET)):
        raise ConnectionError
    return received


def _fields(message: bytes) -> tuple[str, str, Request]:
    """Return a job's working folder, its temporary folder and its request."""
    _secret, folder, temporary, *words = map(os.fsdecode, message[:-2].split(b"\0"))
    return folder, temporary, parse(words)


def _end_with(client: socket.socket, done: threading.Event) -> None:
    """Kill this process if the client goes away before the job is `done`."""
    with client, contextlib.suppress(OSError):
        client.recv(1)
    if not done.is_set():
        os.kill(os.getpid(), signal.SIGKILL)


def _work(channel: socket.socket, client: socket.socket, message: bytes) -> None:
    """Do one job, and then any that come over the channel."""
    while True:
        _, temporary, request = _fields(message)
        os.environ.update(dict.fromkeys(("TMPDIR", "TMP", "TEMPDIR", "TEMP"), temporary))
        tempfile.tempdir = None  # Python remembers the folder of the job before.
        done = threading.Event()
        threading.Thread(target=_end_with, args=(client, done)).start()
        code = work(request)
        done.set()
        light = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < _LIGHT_KB
        stays = light and code == 0 and _reuses(request)
        if stays:  # Said before the client is answered, so that its next job can come here.
            channel.send(b"idle")
        client.sendall(b"%d\n" % code)
        if not stays:
            return
        message, descriptors, _, _ = socket.recv_fds(channel, _LONGEST_MESSAGE, 1)
        if not descriptors:
            return
        client = socket.socket(fileno=descriptors[0])


def _fork(sockets: list[socket.socket], task: Callable[[], None]) -> None:
    """Run `task` in a child process, which first closes the server's `sockets`."""
    if os.fork() == 0:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for inherited in sockets:
            inherited.close()
        with contextlib.suppress(BaseException):
            task()
        os.kill(os.getpid(), signal.SIGKILL)  # It must not go on as a second server.


def _hand_over(
    client: socket.socket, message: bytes, busy: list[socket.socket], idle: list[socket.socket]
) -> None:
    """Give the job to an idle worker or a new one, unless it comes from another folder."""
    folder, _, request = _fields(message)
    if not os.path.samefile(folder, "."):
        return
    if idle and _reuses(request) and len(message) < _LONGEST_MESSAGE:
        busy.append(idle.pop())
        socket.send_fds(busy[-1], [message], [client.fileno()])
        return
    _warm_up(request)
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    busy.append(ours)
    with theirs:
        _fork([*busy, *idle], lambda: _work(theirs, client, message))


def _rehearse(solver: str, busy: list[socket.socket], idle: list[socket.socket]) -> None:
    """Compile a solver on the cores that would idle while Snakemake plans or jobs wait for it.

    On an empty cache, that saves a twentieth of the whole paper's time.
    """
    from posauc.solvers.rehearsal import needs_rehearsal, rehearse

    def task() -> None:
        threading.Thread(target=_end_with, args=(theirs, threading.Event())).start()
        os.nice(10)
        rehearse(solver)

    _warm_up(Request("solve", {}, [], {"solver": solver}, []))
    if needs_rehearsal(solver):
        ours, theirs = socket.socketpair()
        busy.append(ours)
        with theirs:
            _fork([*busy, *idle], task)


def _attend(
    client: socket.socket,
    waiting: dict[socket.socket, bytes],
    busy: list[socket.socket],
    idle: list[socket.socket],
) -> None:
    """Read from a client that has sent something, and start its job once the message is whole."""
    busy.remove(client)
    with contextlib.suppress(OSError, ValueError):
        message = _receive(client, waiting.pop(client))
        if len(message) <= len(_SECRET) or not message.endswith(b"\0\0"):
            waiting[client] = message
            busy.append(client)
            return
        _hand_over(client, message, busy, idle)
    client.close()


def main() -> None:
    """Write `PORT:SECRET` to standard output and close that, and then serve until input ends."""
    for ignored in (signal.SIGINT, signal.SIGCHLD):
        signal.signal(ignored, signal.SIG_IGN)
    collect_seldom()
    import_as_hashed()
    listener = socket.create_server(("127.0.0.1", 0), backlog=socket.SOMAXCONN)
    os.write(1, b"%d:%b" % (listener.getsockname()[1], _SECRET))
    os.dup2(2, 1)
    busy: list[socket.socket] = [listener]  # and then the workers and clients that may speak
    idle: list[socket.socket] = []
    waiting: dict[socket.socket, bytes] = {}  # clients, with the part of a message that has come
    while True:
        watched: list[Any] = [sys.stdin, *busy]
        ready, _, _ = select.select(watched, [], [])
        if sys.stdin in ready:
            solvers = os.read(0, _LONGEST_MESSAGE)
            if not solvers:  # Snakemake has ended.
                return
            for solver in solvers.decode().split():
                with contextlib.suppress(Exception):  # Its job meets the same fault.
                    _rehearse(solver, busy, idle)
        for channel in busy[1:]:
            if channel in ready and channel not in waiting:
                busy.remove(channel)
                with contextlib.suppress(OSError):
                    if channel.recv(8):  # A worker that has ended says nothing.
                        idle.append(channel)
        for client in waiting.keys() & ready:
            _attend(client, waiting, busy, idle)
        if listener in ready:
            with contextlib.suppress(OSError):
                busy.append(listener.accept()[0])
                waiting[busy[-1]] = b""
        if len(waiting) > _MOST_WAITING:
            oldest = next(iter(waiting))
            del waiting[oldest]
            busy.remove(oldest)
            oldest.close()
