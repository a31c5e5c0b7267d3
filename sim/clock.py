"""Simulated time: integer nanoseconds, and the order of events within one instant."""

from collections.abc import Callable, Generator
from typing import Any

import simpy
from simpy.events import EventPriority

from vehicles.tracks import SECOND

__all__ = [
    *("AFTER_LAST", "EARLY", "FIRST", "LAST", "LATE", "NEVER", "NEXT", "SECOND", "VERY_LAST"),
    *("Alarm", "Process", "Rendezvous", "Turn", "nanoseconds"),
]

Process = Generator[simpy.Event, Any, None]

NEVER = 2**62

NEXT = EventPriority(-2)
"""At once, which leaves the order of all other events as it is."""
FIRST = EventPriority(-1)
"""The world moves before anything else happens."""
EARLY = EventPriority(0)
"""Then agents enter, leave and get new targets, before any of them acts."""
LATE = EventPriority(2)
"""After the instant's ordinary events."""
LAST = EventPriority(3)
"""After every agent has acted and every message of the instant has arrived."""
AFTER_LAST, VERY_LAST = EventPriority(4), EventPriority(5)
"""For those that must see the outcome of what happens at `LAST`, and of that."""


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


class Turn(simpy.Event):
    """A timeout that comes before or after the ordinary events of its instant."""

    def __init__(self, env: simpy.Environment, delay: int, priority: EventPriority) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None  # as Timeout does
        env.schedule(self, priority, delay)


class Alarm:
    """Wakes processes in the order in which they ask, as timeouts of their own would.

    Those that ask for the same time one after the other share an event, which spares the queue.
    """

    def __init__(self, env: simpy.Environment) -> None:
        self._env, self._time = env, -1

    def at(self, time: int) -> simpy.Event:
        if time != self._time:
            self._time, self._event = time, self._env.timeout(time - self._env.now)
        return self._event


class Rendezvous:
    """A wait of no time. All who meet in it listen before any goes on, so no order matters."""

    def __init__(self, env: simpy.Environment, priority: EventPriority = LAST) -> None:
        self._env, self._priority = env, priority
        self._listeners: list[Callable[[], None]] = []

    def meet(self, listen: Callable[[], None]) -> simpy.Event:
        if not self._listeners:
            self._event = Turn(self._env, 0, self._priority)
            self._event.callbacks.append(self._let_all_listen)
        self._listeners.append(listen)
        return self._event

    def _let_all_listen(self, _event: simpy.Event) -> None:
        listeners, self._listeners = self._listeners, []
        for listen in listeners:
            listen()
