"""Run the workflow from wherever the package is installed."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence

from posauc.runtime.caches import is_usable, spare_cache, user_cache
from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import WORKFLOW

_SHIPPED = re.compile(r"(--[\w-]+=)?((?:config|profiles)/[\w.-]+/?)")
_SETS_CORES = re.compile(r"-[cje].*|--(cores|jobs|profile|executor)(=.*)?")


def _resolved(word: str) -> str:
    """`config/quick.yaml` and `profiles/slurm` mean ours, unless the working folder has them."""
    found = _SHIPPED.fullmatch(word)
    if found and not os.path.exists(found[2]) and (WORKFLOW / found[2]).exists():
        return f"{found[1] or ''}{WORKFLOW / found[2]}"
    return word


def _check_writable() -> None:
    try:
        tempfile.TemporaryFile(dir=".snakemake" if os.path.isdir(".snakemake") else ".").close()
    except OSError as error:
        raise PosaucError(
            f"a run keeps its records in the working folder, and cannot write there "
            f"({error.strerror}); change to another, or name one with --directory"
        ) from None


def snakemake_command(options: Sequence[str]) -> list[str]:
    words, ours = [_resolved(word) for word in options], []
    words = ["--logger-posauc-full" if word == "--full-output" else word for word in words]
    if "--quick" in words:
        words.remove("--quick")
        quick = str(WORKFLOW / "config" / "quick.yaml")
        if given := [k for k, word in enumerate(words) if word.startswith("--configfile")]:
            flag, _, value = words[given[-1]].partition("=")
            words[given[-1] : given[-1] + 1] = filter(None, [flag, quick, value])
        else:
            ours += ["--configfile", quick]
    if not any(re.match(r"-d|--directory|--version", word) for word in words):
        _check_writable()
    if not any(map(_SETS_CORES.fullmatch, words)):
        ours += ["--cores", "all"]
    if not any(word.startswith("--workflow-profile") for word in words):
        ours += ["--workflow-profile", str(WORKFLOW / "profiles" / "default")]
    snakefile = ["--snakefile", str(WORKFLOW / "Snakefile")]
    return [sys.executable, "-P", "-m", "snakemake", *ours, *snakefile, *words]


def snakemake_environment() -> dict[str, str]:
    """Snakemake stops with a traceback if it cannot write to the user's cache folder."""
    return os.environ | ({} if is_usable(user_cache()) else {"XDG_CACHE_HOME": spare_cache()})


def run(*options: str | os.PathLike[str]) -> None:
    """Run the workflow in the working folder, with Snakemake's targets and options."""
    if code := subprocess.call(
        snakemake_command([os.fspath(word) for word in options]), env=snakemake_environment()
    ):
        raise PosaucError(f"the workflow stopped with exit code {code}; see its messages above")
