"""Start a job, or the job server, in an interpreter of its own."""

import os
import sys

# Otherwise glibc hands each game's arrays back to the system, and the next faults them in again.
_KEPT_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "POLARS_MAX", "ARROW_IO")
# The folder that holds posauc may be another Python's site-packages, as it is for a job in a conda
# environment. So it leaves the path before any library is imported.
_PROGRAM = """
import sys
sys.path.insert(0, {root!r})
import posauc
del sys.path[0]
try:
    from {module} import main
    sys.exit(main())
except KeyboardInterrupt:
    sys.exit(130)
"""


def python_command(module: str) -> tuple[list[str], dict[str, str]]:
    """Return the command and environment that run `module.main()` from this copy of the package.

    The environment holds each library to one thread.
    """
    root = os.path.abspath(os.path.join(__file__, "..", "..", "..", ".."))
    code = _PROGRAM.format(root=root, module=module)
    environment = {**os.environ, **{f"{pool}_THREADS": "1" for pool in _POOLS}, "MPLBACKEND": "agg"}
    return [sys.executable, "-P", "-c", code], _KEPT_MEMORY | environment


if __name__ == "__main__":
    words, variables = python_command("posauc.workflow.stages.command")
    os.execve(sys.executable, [*words, *sys.argv[1:]], variables)
