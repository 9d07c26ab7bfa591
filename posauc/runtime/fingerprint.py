"""Content hashes of source code, which decide what is stale: results and compiled kernels alike.

A module counts by its syntax tree, so comments, docstrings and layout change nothing. Each source
is read once in a process, and `import_as_hashed` runs the very text that was hashed.
"""

import ast
import contextlib
import hashlib
import importlib.abc
import importlib.machinery
import json
import os
import re
import sys
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

from posauc.runtime.caches import cache_root

PACKAGE = Path(__file__).parents[1]

# The package imports itself only as `from posauc... import ...`; a test holds this pattern to the
# syntax tree. Parsing every module at start-up would cost ten times as much.
_IMPORT = re.compile(r"^[ \t]*from (posauc[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# A module that reads files of the package says so in a line `# Reads: pattern`.
_DATA = re.compile(r"^# Reads: (\S+)$", re.MULTILINE)
# These change what is shown, or where code is kept, and no result.
_INERT = {
    "posauc.runtime.caches",
    "posauc.runtime.progress",
    "posauc.runtime.fingerprint",
    "posauc.runtime.first_use",
    "posauc.runtime.garbage",
    "posauc.runtime.interpreter",
    "posauc.runtime.kernel_cache",
}
_HAS_BODY = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def digest(*parts: str | bytes) -> str:
    data = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def source_of(module: str) -> Path:
    stem = PACKAGE.joinpath(*module.split(".")[1:])
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


def folder_of(package: str) -> Path:
    return source_of(package).parent


@cache
def _text(module: str) -> str:
    return source_of(module).read_text(encoding="utf-8")


@cache
def data_file(path: Path) -> bytes:
    """A file of the package, as it was when it was hashed."""
    return path.read_bytes()


def meaning_hash(source: str) -> str:
    """Of Python source, without what cannot change a result."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # Importing it will say where.
        return digest(source)
    for node in ast.walk(tree):
        if isinstance(node, _HAS_BODY) and ast.get_docstring(node) is not None:
            del node.body[0]
    return digest(ast.unparse(tree))


@cache
def _module_hash(module: str) -> str:
    """Parsing is slow, so its result is kept under the hash of the text."""
    note = cache_root() / "sources" / digest(_text(module), sys.version)
    with contextlib.suppress(OSError, ValueError):
        return json.loads(note.read_text())
    found = meaning_hash(_text(module))
    with contextlib.suppress(OSError):
        note.parent.mkdir(exist_ok=True)
        (draft := note.with_suffix(f".{os.getpid()}")).write_text(json.dumps(found))
        draft.replace(note)
    return found


@cache
def direct_imports(module: str) -> frozenset[str]:
    """The package's modules that `module` imports, at any depth of indentation."""
    found = set()
    for parent, names in _IMPORT.findall(_text(module)):
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            is_package = source_of(parent).name == "__init__.py"
            child = f"{parent}.{name}"
            found.add(child if is_package and source_of(child).is_file() else parent)
    return frozenset(found - {"posauc"})


def import_closure(*modules: str) -> set[str]:
    seen: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in seen and module not in _INERT:
            seen.add(module)
            waiting.extend(direct_imports(module))
    return seen


@cache
def code_hash(*modules: str) -> str:
    """Hash `modules` and all that they import or read from the package."""
    parts: list[str | bytes] = []
    for module in sorted(import_closure(*modules)):
        parts += [module, _module_hash(module)]
        for pattern in _DATA.findall(_text(module)):
            parts += map(data_file, sorted(PACKAGE.glob(pattern)))
    return digest(*parts)


def file_hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


class _Loader(importlib.machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(_text(fullname), self.path, "exec", dont_inherit=True)


class _Finder(importlib.abc.MetaPathFinder):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> Any:
        if not fullname.startswith("posauc."):
            return None
        if spec := importlib.machinery.PathFinder.find_spec(fullname, path):
            spec.loader = _Loader(fullname, spec.origin or "")
        return spec


@cache
def import_as_hashed() -> None:
    """From here on, an edit to a file cannot come between its hash and its import."""
    sys.meta_path.insert(0, _Finder())
