"""The door for bytes from outside. Compiled code checks no index, so nothing else may reach it."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from network.packets import KINDS
from sim.agent.wire import payloads
from sim.agent.wire.layout import (
    CHANGE_SIZE,
    DATA,
    DERIVATIVE,
    FAREWELL,
    LARGEST_NUMBER,
    LEAVING,
    PATH,
    SHIELD,
    START,
    WORD,
    body_size,
)

TOO_SHORT, TOO_LONG = "too short", "too long"
UNKNOWN_KIND, UNKNOWN_SENDER = "unknown kind", "unknown sender"
NOT_FINITE, MALFORMED, FROM_THE_FUTURE = "not finite", "malformed", "from the future"

_LONGEST_NOTICE = 2**56  # ns
_CHANGE = np.dtype([("parameter", "<u2"), ("value", "<f8")])


class Sender(NamedTuple):
    """What is declared of an agent's messages."""

    label: int
    """The kind of its plans with the flag for the derivative, or 0 if it sends none."""
    body: np.dtype
    parameters: int
    has_shield: bool


class Door:
    """`senders` has None for those that it cannot hear. A stamp may be so far `ahead`, in ns."""

    def __init__(self, senders: Sequence[Sender | None], ahead: int, has_laps: bool) -> None:
        self._senders, self._ahead, self._has_laps = senders, ahead, has_laps

    def fault(self, index: int, content: bytes, now: int) -> str | None:
        """Why a message from the agent with this index must be dropped, if it must."""
        if not 0 <= index < len(self._senders) or (sender := self._senders[index]) is None:
            return UNKNOWN_SENDER
        if len(content) < WORD * (2 if content and content[0] & LEAVING else 1):
            return TOO_SHORT
        label, body = content[0], content[WORD:]
        if label & LEAVING:
            (remaining,), body = struct.unpack_from("<q", body), body[WORD:]
            if abs(remaining) > _LONGEST_NOTICE:
                return MALFORMED
        if (struct.unpack_from("<q", content)[0] >> 8) - now > self._ahead:
            return FROM_THE_FUTURE  # it would count as the sender's newest for ever
        if label == DATA:
            return _fault_of_data(body)
        if label == FAREWELL | LEAVING:
            return TOO_LONG if body else None
        if label & ~LEAVING == SHIELD and sender.has_shield:
            return self._fault_of_shield(body)
        if sender.label and label & ~(LEAVING | START) == sender.label:
            return _fault_of_plan(sender, body)
        return UNKNOWN_KIND

    def _fault_of_shield(self, body: bytes) -> str | None:
        from sim.traffic.shield import encoding

        count, rest = divmod(len(body) - encoding.STATEMENT_BYTES, encoding.AGREEMENT_BYTES)
        if count < 0 or rest:
            return TOO_SHORT
        if count > encoding.MOST_AGREEMENTS:
            return TOO_LONG
        statement = np.frombuffer(body, encoding.STATEMENT, 1)
        agreements = np.frombuffer(body, encoding.AGREEMENT, count, encoding.STATEMENT_BYTES)
        if not _are_finite(*statement[0], agreements["wall"]):
            return NOT_FINITE
        is_sound = encoding.are_sound(agreements["word"], len(self._senders), self._has_laps)
        return None if is_sound else MALFORMED


def body_type(label: int, states: int, inputs: int, values: int, steps: int, bits: int) -> np.dtype:
    """The numbers of a plan, a motion or a path, as `layout.body_size` counts them."""
    narrow = f"<f{bits // 8}"
    if label & KINDS == PATH:
        return np.dtype([("rows", [("first", "<f8"), ("offsets", narrow, steps)], (values,))])
    count = (body_size(label, states, inputs, values, steps, bits) - WORD * states) * 8 // bits
    return np.dtype([("first", "<f8", (states,)), ("offsets", narrow, (count,))])


def _fault_of_plan(sender: Sender, body: bytes) -> str | None:
    is_path = sender.label & ~DERIVATIVE == PATH
    count, rest = divmod(len(body) - sender.body.itemsize, CHANGE_SIZE)
    if count < 0:
        return TOO_SHORT
    if rest or count > (0 if is_path else sender.parameters):
        return TOO_LONG
    numbers = np.frombuffer(body, sender.body, 1)
    numbers = numbers["rows"] if is_path else numbers
    changes = np.frombuffer(body, _CHANGE, count, sender.body.itemsize)
    if (changes["parameter"] >= sender.parameters).any():
        return MALFORMED
    is_finite = _are_finite(numbers["first"], numbers["offsets"], changes["value"])
    return None if is_finite else NOT_FINITE


def _fault_of_data(body: bytes) -> str | None:
    if len(body) > payloads.LARGEST + payloads.LONGEST_FORM:
        return TOO_LONG
    return None if payloads.is_sound(body) else MALFORMED if body else TOO_SHORT


def _are_finite(*arrays: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        return all((np.abs(np.asarray(a, np.float64)) <= LARGEST_NUMBER).all() for a in arrays)
