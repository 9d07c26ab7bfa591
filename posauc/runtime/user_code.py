"""Import a function of the user's own, such as a sampler or a strategy."""

import importlib
import os
import sys
from collections.abc import Callable
from typing import Any

from posauc.runtime.errors import PosaucError


def split_name(path: str) -> tuple[str, str]:
    module, _, function = path.rpartition(":" if ":" in path else ".")
    return module, function


def load_function(path: str, what: str = "sampler") -> Callable[..., Any]:
    """`module:function`, from the working folder or wherever Python finds it."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module, function = split_name(path)
    # Python's bytecode cache misses an edit of the same length within the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return getattr(importlib.import_module(module), function)
    except Exception as error:
        raise PosaucError(
            f"cannot load the {what} {path!r} ({type(error).__name__}: {error}); "
            "name it as module:function, with the module installed or in the working folder"
        ) from None
    finally:
        sys.dont_write_bytecode = before
