"""Simulated time: integer nanoseconds, and the order of events within one instant."""

from collections.abc import Generator
from typing import Any

import simpy
from simpy.events import EventPriority

from vehicles.plant import SECOND

__all__ = ["FIRST", "LAST", "SECOND", "Process", "Turn", "nanoseconds"]

Process = Generator[simpy.Event, Any, None]

FIRST = EventPriority(0)
"""Plants move, and targets change, before any agent acts."""
LAST = EventPriority(3)
"""After every agent has acted and every message of the instant has arrived."""


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


class Turn(simpy.Event):
    """A timeout that comes before or after the ordinary events of its instant."""

    def __init__(self, env: simpy.Environment, delay: int, priority: EventPriority) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, priority, delay)
