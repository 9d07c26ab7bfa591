"""The job server: import libraries and load kernels once, then fork for each local job.

A fresh interpreter costs more than most jobs' work. The server lives as long as its standard
input, which Snakemake holds, and a job as long as its client. The socket is no file.
"""

import contextlib
import gc
import importlib
import os
import select
import signal
import socket
import socketserver
import struct
import sys
import threading
from typing import Any

from posauc.fingerprint import import_as_hashed
from posauc.stages.__main__ import Request, parse, work
from posauc.stages.naming import modules_of

# What the libraries import on first use, which is a third of a figure's time.
_LAZY = {
    "figure": (
        "matplotlib.pyplot",
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
        "matplotlib.backends.backend_mixed",
    )
}


def _warm_up(request: Request) -> None:
    """Nothing here may start a thread pool, which a fork would leave without its threads."""
    with contextlib.suppress(Exception):  # The job meets the same fault, and reports it.
        lazy = ("pandas", "pyarrow.pandas_compat", *_LAZY.get(request.stage, ()))
        for module in (*modules_of(request.stage, request.settings), *lazy):
            importlib.import_module(module)
        importlib.import_module("posauc.storage.origins").library_versions()
        importlib.import_module("posauc.jit").load_cached_kernels()
    gc.freeze()


class _Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    request_queue_size, max_children, block_on_close = socket.SOMAXCONN, 10_000, False

    def verify_request(self, client: Any, address: Any) -> bool:
        """Read the job, if it comes from this user and this folder."""
        peer = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
        data = b""
        with contextlib.suppress(OSError, ValueError):
            while struct.unpack("3i", peer)[1] == os.getuid() and (more := client.recv(1 << 20)):
                if (data := data + more).endswith(b"\0\0"):
                    folder, *words = map(os.fsdecode, data[:-2].split(b"\0"))
                    self.job = parse(words)
                    _warm_up(self.job)
                    return folder == os.getcwd()
        return False

    def finish_request(self, client: Any, address: Any) -> None:
        def end_with_client() -> None:
            with contextlib.suppress(OSError):
                client.recv(1)
            os.kill(os.getpid(), signal.SIGKILL)

        self.socket.close()
        threading.Thread(target=end_with_client, daemon=True).start()
        client.sendall(bytes([work(self.job)]))


def main() -> None:
    """The first argument names the socket. Closing standard output says that it listens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import_as_hashed()
    with _Server("\0" + sys.argv[1], socketserver.BaseRequestHandler) as server:
        os.dup2(2, 1)
        while sys.stdin not in select.select([server, sys.stdin], [], [])[0]:
            server.handle_request()
            server.collect_children()
