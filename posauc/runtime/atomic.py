"""Write a file whole or not at all."""

import contextlib
import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from posauc.runtime.errors import PosaucError


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes take the name `path` once all of them are on disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
            stale.unlink(missing_ok=True)
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise PosaucError(
            f"{path}: cannot write it ({error.strerror or error}); nothing was stored under "
            "that name, so mend the cause and run the same command again"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as stream:
        stream.write(text.encode())


@contextlib.contextmanager
def one_writer(folder: Path) -> Iterator[None]:
    """Make other writers to `folder` wait, so that no set of files is a mixture of two runs."""
    from filelock import FileLock

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".writing.lock").acquire()
    except OSError as error:
        raise PosaucError(f"{folder}: cannot write there ({error.strerror or error})") from None
    with lock:
        yield
