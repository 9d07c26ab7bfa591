"""Hash source code, to decide which results and which compiled kernels are out of date.

The hash of a module covers its syntax tree and that of every module of the package that it imports,
so comments, docstrings and layout change nothing. `module:name` stands for one top-level name of a
module, with only the definitions and imports that it uses. That is how an edit to one valuation
model leaves the instances of the others up to date.

A process reads each source once, and `import_as_hashed` runs the very text that was hashed.
"""

import ast
import contextlib
import copy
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
# The workflow's own files are inside the package in a wheel, and beside it in a checkout.
WORKFLOW = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parent

# The package imports itself only as `from posauc... import ...`; a test holds this pattern to the
# syntax tree. Parsing every module at start-up would cost ten times as much.
_IMPORT = re.compile(r"^[ \t]*from (posauc[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# A module that reads files of the package says so in a line `# Reads: pattern`.
_DATA = re.compile(r"^# Reads: (\S+)$", re.MULTILINE)
# These modules change what is shown, or where code is kept, but no result.
_INERT = {
    "posauc.runtime.caches",
    "posauc.runtime.progress",
    "posauc.runtime.fingerprint",
    "posauc.runtime.first_use",
    "posauc.runtime.kernel_cache",
    "posauc.runtime.registry",  # A job hashes the modules that it looks up there.
}
_HAS_BODY = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def digest(*parts: str | bytes) -> str:
    """Return a hash of the parts, as 16 hexadecimal digits."""
    data = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(data).hexdigest()[:16]


def file_hash(path: Path) -> str:
    """Return a hash of the file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


@cache
def source_of(module: str) -> Path:
    """Return the file of a module of the package, without importing it."""
    stem = PACKAGE.joinpath(*module.split(".")[1:])
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


def folder_of(package: str) -> Path:
    return source_of(package).parent


@cache
def data_file(path: Path) -> bytes:
    """Return a file of the package, as it was when it was hashed."""
    return path.read_bytes()


def _definitions_behind(name: str, source: str) -> str:
    """Return the top-level statements that bind `name`, and in turn those that they refer to."""
    statements: dict[str, list[ast.stmt]] = {}
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            # Each imported name is a statement of its own, so that a longer list changes no hash.
            for alias in statement.names:
                single = copy.copy(statement)
                single.names = [alias]
                bound = alias.asname or alias.name.partition(".")[0]
                statements.setdefault(bound, []).append(single)
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            statements.setdefault(statement.name, []).append(statement)
        else:
            # An assignment counts for its targets. A loop or a call may change any name in it.
            for target in getattr(statement, "targets", [getattr(statement, "target", statement)]):
                for bound in _names_in(statement if isinstance(statement, ast.For) else target):
                    statements.setdefault(bound, []).append(statement)
    used, waiting = [], [name]
    while waiting:
        for statement in statements.pop(waiting.pop(), ()):
            used.append(ast.unparse(statement))
            waiting += _names_in(statement)
    return "\n".join(used)


def _names_in(tree: ast.AST) -> list[str]:
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]


@cache
def _text(module: str) -> str:
    """Return the source of a module, or of `module:name`, as this process first read it."""
    whole, colon, name = module.partition(":")
    if colon:
        return _definitions_behind(name, _text(whole))
    return source_of(module).read_text(encoding="utf-8")


def meaning_hash(source: str) -> str:
    """Hash Python source without its comments, docstrings and layout."""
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
    """Return a module's `meaning_hash`. Parsing is slow, so the result is cached on disk."""
    cached = cache_root() / "sources" / digest(_text(module), sys.version)
    with contextlib.suppress(OSError, ValueError):
        return json.loads(cached.read_text())
    module_hash = meaning_hash(_text(module))
    with contextlib.suppress(OSError):
        cached.parent.mkdir(exist_ok=True)
        draft = cached.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(module_hash))
        draft.replace(cached)
    return module_hash


@cache
def direct_imports(module: str) -> frozenset[str]:
    """Return the package's modules that `module` imports, at any depth of indentation."""
    imported = set()
    for parent, names in _IMPORT.findall(_text(module)):
        is_package = source_of(parent).name == "__init__.py"
        for name in re.findall(r"(\w+)(?: as \w+)?", names):
            child = f"{parent}.{name}"
            imported.add(child if is_package and source_of(child).is_file() else parent)
    return frozenset(imported - {"posauc"})


def import_closure(*modules: str) -> set[str]:
    """Return `modules` and all that they import. `module:name` replaces the whole of its module."""
    skipped = _INERT | {name.partition(":")[0] for name in modules if ":" in name}
    closure: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in closure and module not in skipped:
            closure.add(module)
            waiting.extend(direct_imports(module))
    return closure


@cache
def code_hash(*modules: str) -> str:
    """Hash `modules` and all that they import or read from the package."""
    parts: list[str | bytes] = []
    for module in sorted(import_closure(*modules)):
        parts += [module, _module_hash(module)]
        for pattern in _DATA.findall(_text(module.partition(":")[0])):
            parts += map(data_file, sorted(PACKAGE.glob(pattern)))
    return digest(*parts)


class _HashedSourceLoader(importlib.machinery.SourceFileLoader):
    """Compile a module from the text that was hashed."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(_text(fullname), self.path, "exec", dont_inherit=True)


class _HashedSourceFinder(importlib.abc.MetaPathFinder):
    """Give the package's modules a `_HashedSourceLoader`."""

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> Any:
        if not fullname.startswith("posauc."):
            return None
        spec = importlib.machinery.PathFinder.find_spec(fullname, path)
        if spec:
            spec.loader = _HashedSourceLoader(fullname, spec.origin or "")
        return spec


@cache
def import_as_hashed() -> None:
    """Ensure from here on that no edit to a file comes between its hash and its import."""
    sys.meta_path.insert(0, _HashedSourceFinder())
