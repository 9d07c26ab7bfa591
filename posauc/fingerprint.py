"""Content hashes of source code, which decide what is stale: results and compiled kernels alike."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent

# The package imports itself only as `from posauc... import ...`; a test holds this pattern to the
# syntax tree. Parsing every module at start-up would cost ten times as much.
_IMPORT = re.compile(r"^[ \t]*from (posauc[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# A module that reads files of the package says so in a line `# Reads: pattern`.
_DATA = re.compile(r"^# Reads: (\S+)$", re.MULTILINE)


def source_of(module: str) -> Path:
    return PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


@cache
def _text(module: str) -> str:
    return source_of(module).read_text(encoding="utf-8")


@cache
def direct_imports(module: str) -> frozenset[str]:
    """The package's modules that `module` imports, at any depth of indentation."""
    found = set()
    for parent, names in _IMPORT.findall(_text(module)):
        if parent != "posauc" and source_of(parent).is_file():
            found.add(parent)
        else:
            children = (f"{parent}.{name}" for name in re.findall(r"\w+", names))
            found.update(child for child in children if source_of(child).is_file())
    return frozenset(found)


def import_closure(*modules: str) -> set[str]:
    seen: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in seen:
            seen.add(module)
            waiting.extend(direct_imports(module))
    return seen


@cache
def code_hash(*modules: str) -> str:
    """Hash the text of `modules` and of all that they import or read from the package."""
    digest = hashlib.sha256()
    for module in sorted(import_closure(*modules)):
        digest.update(f"{module}\0{_text(module)}\0".encode())
        for pattern in _DATA.findall(_text(module)):
            for file in sorted(PACKAGE.glob(pattern)):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def file_hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
