import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests compile edited kernels, which should not pile up in the user's own cache.
os.environ.setdefault("POSAUC_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))
os.environ["POSAUC_COMPILE_FIRST"] = "1"  # Compiled code is what is under test.
os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys):
    """Runs `posauc` in this process, and returns its exit code, output and errors."""
    from posauc.cli.main import main

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
