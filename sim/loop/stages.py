"""The stages of a sample, for whoever takes one."""

import abc
from time import perf_counter

from network.packets import Inbox
from sim.agent.controllers.base import DONE, Controller, UnusableAnswer
from sim.clock import NEVER, SECOND
from sim.errors import ScenarioError
from sim.loop.recording import Recording
from sim.observations import Measurement


class Stages(abc.ABC):
    """Times are by the true clock, in nanoseconds."""

    stops_at = leaves_at = NEVER
    """When its controller dies or leaves, and when it leaves."""

    @abc.abstractmethod
    def observe(self, now: int) -> None:
        """Measure, and collect what has arrived."""

    @abc.abstractmethod
    def control(self, now: int) -> int:
        """Returns `DONE`, or for how long the controller wants to wait."""

    def resume(self, now: int) -> int:
        """Go on after that wait. Returns as `control` does."""
        raise NotImplementedError

    @abc.abstractmethod
    def act(self, now: int) -> None:
        """Put the result into effect."""


class AgentStages(Stages):
    """Of one agent's controller, wherever that runs. `observe` fills its measurement and inbox."""

    def __init__(
        self, controller: Controller, measurement: Measurement, inbox: Inbox, recording: Recording
    ) -> None:
        self.controller, self.index = controller, controller.state.index
        self.measurement, self.inbox, self.recording = measurement, inbox, recording

    @abc.abstractmethod
    def deliver(self, now: int) -> None:
        """Let the controller hear all that has arrived, what was sent at this instant included."""

    @abc.abstractmethod
    def send(self) -> None:
        """Hand the controller's messages to the network."""

    def control(self, now: int, resumes: bool = False) -> int:
        controller, began = self.controller, perf_counter()
        step = controller.resume if resumes else controller.sample
        try:
            wait = step(self.measurement, self.inbox)
        except UnusableAnswer as error:
            raise self.fault(now, str(error)) from error.__cause__
        if wait != DONE:
            self.recording.switches(controller.state, now)
        elif controller.seconds is None:
            self.recording.solve(controller.state, now, perf_counter() - began)
        else:
            self.recording.solve(controller.state, now, controller.seconds)
        return wait

    def resume(self, now: int) -> int:
        self.observe(now)
        return self.control(now, resumes=True)

    def fault(self, now: int, problem: str) -> ScenarioError:
        return ScenarioError(f"{problem} (agent {self.index + 1} at {now / SECOND:g} s)")
