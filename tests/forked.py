"""Run Snakemake in a fork of a process that has imported it, which saves half of a short run.

Nothing here imports posauc, so each run takes the copy beside its Snakefile.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["snakemake.cli", "snakemake.report", "jsonschema", "smart_open", "rich.progress", "filelock"]
)


def _main(words, folder, environment, log):
    from snakemake.cli import main

    assert "posauc" not in sys.modules
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = ["snakemake", *words]
    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    main(words)


def snakemake(words, folder, environment):
    """The exit code and the output."""
    with tempfile.NamedTemporaryFile() as log:
        process = _FORKS.Process(target=_main, args=(words, folder, environment, log.name))
        process.start()
        process.join(600)
        process.kill()
        return process.exitcode, Path(log.name).read_text()
