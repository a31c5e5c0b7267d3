"""The bytes and arrays that an own controller sends, with the few bytes that say which they are."""

from typing import Any

import numpy as np

from sim.errors import brief

LARGEST = 2**24  # bytes
LONGEST_FORM = 16  # bytes, which makes a header of at most 24
_PLAIN: tuple[type, ...] = (bytes, bytearray)
_KINDS = "biufcSU"
_BIG_ENDIAN, _SCALAR, _DIMENSIONS = 0x80, 0x40, 0x3F


def encode(data: Any) -> bytes:
    """Raises `TypeError` or `ValueError` for what cannot arrive as it was sent."""
    if type(data) in _PLAIN:
        form = bytes([_PLAIN.index(type(data))])
    elif type(data) is np.ndarray or isinstance(data, np.generic):
        form = _form_of(data)
    else:
        raise TypeError(f"view.send takes bytes or a numpy array, not {type(data).__name__}")
    if (size := len(data) if len(form) == 1 else data.nbytes) > LARGEST:
        raise ValueError(f"view.send takes at most {LARGEST:,} bytes at once, not {size:,}")
    return form + (bytes(data) if len(form) == 1 else data.tobytes())


def decode(content: bytes) -> Any:
    if content[0] < len(_PLAIN):
        return _PLAIN[content[0]](content[1:])
    kind, flags, numbers, at = chr(content[0]), content[1], [], 2
    for _ in range(1 + (flags & _DIMENSIONS)):
        number, at = _get_number(content, at)
        numbers.append(number)
    dtype = np.dtype(f"{'>' if flags & _BIG_ENDIAN else '<'}{kind}{numbers[0]}")
    array = np.ndarray(numbers[1:], dtype, bytearray(content[at:]))
    return array[()] if flags & _SCALAR else array


def is_sound(content: bytes) -> bool:
    """Whether `encode` could have made it."""
    if not content or content[0] < len(_PLAIN):
        return bool(content)
    try:
        return chr(content[0]) in _KINDS and encode(decode(content)) == content
    except (ValueError, TypeError, IndexError, OverflowError, RecursionError, SystemError):
        return False


def _form_of(array: np.ndarray | np.generic) -> bytes:
    """The kind of element, flags with the number of dimensions, its width, and the shape."""
    dtype = array.dtype
    if dtype.kind not in _KINDS:
        raise TypeError(f"view.send takes arrays of numbers or text, not of {brief(str(dtype))}")
    flags = _BIG_ENDIAN * (dtype.str[0] == ">") | _SCALAR * isinstance(array, np.generic)
    numbers = b"".join(map(_put_number, (int(dtype.str[2:]), *array.shape)))
    if 2 + len(numbers) > LONGEST_FORM:
        raise ValueError(f"view.send: the shape {array.shape} does not fit a header; flatten it")
    return bytes([ord(dtype.kind), flags | array.ndim]) + numbers


def _put_number(number: int) -> bytes:
    """Seven bits a byte; the eighth says that more follow."""
    if number < 0x80:
        return bytes([number])
    return bytes([number & 0x7F | 0x80]) + _put_number(number >> 7)


def _get_number(content: bytes, at: int) -> tuple[int, int]:
    if content[at] < 0x80:
        return content[at], at + 1
    rest, end = _get_number(content, at + 1)
    return content[at] & 0x7F | rest << 7, end
