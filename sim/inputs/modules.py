"""A user's Python file, and the modules beside it.

Each load runs the files as they are now, under names of their own and past `sys.path`. So an edit
takes effect at once, and two folders may each have a `helpers.py`.
"""

import ast
import builtins
import contextlib
import functools
import hashlib
import importlib.util
import linecache
import os
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from sim.errors import ScenarioError
from sim.inputs.files import is_file, is_folder, read_bytes, read_text

MAX_SOURCE_BYTES = 2**20
PRIVATE_PREFIX = re.compile(r"dmpc_user_[0-9a-f]{16}_")

_OUR_PACKAGES = ("solvers", "vehicles", "network", "sim", "studies")
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib")),
    *(str(Path(__file__).parents[2] / name) + os.sep for name in _OUR_PACKAGES),
)

_first_seen: dict[str, tuple[ModuleSpec | None, str | None]] = {}
"""Of each module that the program imported for itself: that import, and the text it ran."""


def is_library_file(path: str) -> bool:
    """Whether it is part of Python, of an installed package or of the testbed."""
    return path.startswith(_LIBRARY_FOLDERS) or bool(re.search(r"(site|dist)-packages", path))


def execute(path: str) -> ModuleType:
    """Run the file as a module. What it raises is passed on."""
    return _Load(path).module(path)


def files_beside(path: str) -> list[str]:
    """The files in its folder that `path` imports, directly or through each other."""
    return _imported(path, _beside)


def source_checksum(path: str) -> str:
    """Of the file and of all the user's modules that it imports, beside it or elsewhere."""
    files = _imported(path, lambda folder, name: _beside(folder, name) or _elsewhere(name))
    contents = [read_bytes(path), *((os.path.basename(file), read_bytes(file)) for file in files)]
    return hashlib.sha256(repr(contents).encode()).hexdigest()


def _imported(path: str, home_of: Callable[[str, str], str | None]) -> list[str]:
    found = [path]
    for file in found:
        with contextlib.suppress(ScenarioError):  # It is reported if the import is ever reached.
            for level, parts in _imports_in(read_text(file, MAX_SOURCE_BYTES)):
                home = _above(file, level) if level else home_of(os.path.dirname(path), parts[0])
                places = _along(home, parts) if home is not None else []
                found += (place for place in places if place not in found and is_file(place))
    return found[1:]


