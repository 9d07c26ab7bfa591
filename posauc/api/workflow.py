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
    """Point `config/...` or `profiles/...` at our file, unless the working folder has it."""
    match = _SHIPPED.fullmatch(word)
    if match and not os.path.exists(match[2]) and (WORKFLOW / match[2]).exists():
        return f"{match[1] or ''}{WORKFLOW / match[2]}"
    return word


def _check_writable() -> None:
    """Refuse a working folder in which Snakemake could not keep its records."""
    try:
        tempfile.TemporaryFile(dir=".snakemake" if os.path.isdir(".snakemake") else ".").close()
    except OSError as error:
        raise PosaucError(
            f"a run keeps its records in the working folder, and cannot write there "
            f"({error.strerror}); change to another, or name one with --directory"
        ) from None


def snakemake_command(options: Sequence[str]) -> list[str]:
    """Return the command that runs the workflow, with defaults for what `options` leave open."""
    defaults = []
    words = [_resolved(word) for word in options]
    words = ["--logger-posauc-full" if word == "--full-output" else word for word in words]
    if "--quick" in words:
        words.remove("--quick")
        quick = str(WORKFLOW / "config" / "quick.yaml")
        places = [k for k, word in enumerate(words) if word.startswith("--configfile")]
        if places:  # Snakemake heeds only the last such flag, and later files override earlier.
            flag, _, value = words[places[-1]].partition("=")
            words[places[-1] : places[-1] + 1] = filter(None, [flag, quick, value])
        else:
            defaults += ["--configfile", quick]
    if not any(re.match(r"-d|--directory|--version", word) for word in words):
        _check_writable()
    if not any(map(_SETS_CORES.fullmatch, words)):
        defaults += ["--cores", "all"]
    if not any(word.startswith("--workflow-profile") for word in words):
        defaults += ["--workflow-profile", str(WORKFLOW / "profiles" / "default")]
    snakefile = ["--snakefile", str(WORKFLOW / "Snakefile")]
    return [sys.executable, "-P", "-m", "snakemake", *defaults, *snakefile, *words]


def snakemake_environment() -> dict[str, str]:
    """Return the environment for Snakemake, which needs a cache folder that it can write to."""
    return os.environ | ({} if is_usable(user_cache()) else {"XDG_CACHE_HOME": spare_cache()})


def run(*options: str | os.PathLike[str]) -> None:
    """Run the workflow in the working folder.

    Parameters
    ----------
    *options
        Snakemake's targets and options, one word each. "--quick" runs on a few instances.

    Returns
    -------
    None
        The results are files. A failure raises `PosaucError`.

    Examples
    --------
    >>> import posauc
    >>> posauc.run("--version")
    """
    command = snakemake_command([os.fspath(word) for word in options])
    code = subprocess.call(command, env=snakemake_environment())
    if code:
        raise PosaucError(f"the workflow stopped with exit code {code}; see its messages above")
