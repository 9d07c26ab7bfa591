"""Import an object of the user's own, such as a mechanism, and note the files that it reads.

The files of one folder are a `Project`, with helper modules of its own. Python has one table of
modules, so only the active project's are in it. A project is imported anew once a file that it has
read is edited.
"""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any

from posauc.runtime.caches import cache_root
from posauc.runtime.errors import PosaucError

_SMALL_BYTES = 100_000
_LISTING_MODULES = {"os", "glob", "pathlib"}


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [folder for folder in sys.path if folder.endswith("-packages")]
    folders += [str(Path(__file__).parents[1]), str(cache_root()), "/proc", "/sys", "/dev"]
    return tuple(os.path.join(folder, "") for folder in folders)


def listing(folder: str | Path) -> list[str]:
    """Return the names in a folder, without the hidden ones and Python's cache."""
    return sorted(name for name in os.listdir(folder) if not name.startswith((".", "__pycache__")))


def state_of(path: str) -> object:
    """Return something that changes when the file or folder does."""
    try:
        if os.path.isdir(path):
            return listing(path)
        status = os.stat(path)
        # A time stamp misses an edit that follows another at once.
        if 0 < status.st_size < _SMALL_BYTES:
            return Path(path).read_bytes()
        return status.st_mtime_ns, status.st_size
    except (OSError, ValueError):
        return None


class Project:
    """A project holds the user's modules that were imported for the files of one folder."""

    def __init__(self, *folders: str) -> None:
        self.folders = list(folders)  # where its helpers are looked for, before `sys.path`
        self.installed: set[str] = set()  # packages that are named as the user's code
        self.modules: dict[str, ModuleType] = {}
        self.outdated: dict[str, ModuleType] = {}  # by file
        self.files: dict[str, object] = {}  # the state of each when it was first read
        # Modules that the caller imported itself: this project's files, and others of their names.
        self.shared: set[str] = set()
        self.clashing: set[str] = set()
        self.set_aside: dict[str, ModuleType] = {}

    def note(self, path: str) -> None:
        """Record the state of a file that the project reads for the first time."""
        if path not in self.files and path not in _written:
            self.files[path] = None  # Finding its state opens it, which leads here again.
            self.files[path] = state_of(path)
            _read.setdefault(path, self.files[path])

    def forget_if_edited(self) -> None:
        """Drop the modules if any file that they have read has changed. It must be active."""
        edited = {path for path, state in list(self.files.items()) if state_of(path) != state}
        if not edited:
            return
        shared = [name for name in self.shared if _file_of(sys.modules.get(name)) in edited]
        for name in {*self.modules, *shared} & sys.modules.keys():
            module = sys.modules.pop(name)
            self.outdated[_file_of(module)] = module
        self.modules = {}
        self.files = {}
        importlib.invalidate_caches()

    def meet_callers_modules(self) -> None:
        """Share each that is this project's file, and set aside each that only has its name."""
        folders = filter(os.path.isdir, self.folders)
        names = {name.removesuffix(".py") for folder in folders for name in listing(folder)}
        for top in (names & sys.modules.keys()) - {*self.modules, "__main__"}:
            file = _file_of(sys.modules[top])
            spec = PathFinder.find_spec(top, self.folders)
            if not spec or not spec.origin or not file or file.startswith(_library_folders()):
                continue
            family = [name for name in list(sys.modules) if name.partition(".")[0] == top]
            if os.path.realpath(file) == os.path.realpath(spec.origin):
                self.shared.update(family)
                for name in family:
                    self.note(_file_of(sys.modules[name]) or file)
            else:
                self.clashing.update(family)
                self.set_aside |= {name: sys.modules.pop(name) for name in family}


_projects: dict[tuple[str, str], Project] = {}
_active: Project | None = None
_read: dict[str, object] = {}
_written: set[str] = set()


def _file_of(module: ModuleType | None) -> str:
    return getattr(module, "__file__", None) or ""


