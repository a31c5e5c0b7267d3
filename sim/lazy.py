"""Public names that are imported on first use, so that importing a package costs nothing."""

import functools
import importlib.util
import os
from collections.abc import Callable, Mapping

_SIMULATING = ("run", "sweep", "summaries", "rerun", "find_limit")


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """A `__getattr__` for `package`, given the module in which each name lives."""

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            home = importlib.import_module(homes[name])
        except ImportError:
            _refuse_shadowed()
            raise
        if name in _SIMULATING:
            _refuse_shadowed()
        return home if home.__name__ == f"{package}.{name}" else getattr(home, name)

    return find


@functools.cache
def _refuse_shadowed() -> None:
    """Python looks beside the user's script first, where a `network.py` would hide our package."""
    root = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in ("solvers", "vehicles", "network"):
        if spec := importlib.util.find_spec(name):
            place = next(iter(spec.submodule_search_locations or ()), spec.origin) or name
            if os.path.dirname(os.path.realpath(place)) != root:
                message = f"{place} hides the testbed's package {name!r}; rename yours"
                raise ImportError(message) from None
