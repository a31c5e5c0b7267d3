"""Machine code on disk, keyed by content. A cache that fails costs time and nothing else."""

import contextlib
import hashlib
import itertools
import os
import re
import shutil
import tempfile
import time
from pathlib import Path

import platformdirs

_CHECKSUM_SIZE = hashlib.sha256().digest_size
MOST_BYTES = 2**30  # beyond which the entries that were used longest ago go
_STORES_BETWEEN_TRIMS = 200
_ABANDONED_AFTER = 24 * 3600  # seconds
# The user may have named a folder that holds other things too.
_ENTRY = re.compile(r"\w+[-_][0-9a-f]{24}\.(code|source)")
_SCRATCH = "dmpc-scratch-"

_stores = itertools.count()
drafts: Path | None = None
"""Where entries are written first, if not in the cache's own folder."""


def cache_folder() -> Path:
    """`DMPC_CACHE_DIR`, or else the user's cache folder."""
    return Path(os.environ.get("DMPC_CACHE_DIR") or platformdirs.user_cache_dir("dmpc-testbed"))


def digest(*parts: object) -> str:
    """A short name that changes whenever the text of any part does."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def has(name: str) -> bool:
    return os.path.exists(cache_folder() / name)


def load(name: str) -> bytes | None:
    """The stored entry, or None if it is absent, unreadable or damaged."""
    try:
        stored = (path := cache_folder() / name).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    return content if hashlib.sha256(content).digest() == checksum else None


def store(name: str, content: bytes) -> None:
    """Keep an entry if the folder allows it. The rename is atomic, since workers race."""
    if next(_stores) % _STORES_BETWEEN_TRIMS == 0:
        trim()
    with contextlib.suppress(OSError), scratch_folder() as scratch:
        draft = Path(scratch, name)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(cache_folder() / name)


def scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """Within the cache, so that `trim` removes it if its process is killed."""
    cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    return tempfile.TemporaryDirectory(
        prefix=_SCRATCH, dir=drafts or cache_folder(), ignore_cleanup_errors=True
    )


def trim() -> None:
    """Remove the entries beyond `MOST_BYTES`, and what killed processes left."""
    entries = []
    with contextlib.suppress(OSError), os.scandir(cache_folder()) as found:
        for item in found:
            with contextlib.suppress(OSError):  # another process may be trimming too
                facts = item.stat(follow_symlinks=False)
                if _ENTRY.fullmatch(item.name):
                    entries.append((facts.st_mtime, facts.st_size, item.path))
                elif (
                    item.name.startswith(_SCRATCH)
                    and time.time() - facts.st_mtime > _ABANDONED_AFTER
                ):
                    shutil.rmtree(item.path)
    kept = 0
    for _, size, path in sorted(entries, reverse=True):
        if (kept := kept + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                os.remove(path)
