"""Tables that stay in their file until they are asked for."""

import contextlib
import io
import os
import stat
import weakref
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any

from sim.errors import ResultError
from sim.results import format
from sim.results.columns import Column, Rows

if TYPE_CHECKING:
    import h5py

SMALL_FILE_BYTES = 4 * 2**20
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Snapshot:
    """A result file as it was when opened, whatever later takes its name.

    A small file is copied to memory, so that thousands can be loaded. A large one is held open.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._stamp: tuple[int, int] | None = None
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                raise ResultError(f"{path}: is not a file")
            self._file: IO[bytes] = open(path, "rb")  # noqa: SIM115
            if status.st_size <= SMALL_FILE_BYTES:
                with self._file as file:
                    self._file = io.BytesIO(file.read())
            else:
                self._stamp = self._current_stamp()
                weakref.finalize(self, self._file.close)
        except OSError as error:
            raise ResultError(f"{path}: cannot be read: {error.strerror}") from None
        if self._file.read(len(_SIGNATURE)) != _SIGNATURE:
            raise ResultError(f"{path}: not an HDF5 file, so not a result of {format.NAME}")

    @contextlib.contextmanager
    def open(self) -> Iterator["h5py.File"]:
        """The file, to read from. What goes wrong in the block is put down to damage."""
        import h5py

        if self._stamp and self._stamp != self._current_stamp():
            raise ResultError(f"{self.path}: was overwritten after it was loaded; load it again")
        try:
            with h5py.File(self._file, "r") as root:
                yield root
        except ResultError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise ResultError(f"{self.path}: the file is truncated or damaged") from error

    def copy_to(self, file: io.IOBase) -> None:
        with self.open():
            self._file.seek(0)
            while block := self._file.read(2**20):
                file.write(block)

    def _current_stamp(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns


class StoredTables:
    """The header and the tables in one group of a file."""

    def __init__(self, snapshot: Snapshot, group: str = "/") -> None:
        self.snapshot = snapshot
        self.group = group
        self.layout: dict[str, list[Column]] = {}
        self._lengths: dict[str, int] = {}
        with snapshot.open() as root:
            self.header = format.read_header(root[group], snapshot.path)
            for table, columns in _members(root[group]):
                if hasattr(columns, "keys") and table != format.KEPT_RUNS:
                    datasets = dict(_members(columns))
                    self.layout[table] = [format.read_column(*item) for item in datasets.items()]
                    (self._lengths[table],) = set(map(_length, datasets.values())) or {0}

    def length(self, table: str) -> int:
        return self._lengths[table]

    def read(self, table: str, rows: slice = slice(None)) -> Rows:
        arrays = {}
        with self.snapshot.open() as root:
            for column in self.layout[table]:
                dataset = root[self.group][table][format.dataset_name(column.name)]
                values = (dataset.asstr() if column.is_text else dataset)[rows]
                if column.labels is not None:
                    codes = values[values != column.empty]
                    if ((codes < -1) | (codes >= len(column.labels))).any():
                        raise ValueError("a code has no label")
                arrays[column.name] = values
        return arrays


def _members(group: "h5py.Group") -> Iterator[tuple[str, Any]]:
    """A group's own members. A result has no links, which could lead to other files."""
    import h5py

    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError("a link")
        yield name, group[name]


def _length(dataset: "h5py.Dataset") -> int:
    """The number of rows, which must be in the file: a mere claim could exhaust the memory."""
    (length,) = dataset.shape
    if dataset.external or dataset.is_virtual or length > 1100 * dataset.id.get_storage_size():
        raise ValueError("the rows are not in the file")
    return length
