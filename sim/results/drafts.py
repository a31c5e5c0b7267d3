"""Files that appear under their name only once they are whole."""

import contextlib
import glob
import io
import os
import time
from pathlib import Path
from typing import Any, Self

from sim.errors import ResultError
from sim.inputs.files import AnyPath
from sim.results.snapshots import let_go_of

RESULTS_FOLDER = Path("results")
_PAUSES = (0.0, 0.05, 0.2, 0.5, 0.0)  # seconds


def fresh_path(stem: str, suffix: str = "") -> Path:
    """A name under `results/` that no other run takes, even one started in the same second."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    return RESULTS_FOLDER / f"{stem[:100]}-{stamp}-{os.urandom(3).hex()}{suffix}"


def prepare_folder(folder: Path) -> None:
    """Create the folder if need be, and make sure that it takes files."""
    with Draft(folder / "probe", overwrite=True, shown=folder):
        pass


def stamp_of(path: Path) -> tuple[int, ...] | None:
    """What tells the file at a path from one that takes its place later, or None for no file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def remove_abandoned_drafts(path: Path, suffix: str) -> None:
    """Those that a killed process left. The caller knows that none with this suffix is in use."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f"{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}{suffix}"):
        draft.unlink(missing_ok=True)


class WrittenBeside(ResultError):
    """The result is whole, but could not take the name that was asked for."""

    path: Path


class _PatientFile(io.FileIO):
    """Notes a failed write and carries on, since HDF5 cannot close a file once one has failed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        written = 0
        try:
            while written < len(view) and self.failure is None:
                written += super().write(view[written:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class Draft:
    """A file being written beside its final place. Unless published, it is removed on exit.

    `overwrite` is about the file that is there now, not one that another command writes meanwhile.
    """

    def __init__(
        self, path: AnyPath, overwrite: bool, shown: Path | None = None, suffix: str = ".part"
    ) -> None:
        if not os.fspath(path):
            raise ResultError("the output's name is empty")
        self.path = Path(os.path.expanduser(path))
        try:
            self._target = Path(os.path.realpath(self.path))
            self.replaces = stamp_of(self._target)
            if os.fspath(path).endswith(("/", os.sep)) or self._target.is_dir():
                raise ResultError(f"{path}: is a folder; name a file")
            if self._target.exists() and not self._target.is_file():
                raise ResultError(f"{path}: is not a regular file")
            if self._target.exists() and not overwrite:
                raise ResultError(
                    f"{path}: exists already; choose another name, or replace it with --force "
                    "(in Python, overwrite=True)"
                )
            with contextlib.suppress(FileExistsError):  # Opening names the cause better.
                self._target.parent.mkdir(parents=True, exist_ok=True)
            self._scratch = self._target.with_name(
                f"{self._target.name[:100]}.{os.urandom(4).hex()}{suffix}"
            )
            self.file = _PatientFile(self._scratch, "x+")
        except OSError as error:
            raise ResultError(f"{shown or path}: cannot be written: {error.strerror}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()
        self._scratch.unlink(missing_ok=True)

    def check(self) -> None:
        """Raise the error of any write so far, such as that of a full disk."""
        if failure := self.file.failure:
            raise OSError(failure.errno, failure.strerror, str(self.path))

    def publish(self) -> Path:
        """Give the file its name."""
        self._settle()
        if self.replaces and self.replaces == stamp_of(self._target):
            self._replace()
        elif not self._claim(self._target):
            raise self._written_beside("appeared meanwhile")
        return self.path

    def publish_incomplete(self) -> Path:
        """Give the file its name if that is free, or else one beside it."""
        self._settle()
        return self.path if self._claim(self._target) else self._claim_beside("incomplete")

    def _replace(self) -> None:
        """Windows refuses while the old file is open: here, or for a moment in a virus scanner."""
        for pause in _PAUSES:
            try:
                os.replace(self._scratch, self._target)
                return
            except PermissionError:
                with contextlib.suppress(OSError):
                    let_go_of(self._target)
                time.sleep(pause)
        raise self._written_beside("cannot be replaced, perhaps as another program has it open")

    def _written_beside(self, cause: str) -> WrittenBeside:
        other = self._claim_beside("new")
        error = WrittenBeside(f"{self.path}: {cause}, so this result is in {other}")
        error.path = other
        return error

    def _settle(self) -> None:
        self.check()
        os.fsync(self.file.fileno())
        self.file.close()

    def _claim_beside(self, tag: str) -> Path:
        number = 1
        while True:
            numbered = tag if number == 1 else f"{tag}-{number}"
            path = self.path.with_name(f"{self.path.stem}.{numbered}{self.path.suffix}")
            if self._claim(path):
                return path
            number += 1

    def _claim(self, path: Path) -> bool:
        """A link, unlike a rename, fails where the name is taken."""
        try:
            os.link(self._scratch, path)
        except OSError:
            if os.path.lexists(path):
                return False
            os.replace(self._scratch, path)  # Some file systems have no links.
        # Now, for Windows removes no name of a file that is open.
        self._scratch.unlink(missing_ok=True)
        return True