@functools.lru_cache(maxsize=256)
def _imports_in(source: str) -> list[tuple[int, list[str]]]:
    """The level and the dotted name of all that may be a module, in functions too."""

    def within(node: ast.AST) -> Iterator[tuple[int, list[str]]]:
        if isinstance(node, ast.Import):
            yield from ((0, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = node.module.split(".") if node.module else ["__init__"]
            for alias in node.names:
                yield node.level, [*parents, alias.name]
                if not node.module:
                    yield node.level, [alias.name]
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"):
            for child in ast.iter_child_nodes(node):
                yield from () if isinstance(child, ast.expr) else within(child)

    try:
        return list(within(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return []


def _spec(name: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None


def _is_within_a_library(spec: ModuleSpec) -> bool:
    """SUMO puts a folder of its own on the path, with such names in it as `lib` and `route`."""
    home = next(iter(spec.submodule_search_locations or ()), spec.origin or "")
    root = os.path.dirname(home)
    return is_library_file(root) and not root.endswith(("-packages", ".egg", ".zip"))


def _beside(folder: str, name: str) -> str | None:
    """`folder`, if it has the module. A library of that name comes first."""
    if name in sys.stdlib_module_names or name in _OUR_PACKAGES:
        return None
    if not (place := _find(folder, name)):
        return None
    if (spec := _spec(name)) and not _is_within_a_library(spec):
        homes = [spec.origin] if spec.origin else spec.submodule_search_locations or ()
        if any(map(is_library_file, homes)) or (spec.origin and not is_file(place)):
            return None
    return folder


def _elsewhere(name: str) -> str | None:
    if not (spec := _spec(name)):
        return None
    place = spec.origin if spec.has_location else None
    place = next(iter(spec.submodule_search_locations or ()), place)
    return os.path.dirname(place) if place and not is_library_file(place + os.sep) else None


def _find(folder: str, name: str) -> str | None:
    """A module's file, or the folder of a package that has no `__init__.py`."""
    stem = os.path.join(folder, name)
    files = (os.path.join(stem, "__init__.py"), f"{stem}.py")
    return next(filter(is_file, files), stem if is_folder(stem) else None)


def _inside(place: str) -> str | None:
    """The folder of a package."""
    if os.path.basename(place) == "__init__.py":
        return os.path.dirname(place)
    return None if is_file(place) else place


def _along(folder: str | None, parts: Sequence[str]) -> list[str]:
    """The places of `a`, `a.b` and so on, as far as they exist."""
    place = _find(folder, parts[0]) if folder is not None and parts else None
    return [place, *_along(_inside(place), parts[1:])] if place else []


def _above(file: str, level: int) -> str:
    return _above(os.path.dirname(file), level - 1) if level else file


class _Load:
    """One execution of a file, with the `import` statement of its modules."""

    def __init__(self, path: str) -> None:
        self._path, self._folder = path, os.path.dirname(path)
        self._modules: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}

    def module(self, place: str, parent: ModuleType | None = None) -> ModuleType:
        if place in self._modules:
            return self._modules[place]
        name = Path(_inside(place) or place).stem
        digest = hashlib.sha256(os.fsencode(place)).hexdigest()[:16]
        module = self._modules[place] = ModuleType(f"dmpc_user_{digest}_{name}".replace(".", "_"))
        vars(module).update(__file__=place, __builtins__=self._builtins)
        if parent:
            setattr(parent, name, module)
        if place != self._path and not is_file(place):
            return module
        source = read_text(place, MAX_SOURCE_BYTES)
        # Dataclasses look their module up, and tracebacks their lines, even with the file absent.
        sys.modules[module.__name__] = module
        linecache.cache[place] = (len(source), None, source.splitlines(keepends=True), place)
        try:
            exec(compile(source, place, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self._modules[place]
            raise
        return module

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        parts = name.split(".") if name else ["__init__"]
        home = _above(globals["__file__"], level) if level else _beside(self._folder, parts[0])
        if home is None or (not level and self._is_shared(parts[0])):
            return builtins.__import__(name, globals, locals, fromlist, level)
        places = _along(home, parts) or ([] if name else [home])
        if len(places) < len(parts):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        module = None
        for place in places:
            module = self.module(place, module)
        assert module
        for item in fromlist or ():
            if not hasattr(module, item) and (inner := _along(_inside(places[-1]), [item])):
                setattr(module, item, self.module(inner[0]))
        return module if fromlist else self.module(places[0])

    def _is_shared(self, name: str) -> bool:
        """A module that the program has imported too stays one module, until a file is edited."""
        place = _find(self._folder, name)
        return bool(place and self._imported_by_program(place)) and self._is_unedited

    def _imported_by_program(self, place: str) -> ModuleType | None:
        with contextlib.suppress(OSError, ValueError, IndexError):
            relative = Path(_inside(place) or place).relative_to(self._folder).with_suffix("")
            module = sys.modules.get(".".join(relative.parts))
            own = getattr(module, "__file__", None) or [*getattr(module, "__path__", ())][0]  # noqa: RUF015
            return module if os.path.samefile(own, place) else None
        return None

    @functools.cached_property
    def _is_unedited(self) -> bool:
        answers = []
        for file in files_beside(self._path):
            if module := self._imported_by_program(file):
                source = read_text(file, MAX_SOURCE_BYTES)
                if file not in _first_seen or _first_seen[file][0] is not module.__spec__:
                    _first_seen[file] = module.__spec__, None if _is_outdated(module) else source
                answers.append(_first_seen[file][1] == source)
        return all(answers)


def _is_outdated(module: Any) -> bool:
    """Python's stored bytecode tells when the module was last imported."""
    try:
        return os.path.getmtime(module.__file__) > os.path.getmtime(module.__spec__.cached)
    except (OSError, AttributeError, TypeError):
        return False
