"""A job's command: hand the request on standard input to the job server, or else run it here.

Usage: python -S client.py LOG OUTPUT...    It imports next to nothing, so that it starts in 10 ms.
"""

import os
import sys

SERVER_VARIABLE = "POSAUC_JOB_SERVER"


def python_command(module: str) -> list[str]:
    """Run `module.main()` from this copy of the package, with one thread for every library."""
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "POLARS_MAX", "ARROW_IO"):
        os.environ[f"{library}_THREADS"] = "1"
    os.environ["MPLBACKEND"] = "agg"
    root = os.path.abspath(os.path.join(__file__, "..", "..", ".."))
    code = f"import sys; sys.path.insert(0, {root!r}); import {module} as m; sys.exit(m.main())"
    return [sys.executable, "-P", "-c", code]


def main() -> int:
    import _socket  # The `socket` module would double the start-up time.

    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(os.environ[SERVER_VARIABLE])
    except (KeyError, OSError):
        os.execv(sys.executable, [*python_command("posauc.pipeline.worker"), *sys.argv[1:]])
    words = [os.fsencode(word) for word in sys.argv[1:]]
    try:
        connection.sendall(b"\0".join([sys.stdin.buffer.read().strip(), *words]) + b"\0\0")
        answer = connection.recv(1)
    except (OSError, KeyboardInterrupt):
        answer = b""
    return answer[0] if answer else 1


if __name__ == "__main__":
    sys.exit(main())
