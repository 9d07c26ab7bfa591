"""Choose the folder for compiled kernels, and for other files that are safe to delete."""

import atexit
import contextlib
import itertools
import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import platformdirs


def is_usable(folder: str) -> bool:
    """Make the folder if need be, and say whether it is writable."""
    with contextlib.suppress(OSError):
        os.makedirs(folder, mode=0o755, exist_ok=True)
        return os.access(folder, os.W_OK | os.X_OK)
    return False


def user_cache() -> str:
    return platformdirs.user_cache_dir()


@cache
def spare_cache() -> str:
    """Return a private folder among the temporary ones, for a user with no usable home."""
    folder = os.path.join(tempfile.gettempdir(), f"posauc-cache-{os.getuid()}")
    with contextlib.suppress(OSError):
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
        # Kernels are code, so they are never loaded from where another user can write.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    print("posauc: no cache folder is writable; set POSAUC_CACHE to one.", file=sys.stderr)
    folder = tempfile.mkdtemp(prefix="posauc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _choices() -> list[str]:
    named = (os.environ.get("POSAUC_CACHE"), os.environ.get("NUMBA_CACHE_DIR"))
    return [*filter(None, named), platformdirs.user_cache_dir("posauc")]


@cache
def cache_root() -> Path:
    """Return the first writable of `POSAUC_CACHE`, `NUMBA_CACHE_DIR` and the user's cache."""
    return Path(next(filter(is_usable, _choices()), None) or spare_cache())


@cache
def readable_roots() -> list[Path]:
    """Return the read-only choices that come before `cache_root`, and then that folder."""
    before = itertools.takewhile(lambda folder: folder != cache_root(), map(Path, _choices()))
    return [*before, cache_root()]
