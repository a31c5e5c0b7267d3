"""Bytes and text of the user's files, from the disk or from copies that travel with a run."""

import codecs
import contextlib
import functools
import gzip
import io
import os
import pickle
import re
import tomllib
import zlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from sim.errors import ScenarioError, warn
from sim.inputs.kinds import binary_kind

MAX_DATA_BYTES = 64 * 2**20
MAX_ROWS = 1_000_000
LINES_ABOVE_ROWS = 200  # at most, for titles and a header
_SHORT = 2**16  # characters
MAX_TOML_BYTES = 8 * 2**20

AnyPath = str | os.PathLike[str]

_carried: ContextVar[Mapping[str, bytes] | None] = ContextVar("carried files", default=None)

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

# Bytes that are not UTF-8 are taken for Windows-1252, also in a file that two editors worked on.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


@contextlib.contextmanager
def carried(files: Mapping[str, bytes]) -> Iterator[None]:
    """Within the block, these paths are read from the given contents and not from the disk."""
    token = _carried.set({**(_carried.get() or {}), **files})
    try:
        yield
    finally:
        _carried.reset(token)


def is_file(path: str) -> bool:
    return path in (_carried.get() or {}) or os.path.isfile(path)


def is_folder(path: str) -> bool:
    inside = os.path.join(path, "")
    return any(file.startswith(inside) for file in _carried.get() or {}) or os.path.isdir(path)


def read_bytes(path: AnyPath, limit: int = MAX_DATA_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    content = (_carried.get() or {}).get(os.fspath(path))
    if content is None:
        try:
            with open(path, "rb") as file:
                content = file.read(limit + 1)
        except OSError as error:
            raise ScenarioError(f"{path}: cannot be read: {error.strerror}") from None
        except ValueError:
            raise ScenarioError(f"{path!r} is not a file name") from None
    if len(content) > limit:
        raise ScenarioError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    return content


def read_unpacked(path: AnyPath, limit: int = MAX_DATA_BYTES) -> bytes:
    """As `read_bytes`, for a file that may be compressed with gzip."""
    content = read_bytes(path, limit)
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise ScenarioError(f"{path}: a gzip file that is damaged or cut short") from None
    if len(content) > limit:
        raise ScenarioError(
            f"{path}: unpacked, it is larger than the limit of {limit / 2**20:g} MiB"
        )
    return content


def read_text(path: AnyPath, limit: int = MAX_DATA_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with `\\n` ending its lines."""
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, path: AnyPath) -> str:
    encoding = _encoding(content)
    with contextlib.suppress(UnicodeDecodeError):
        text = content.decode(encoding, "surrogateescape" if "8" in encoding else "strict")
        if "\0" not in text:
            text = text if text.isascii() else text.translate(_WINDOWS_1252)
            return re.sub(r"\r{1,2}\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if kind := binary_kind(content):
        raise ScenarioError(f"{path}: not a text file, but {kind}")
    raise ScenarioError(f"{path}: not a text file, or a damaged one; save it as plain UTF-8 text")


def unwrapped(text: str) -> str:
    """Without a terminal's colours and Markdown's fence around it all. Lines keep their numbers."""
    text = re.sub(r"\x1b\[[\d;]*[mK]", "", text)
    if fence := re.match(r"(\s*)```\w*[ \t]*(?=\n)", text):
        return fence[1] + text[fence.end() :].rstrip().removesuffix("```")
    return text


@functools.lru_cache(16)
def _parsed(text: str) -> bytes:
    """Runs in a loop read one file again and again, and each gets a copy of its own."""
    return pickle.dumps(tomllib.loads(text))


def read_toml(path: AnyPath) -> dict[str, Any]:
    """The tables of a TOML file."""
    text = unwrapped(read_text(path, MAX_TOML_BYTES))
    # The parser's time grows with the square of the length of a dotted key.
    if re.search(r"(?m)^[ \t\[]*(?:[\w\"' -]+\.){100}", text):
        raise ScenarioError(f"{path}: a key is nested too deeply")
    # Western text seldom has three accented letters in a row; other code pages read so do.
    if re.search(r"[\x80-\xff]{3}", text) and not _is_unicode(read_bytes(path)):
        warn(f"{path}: is read as Windows-1252; if names look wrong, save it as UTF-8")
    try:
        return pickle.loads(_parsed(text)) if len(text) < _SHORT else tomllib.loads(text)
    except ValueError as error:
        raise ScenarioError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise ScenarioError(f"{path}: values are nested too deeply") from None


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by a zero in every second byte of Latin text.
    start = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return "utf-8"


def _is_unicode(content: bytes) -> bool:
    return "\ufffd" not in content.decode(_encoding(content), "replace")


def _hint(text: str, problem: str) -> str:
    """Advice on the slips that people make most in TOML."""
    place = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    if re.search("[“”‘’„]", line):
        return '; use straight quotes (")'
    if "\xa0" in line:
        return "; the line holds a non-breaking space"
    if re.search(r"=\s*-?\d+,\d+\s*$", line):
        return "; write decimals with a point"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "; write true and false in lower case"
    if re.search(r'"[^"]*\\', line):
        return "; write a path with / or in single quotes"
    if re.search(r"=\s*(-?[\d.]+\s*[a-df-z%°]|(?!true|false)[A-Za-z])", line):
        return '; text, and a number with a unit, need quotes, as in "100 ms"'
    return ""
