"""Users' own samplers and strategies: import one by its path, and find the code behind it."""

import ast
import importlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from posauc.errors import PosaucError


def _split(path: str) -> tuple[str, str]:
    module, _, function = path.rpartition(":" if ":" in path else ".")
    return module, function


def load_function(path: str, what: str = "sampler") -> Callable[..., Any]:
    """`module:function`, from the working folder or wherever Python finds it."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    module, function = _split(path)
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


def _imported_files(file: Path, root: Path) -> list[Path]:
    """The files under `root` that `file` may import."""
    stems = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            stems += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = file.parents[node.level - 1] if node.level else root
            parent = base.joinpath(*(node.module or "").split("."))
            stems += [parent, *(parent / alias.name for alias in node.names)]
    files = [f for stem in stems for f in (Path(f"{stem}.py"), stem / "__init__.py")]
    return [f for f in files if f.is_file() and not f.is_relative_to(root / "posauc")]


def source_files(path: str) -> list[Path]:
    """The function's module, and those that it imports from the same project."""
    load_function(path)
    module = _split(path)[0]
    first = Path(sys.modules[module].__file__ or "")
    root = first.parents[module.count(".") + (first.name == "__init__.py")]
    installed = root.name in ("site-packages", "dist-packages")
    scope = root / module.partition(".")[0] if installed else root
    files = [first]
    for file in files:
        found = _imported_files(file, root) if file.suffix == ".py" else []
        files += sorted({f for f in found if f.is_relative_to(scope)} - set(files))
    return files
