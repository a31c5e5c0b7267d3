"""The measurements by name, and the machine that they are taken on."""

import contextlib
import importlib
import os
import platform
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from sim.errors import ScenarioError, suggestion

# Each is the function of that name in that module, with its rough duration in seconds.
USUAL = {
    "textbook": ("steps", 2),
    "optimisers": ("steps", 10),
    "exact": ("exact", 15),
    "constraints": ("steps", 2),
    "guard": ("steps", 3),
    "shield": ("shielding", 10),
    "overhead": ("runs", 10),
    "short": ("runs", 3),
    "scaling": ("runs", 60),
    "threads": ("runs", 40),
    "own": ("runs", 5),
    "centralized": ("runs", 3),
    "chains": ("runs", 25),
    "radios": ("runs", 15),
    "startup": ("commands", 15),
    "report": ("commands", 15),
    "memory": ("commands", 15),
    "crowds": ("commands", 40),
}
SLOW = {
    "swap": ("exact", 150),
    "growth": ("runs", 90),
    "compiling": ("commands", 50),
    "workers": ("sweeps", 290),
    "client": ("sweeps", 60),
    "cold": ("sweeps", 50),
}


def run(
    only: Sequence[str] = (), full: bool = False, progress: Callable[[float], None] | None = None
) -> dict[str, Any]:
    """Take the measurements named in `only`, or else the usual ones, or with `full` all."""
    known = USUAL | SLOW
    for name in only:
        if name not in known:
            raise ScenarioError(f"no measurement is named {name!r}; {suggestion(name, [*known])}")
    chosen = {name: known[name] for name in only or (known if full else USUAL)}
    total, done = sum(seconds for _, seconds in chosen.values()), 0
    rows = []
    for name, (module, seconds) in chosen.items():
        if progress:
            progress(done / total)
        measure = getattr(importlib.import_module(f"studies.bench.{module}"), name)
        rows += [{"measurement": name} | finding.as_row() for finding in measure()]
        done += seconds
    return {"machine": _machine(), "rows": rows}


def _machine() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for library in ("dmpc-testbed", "numba", "simpy", "casadi"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": platform.system(),
        "versions": versions,
    }


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
