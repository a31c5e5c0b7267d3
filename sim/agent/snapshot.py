"""An agent's state as plain values, from which a fresh agent can go on to the same bits.

Structures hold addresses, which mean nothing in another process. Those are set when an agent is
made, so a snapshot has only what has changed since, and its packets as bytes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from network.packets import NO_PACKET, Store, new_outbox, put, read, rewrite
from sim.agent.neighbours import PACKET
from sim.agent.state import AgentState
from solvers.native import Struct

Path = tuple[int | str, ...]
_TABLES_OF_ADDRESSES = (("multipliers", "rows"), ("graph", "routes"))


class Snapshot(NamedTuple):
    values: dict[Path, Any]
    newest: list[tuple[int, bytes]]
    """The packet of each neighbour."""
    mail: list[tuple[int, bytes]]
    last_sent: bytes | None
    addresses: list[tuple[Path, int, Path, int]]
    """A table and a cell of it, and the array and the byte of it to which that points."""


class Snapshots:
    """Of an agent that is as it was made. `others` are its structures beside its state."""

    def __init__(self, state: AgentState, store: Store, others: list[Struct]) -> None:
        self._state, self._store, self._roots = state, store, [state, *others]
        self._first = {path: np.copy(getattr(*place)) for path, place in self._places()}

    def take(self) -> Snapshot:
        state, values = self._state, {}
        for path, place in self._places():
            value, first = getattr(*place), self._first[path]
            if np.shape(value) != first.shape or np.asarray(value).tobytes() != first.tobytes():
                values[path] = value.copy() if isinstance(value, np.ndarray) else value
        return Snapshot(
            values,
            list(map(read, state.neighbours[: state.neighbour_count, PACKET].tolist())),
            list(map(read, state.mail.packets[: state.mail.count].tolist())),
            read(state.last_packet)[1] if state.last_packet != NO_PACKET else None,
            list(self._addresses()),
        )

    def restore(self, snapshot: Snapshot) -> None:
        state, places = self._state, dict(self._places())
        for path, value in snapshot.values.items():
            owner, name = places[path]
            if isinstance(value, np.ndarray) and value.shape == getattr(owner, name).shape:
                getattr(owner, name)[...] = value  # other fields may be views of it
            else:
                setattr(owner, name, value)
        for table, cell, array, byte in snapshot.addresses:
            getattr(*places[table]).flat[cell] = getattr(*places[array]).ctypes.data + byte
        state.neighbours[: state.neighbour_count, PACKET] = self._packets(snapshot.newest)
        state.mail.packets[: state.mail.count] = self._packets(snapshot.mail)
        if snapshot.last_sent is not None:
            content = np.frombuffer(snapshot.last_sent, np.uint8)
            rewrite(state.last_packet, state.index, content.ctypes.data, content.size)

    def _addresses(self) -> Iterator[tuple[Path, int, Path, int]]:
        """The solver's own, which mean nothing in another agent's memory."""
        found = ((path, getattr(*place)) for path, place in self._places())
        arrays = {path: value for path, value in found if isinstance(value, np.ndarray)}
        for table in (path for path in arrays if path[-2:] in _TABLES_OF_ADDRESSES):
            for path, array in arrays.items():
                offsets = arrays[table].ravel() - array.ctypes.data
                for cell in np.flatnonzero((offsets >= 0) & (offsets < array.nbytes)).tolist():
                    yield table, cell, path, int(offsets[cell])

    def _packets(self, messages: list[tuple[int, bytes]]) -> list[int]:
        outbox, packets = new_outbox(0), []
        for sender, content in messages:
            put(outbox, content)
            packets.append(self._store.take(sender, outbox))
        return packets

    def _places(self) -> Iterator[tuple[Path, tuple[Struct, str]]]:
        """Each number and array that can be reached, by the first path that leads to it."""
        seen: set[int] = set()

        def walk(path: Path, value: Any) -> Iterator[tuple[Path, tuple[Struct, str]]]:
            if isinstance(value, list | tuple):
                for number, item in enumerate(value):
                    yield from walk((*path, number), item)
            elif isinstance(value, Struct) and id(value) not in seen:
                seen.add(id(value))
                for name in value.native_type.fields:
                    if isinstance(field := getattr(value, name), np.ndarray | int | float):
                        yield (*path, name), (value, name)
                    else:
                        yield from walk((*path, name), field)

        return walk((), self._roots)
