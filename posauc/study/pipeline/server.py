"""The job server: import libraries and load kernels once, then fork for local jobs.

A fresh interpreter costs more than most jobs' work, and a fork a third as much, so a process that
has done a light job on games waits for the next. The server lives as long as its standard input,
which Snakemake holds, and a job as long as its client. The socket is no file.
"""

import contextlib
import gc
import importlib
import os
import resource
import select
import signal
import socket
import struct
import sys
import threading
from typing import Any

from posauc.runtime.fingerprint import import_as_hashed
from posauc.study.stages.command import Request, parse, work
from posauc.study.stages.naming import modules_of

# These run none of the user's code, and leave nothing behind in a process.
_REUSING = ("encode", "vcg", "solve", "metrics", "play", "paced", "private")
_LONGEST_MESSAGE, _LIGHT_KB = 1 << 16, 400_000
# What the libraries import on first use, which is a third of a figure's time.
_PLOTTING = ("pyplot", *(f"backends.backend_{name}" for name in ("agg", "pdf", "mixed")))


def _warm_up(request: Request) -> None:
    """Nothing here may start a thread pool, which a fork would leave without its threads."""
    lazy = [f"matplotlib.{name}" for name in _PLOTTING if request.stage == "figure"]
    with contextlib.suppress(Exception):  # The job meets the same fault, and reports it.
        # pyarrow imports pandas on first use.
        for module in (*modules_of(request.stage, request.settings), "pandas", *lazy):
            importlib.import_module(module)
        importlib.import_module("posauc.study.storage.origins").library_versions()
        importlib.import_module("posauc.runtime.jit").load_cached_kernels()
    gc.freeze()


def _is_our_user(client: socket.socket) -> bool:
    credentials = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _process, user, _group = struct.unpack("3i", credentials)
    return user == os.getuid()


def _message(client: socket.socket) -> bytes:
    """The job's words, or nothing unless it comes from this user and this folder."""
    if not _is_our_user(client):
        return b""
    data = b""
    while not data.endswith(b"\0\0"):
        if not (more := client.recv(1 << 20)):
            return b""
        data += more
    folder, _, words = data[:-2].partition(b"\0")
    return words if folder == os.getcwdb() else b""


def _request(message: bytes) -> Request:
    return parse([*map(os.fsdecode, message.split(b"\0"))])


def _end_with(client: socket.socket, done: threading.Event) -> None:
    with client, contextlib.suppress(OSError):
        client.recv(1)
    if not done.is_set():
        os.kill(os.getpid(), signal.SIGKILL)


def _work(channel: socket.socket, client: socket.socket, message: bytes) -> None:
    """Do one job, and then any that come over the channel."""
    while True:
        request, done = _request(message), threading.Event()
        threading.Thread(target=_end_with, args=(client, done)).start()
        code = work(request)
        done.set()
        light = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < _LIGHT_KB
        stays = light and code == 0 and request.stage in _REUSING
        if stays:  # Said before the client is answered, so that its next job can come here.
            channel.send(b"idle")
        client.sendall(bytes([code]))
        if not stays:
            return
        message, descriptors, _, _ = socket.recv_fds(channel, _LONGEST_MESSAGE, 1)
        if not descriptors:
            return
        client = socket.socket(fileno=descriptors[0])


def _hand_over(client: socket.socket, busy: list[socket.socket], idle: list[socket.socket]) -> None:
    """`busy` starts with the listening socket."""
    request = _request(message := _message(client))
    if idle and request.stage in _REUSING and len(message) < _LONGEST_MESSAGE:
        busy.append(idle.pop())
        socket.send_fds(busy[-1], [message], [client.fileno()])
        return
    _warm_up(request)
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    busy.append(ours)
    with theirs:
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for inherited in (*busy, *idle):
                inherited.close()
            with contextlib.suppress(BaseException):
                _work(theirs, client, message)
            os.kill(os.getpid(), signal.SIGKILL)  # It must not go on as a second server.


def main() -> None:
    """The first argument names the socket. Closing standard output says that it listens."""
    for ignored in (signal.SIGINT, signal.SIGCHLD):
        signal.signal(ignored, signal.SIG_IGN)
    import_as_hashed()
    listener = socket.socket(socket.AF_UNIX)
    listener.bind("\0" + sys.argv[1])
    listener.listen(socket.SOMAXCONN)
    os.dup2(2, 1)
    busy: list[socket.socket] = [listener]
    idle: list[socket.socket] = []
    while True:
        watched: list[Any] = [sys.stdin, *busy]
        ready, _, _ = select.select(watched, [], [])
        if sys.stdin in ready:
            return
        for channel in busy[1:]:
            if channel in ready:
                busy.remove(channel)
                with contextlib.suppress(OSError):
                    if channel.recv(8):  # A worker that has ended says nothing.
                        idle.append(channel)
        if listener in ready:
            with contextlib.suppress(OSError, ValueError), listener.accept()[0] as client:
                _hand_over(client, busy, idle)
