"""Commands in processes of their own, each in an empty folder."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import tomli_w


@dataclass(frozen=True)
class Usage:
    seconds: float
    mebibytes: float  # the peak of the command's own process
    heavy_imports: list[str]
    failure: str  # the last line of a command that failed


def python(*words: str, folder: str | None = None, cache: Path | None = None) -> str:
    """Returns the last line on standard error if it fails, and else nothing."""
    environment = dict(os.environ) | ({"DMPC_CACHE_DIR": str(cache)} if cache else {})
    with subprocess.Popen(
        [sys.executable, *words],
        cwd=folder,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        errors="replace",
    ) as process:
        try:
            lines = process.communicate()[1].splitlines()
        finally:
            process.terminate()  # Unlike a kill, this lets a sweep stop its workers.
    return (lines or [f"exit status {process.returncode}"])[-1] if process.returncode else ""


def dmpc(
    *words: str, file: Mapping[str, Any] | None = None, cold: bool = False, may_fail: bool = False
) -> Usage:
    """Run a command. `file` becomes its last argument, and `cold` gives it an empty cache."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if file is not None:
            Path(folder, "input.toml").write_text(tomli_w.dumps(file))
            words = (*words, "input.toml")
        note, cache = Path(folder, "usage.json"), Path(folder, "cache") if cold else None
        began = perf_counter()
        failure = python("-m", "studies.bench.child", str(note), *words, folder=folder, cache=cache)
        seconds = perf_counter() - began
        if failure and not (may_fail and note.exists()):
            raise ChildProcessError(f"the benchmark's `dmpc {words[0]}` failed: {failure}")
        used = json.loads(note.read_text())
    return Usage(seconds, used["peak_bytes"] / 2**20, used["heavy"], failure)
