"""Parsing a file once, although a sweep asks for it again in each run."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from sim.errors import collected, warn
from sim.inputs.files import MAX_DATA_BYTES, carried, read_bytes

Reader = TypeVar("Reader", bound=Callable[..., Any])

_MOST_BYTES, _MOST_ENTRIES = 2 * MAX_DATA_BYTES, 1000

_known: dict[Hashable, tuple[Any, list[Warning], int]] = {}
"""Results with their warnings and sizes. The one that was used last comes last."""
_lock = threading.Lock()


def remembered(read: Reader) -> Reader:
    """Keep what `read(settings, …)` gives for each content of the file `settings.file`.

    It must return arrays, in a tuple if there are several, which its callers do not change. Its
    warnings come again at every call.
    """

    @functools.wraps(read)
    def recall(settings: Any, *arguments: Hashable) -> Any:
        content = read_bytes(settings.file)
        key = read, content, settings, arguments
        with _lock:
            if found := _known.pop(key, None):
                _known[key] = found
        if not found:
            with collected() as warnings, carried({settings.file: content}):
                result = read(settings, *arguments)
            parts = result if isinstance(result, tuple) else (result,)
            found = result, warnings, len(content) + sum(getattr(p, "nbytes", 0) for p in parts)
            _remember(key, found)
        for warning in found[1]:
            warn(str(warning), type(warning))
        return found[0]

    return cast(Reader, recall)


def _remember(key: Hashable, found: tuple[Any, list[Warning], int]) -> None:
    with _lock:
        _known[key] = found
        excess = sum(size for *_, size in _known.values()) - _MOST_BYTES
        while len(_known) > 1 and (excess > 0 or len(_known) > _MOST_ENTRIES):
            excess -= _known.pop(next(iter(_known)))[2]
