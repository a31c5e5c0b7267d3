"""The one stream of entries, exits, failures and new targets that the sample loop follows."""

import enum
from collections.abc import Mapping
from typing import NamedTuple


class Kind(enum.IntEnum):
    """In the order in which they happen within one instant."""

    RETARGET = enum.auto()
    NOTICE = enum.auto()
    """The time at which the agent will leave has become known."""
    LEAVE = enum.auto()
    ARRIVE = enum.auto()
    """The agent is due, and enters once there is room for it."""
    ENTER = enum.auto()
    FAIL = enum.auto()


class Happening(NamedTuple):
    time: int
    kind: Kind
    agent: int
    targets: Mapping[str, float] = {}