def _activate(project: Project | None) -> None:
    """Swap the active project's modules in `sys.modules` for those of `project`."""
    global _active
    if project is _active:
        return
    if _active:
        _active.modules = {n: sys.modules.pop(n) for n in _active.modules if n in sys.modules}
        sys.modules.update(_active.set_aside)
    if project:
        names = {*project.clashing, *project.modules} & sys.modules.keys()
        project.set_aside = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(project.modules)
    _active = project


def _calls_from_user() -> list[FrameType] | None:
    """Return the calls between here and the user's code, or None if none of that is running."""
    frames: list[FrameType] = []
    frame: FrameType | None = sys._getframe(1)
    while _active and frame:
        if frame.f_globals.get("__file__") in _active.files:
            return frames
        frames.append(frame)
        frame = frame.f_back
    return None


@contextlib.contextmanager
def _inside(project: Project) -> Iterator[None]:
    """Activate a project. It stays active if it hides no module, so its next call is quick."""
    caller = _active if _calls_from_user() is not None else None
    _activate(project)
    try:
        yield
    finally:
        if caller or project.set_aside:
            _activate(caller)


class _ProjectLoader(SourceFileLoader):
    """Load a module of the active project from its source."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        """An edited module stays the same object, as the caller may hold it and reload it."""
        assert _active
        module = _active.outdated.pop(self.path, None) or ModuleType(spec.name)
        vars(module).clear()
        if spec.name not in _active.shared:
            _active.modules[spec.name] = module
        _active.note(self.path)
        return module

    def get_code(self, fullname: str) -> CodeType:
        """Python's bytecode cache would miss an edit of the same length within one second."""
        return compile(Path(self.path).read_bytes(), self.path, "exec", dont_inherit=True)


class _ProjectFinder:
    """Find what the user's code imports: a library first, and then in the project's folders."""

    wanted = ""  # the module that `load_module` is importing

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        top = name.partition(".")[0]
        if not _active or target or (top != self.wanted and _calls_from_user() is None):
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec and top not in _active.installed:
            place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
            if not os.path.isabs(place) or place.startswith(_library_folders()):
                return spec
        if path is None:
            spec = PathFinder.find_spec(name, [*_active.folders, *sys.path]) or spec
            for folder in _active.folders:  # A file that appears there would take its place.
                _active.note(os.path.join(folder, f"{name}.py"))
        if spec and spec.origin and spec.origin.endswith(".py"):
            spec.loader = _ProjectLoader(name, spec.origin)
        elif spec and spec.origin:
            _active.note(spec.origin)
        elif spec:  # A folder without __init__.py, which Python would look up again on sys.path.
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
            _active.modules[name] = ModuleType(name)
        return spec


_FINDER = _ProjectFinder()
_FILE_EVENTS = {"open", "sqlite3.connect", "os.listdir", "os.scandir", "os.rename", "posauc.path"}


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """Note each file that the user's code opens, or fails to, and each folder that it lists."""
    if event not in _FILE_EVENTS or isinstance(arguments[0], int):
        return
    frames = _calls_from_user()
    if frames is None or not _active:
        return
    functions = [frame.f_code.co_name for frame in frames]
    if "state_of" in functions or "_find_and_load" in functions:  # The second is an import.
        return
    path = os.path.abspath(os.fsdecode(arguments[1 if event == "os.rename" else 0] or "."))
    if event in ("os.listdir", "os.scandir"):
        callers = {frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames[1:]}
        if not callers <= _LISTING_MODULES:  # Libraries list folders to find their plugins.
            return
    elif os.path.isdir(path):
        return
    if event == "posauc.path":
        writes = any(function.startswith(("write_", "sink_")) for function in functions)
    elif event == "open":
        writes = bool(arguments[2] & (os.O_WRONLY | os.O_CREAT))
    else:
        writes = event == "os.rename"
    if writes:
        _written.add(path)
        _active.files.pop(path, None)
    elif not path.startswith(_library_folders()):
        with contextlib.suppress(ValueError):
            path = importlib.util.source_from_cache(path)
        _active.note(path)


