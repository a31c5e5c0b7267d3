"""Pausing a run, so that the caller of `sim.start` can answer for the agents that are due."""

from collections.abc import Iterable
from typing import cast

import simpy

from sim.agent.controllers.stepped import SteppedController
from sim.clock import NEXT, Turn
from sim.loop.stages import AgentStages
from sim.loop.timing import Timing, Waiting


class Paused(BaseException):
    """Leaves the scheduler, which goes on from the same event when it is next stepped."""


class Caller:
    def __init__(self, env: simpy.Environment, controllers: dict[int, SteppedController]) -> None:
        self._env, self._controllers = env, controllers
        self._asleep: dict[int, Timing] = {}
        self.asked: dict[int, SteppedController] = {}
        """At the last pause, by index."""

    def timing(self, stages: AgentStages, timing: Timing) -> Timing:
        """One that pauses the run before each sample, if the agent is the caller's."""
        return _Asking(self, timing) if stages.index in self._controllers else timing

    def wake(self, timing: Timing) -> Iterable[simpy.Event]:
        """Each agent still takes its sample at its own event, as it would with a class."""
        stages, env = cast(AgentStages, timing.stages), self._env
        self._asleep[stages.index] = timing
        yield from timing.wake()
        del self._asleep[stages.index]
        if env.now >= stages.stops_at or self._controllers[stages.index].view:
            return
        self.asked = {}
        for due in (timing, *(other for other in self._asleep.values() if other.is_due())):
            asked = cast(AgentStages, due.stages)
            if not (controller := self._controllers[asked.index]).view:
                asked.observe(int(env.now))
                controller.look_ahead(asked.measurement, asked.inbox)
                self.asked[asked.index] = controller
        Turn(env, 0, NEXT).callbacks.append(_pause)
        yield Turn(env, 0, NEXT)


class _Asking(Timing):
    def __init__(self, caller: Caller, timing: Timing) -> None:
        self._caller, self._timing = caller, timing

    def wake(self) -> Iterable[simpy.Event]:
        return self._caller.wake(self._timing)

    def compute(self) -> Iterable[simpy.Event]:
        return self._timing.compute()

    def wait(self, duration: int) -> Waiting:
        return self._timing.wait(duration)

    def may_act(self, now: int) -> bool:
        return self._timing.may_act(now)


def _pause(_event: simpy.Event) -> None:
    raise Paused
