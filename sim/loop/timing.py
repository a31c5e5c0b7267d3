"""When a sample begins, and how long it takes."""

import abc
from collections.abc import Generator, Iterable
from typing import Any, cast

import simpy

from sim.clock import Alarm, Rendezvous
from sim.loop.stages import AgentStages, Stages
from sim.results import logs

Waiting = Generator[simpy.Event, Any, bool]

_MOST_WAITS = 100_000  # from one sample time to the next


class Timing(abc.ABC):
    """Controllers that wait for no time meet in the `rendezvous`."""

    def __init__(
        self,
        env: simpy.Environment,
        stages: Stages,
        computing_delay: int,
        rendezvous: Rendezvous | None = None,
    ) -> None:
        self.env: Any = env
        self.stages, self.computing_delay = stages, computing_delay
        self._rendezvous, self._waits = rendezvous, 0

    @abc.abstractmethod
    def wake(self) -> Iterable[simpy.Event]:
        """What to wait for until the next sample."""

    def is_due(self) -> bool:
        """Whether a `wake` that is under way will surely end at this instant."""
        return False

    def compute(self) -> Iterable[simpy.Event]:
        """What to wait for while the controller computes."""
        return (self.env.timeout(self.computing_delay),) if self.computing_delay else ()

    def wait(self, duration: int) -> Waiting:
        """Send what the controller has so far, and let it wait. Returns whether it still lives."""
        stages, env = cast(AgentStages, self.stages), self.env
        if env.now >= stages.stops_at:
            return False
        stages.send()
        self._waits += 1
        if self._waits > _MOST_WAITS:
            raise stages.fault(
                env.now, f"control has waited {_MOST_WAITS:,} times within one sample"
            )
        if duration:
            yield from self._sleep(env.now + duration)
        elif self._rendezvous:
            yield self._rendezvous.meet(lambda: stages.deliver(env.now))
        return bool(env.now < stages.stops_at)

    def may_act(self, now: int) -> bool:
        """Whether a result that is ready now still takes effect."""
        return now < self.stages.leaves_at

    def _sleep(self, until: int) -> Iterable[simpy.Event]:
        return (self.env.timeout(until - self.env.now),)


class Periodic(Timing):
    """A sample at `first` and then in every `period`. Those with one `alarm` share its events."""

    def __init__(
        self,
        env: simpy.Environment,
        stages: Stages,
        first: int,
        period: int,
        computing_delay: int,
        rendezvous: Rendezvous | None = None,
        alarm: Alarm | None = None,
    ) -> None:
        super().__init__(env, stages, computing_delay, rendezvous)
        self._first, self._next, self._period, self._alarm = first, first, period, alarm

    def wake(self) -> Iterable[simpy.Event]:
        due = self._next
        self._next, self._waits = due + self._period, 0
        if self._alarm and due != self._first:
            return (self._alarm.at(due),)
        return (self.env.timeout(max(due - self.env.now, 0)),)

    def is_due(self) -> bool:
        return bool(self._next - self._period <= self.env.now < self.stages.stops_at)

    def _sleep(self, until: int) -> Iterable[simpy.Event]:
        """Each sample time that passes meanwhile is skipped, and is an overrun."""
        stages, env = cast(AgentStages, self.stages), self.env
        # Each wait is rounded to a nanosecond, which must not add up to an overrun.
        while until > self._next + self._waits and self._next < stages.stops_at:
            yield env.timeout(self._next - env.now)
            stages.recording.event(env.now, stages.index, logs.OVERRUN)
            self._next, self._waits = self._next + self._period, 0
        yield env.timeout(min(until, self._next) - env.now)