@functools.cache
def _watch() -> None:
    """Start noting the files that the user's code reads.

    Polars and pyarrow open files where no audit hook sees it, but first expand a path's `~`.
    """
    expand = os.path.expanduser

    @functools.wraps(expand)
    def expanduser(path: Any) -> Any:
        expanded = expand(path)
        sys.audit("posauc.path", expanded)
        return expanded

    _library_folders()
    os.path.expanduser = expanduser
    sys.addaudithook(_audit)
    sys.meta_path.insert(0, _FINDER)


def files_read() -> dict[str, object]:
    """Return the first state of all that the user's code has read, and has not itself written."""
    return {path: state for path, state in _read.items() if path not in _written}


def split_name(path: str) -> tuple[str, str]:
    """Split `file.py:name`, `module:name` or `module.name` into the module and the name."""
    module, _, function = path.rpartition(":" if ":" in path else ".")
    return module, function


def _project_of(name: str) -> Project:
    here = os.getcwd()
    folder = os.path.dirname(os.path.realpath(name)) if name.endswith(".py") else here
    if (folder, here) not in _projects:
        _projects[folder, here] = Project(folder, here)
    return _projects[folder, here]


def _import(project: Project, name: str, file: str) -> ModuleType:
    """Import a module of the project, from `file` if one is given."""
    project.meet_callers_modules()
    importlib.invalidate_caches()
    sys.path += [folder for folder in reversed(project.folders) if folder not in sys.path]
    path_before = set(sys.path)
    try:
        if not file:
            _FINDER.wanted = name.partition(".")[0]
            project.installed |= {_FINDER.wanted} - {"posauc", *sys.stdlib_module_names}
            return importlib.import_module(name)
        loader = _ProjectLoader(name, file)
        spec = importlib.util.spec_from_file_location(name, file, loader=loader)
        assert spec
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(module)
        except BaseException:
            del sys.modules[name], project.modules[name]
            raise
        return module
    finally:
        _FINDER.wanted = ""
        project.folders[:0] = [os.path.abspath(f) for f in sys.path if f not in path_before]


def load_module(name: str) -> ModuleType:
    """Import `file.py`, or a module from the working folder or wherever Python finds it."""
    _watch()
    project = _project_of(name)
    file = ""
    if name.endswith(".py"):  # It gets a name that hides no other module.
        file = os.path.realpath(name)
        name = f"_posauc_own_{hashlib.sha256(os.fsencode(file)).hexdigest()[:16]}"
    with _inside(project):
        project.forget_if_edited()
        if name in project.modules and name in sys.modules:
            return sys.modules[name]
        return _import(project, name, file)


def with_its_helpers(function: Callable[..., Any], path: str) -> Callable[..., Any]:
    """Wrap a function of the code at `path`, so that its imports find that project's modules."""
    project = _project_of(split_name(path)[0])

    @functools.wraps(function, updated=())
    def call(*arguments: Any, **named: Any) -> Any:
        if _active is project:
            return function(*arguments, **named)
        with _inside(project):
            return function(*arguments, **named)

    return call


def is_only_project() -> bool:
    """Say whether imports are right without `with_its_helpers`, which costs time on each call."""
    return _active is not None and len(_projects) == 1


def load_function(path: str, what: str = "sampler") -> Any:
    """Return the object that `file.py:name` or `module:name` names."""
    module, name = split_name(path)
    try:
        loaded = getattr(load_module(module), name)
    except Exception as error:
        cause = f"{module} has no {name!r}" if getattr(error, "name", 0) == name else error
        raise PosaucError(
            f"cannot load the {what} {path!r} ({type(error).__name__}: {cause}); name it as "
            "file.py:name, or as module:function with the module installed or in the working folder"
        ) from None
    return with_its_helpers(loaded, path) if callable(loaded) else loaded
