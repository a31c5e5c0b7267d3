"""Runs of small fleets on several threads, and a search for memory that two of them write."""

import contextlib
import itertools
import os
from unittest import mock

import numpy as np

from sim.loop.threads import Threads
from solvers.native import Struct


@contextlib.contextmanager
def on_threads(count):
    """Yields a list, which gains the number of parts of each piece of divided work."""
    divided, divide = [], Threads.map

    def counted(threads, function, parts, argument):
        divided.append(len(parts))
        return divide(threads, function, parts, argument)

    with (
        mock.patch.dict(os.environ, DMPC_THREADS=str(count)),
        mock.patch("sim.loop.threads.LEAST_AGENTS", 1),
        mock.patch("sim.loop.batch.LEAST_AGENTS", 1),
        mock.patch("sim.loop.threads.is_worker", lambda: False),
        mock.patch.object(Threads, "map", counted),
    ):
        yield divided


def _memory(thing, name, found):
    if isinstance(thing, np.ndarray) and thing.size:
        found.setdefault(thing.ctypes.data, (name, thing.reshape(-1).view(np.int64)))
    elif isinstance(thing, list | tuple):
        for item in thing:
            _memory(item, name, found)
    elif isinstance(thing, Struct) and thing._address not in found:
        label = type(thing).__name__
        found[thing._address] = label, np.frombuffer(thing._words, np.int64)
        for field in thing.native_type.fields:
            _memory(getattr(thing, field), f"{label}.{field}", found)
    return found


@contextlib.contextmanager
def watching_writes(turns=20):
    """The parts take turns. Yields a set, which gains the name of what two changed in a turn."""
    clashes, counter = set(), itertools.count()

    def in_turn(_threads, function, parts, argument):
        if next(counter) >= turns:
            return [function(part, argument) for part in parts]
        memory, results, written = _memory(parts, "", {}), [], []
        for part in parts:
            before = {address: words.copy() for address, (_, words) in memory.items()}
            results.append(function(part, argument))
            written.append(
                {
                    (name, address + 8 * word)
                    for address, (name, words) in memory.items()
                    for word in np.flatnonzero(words != before[address]).tolist()
                }
            )
        for one, other in itertools.combinations(written, 2):
            clashes.update(name for name, _ in one & other)
        return results

    with mock.patch.object(Threads, "map", in_turn):
        yield clashes
