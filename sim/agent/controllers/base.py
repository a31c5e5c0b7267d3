"""What every controller can do."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from network.packets import Inbox
from sim.agent import neighbours
from sim.agent.state import AgentState
from sim.errors import ScenarioError
from sim.observations import Measurement
from solvers.native import Compiled, Floats1, Floats2

DONE = -1
"""In the place of a time to wait: the input is ready."""


class UnusableAnswer(ScenarioError):
    """The user's method raised, or gave no input. The caller adds the agent and the time."""


class Share(NamedTuple):
    """One agent's part of the joint start."""

    state: Floats1
    state_rate: Floats1
    plan: Floats1
    rate: Floats1
    path: Floats2


class Controller:
    """As it stands, that of an agent whose inputs are set by a central solver."""

    may_wait: ClassVar[bool] = False
    """Whether other agents can act between its measurement and its input, at one instant."""
    may_be_late: ClassVar[bool] = False
    """Whether more than a sample can pass between two of its inputs."""
    seconds: float | None = None
    """The computing time of this sample, if that is not the duration of the last call."""

    def __init__(self, state: AgentState) -> None:
        self.state = state
        for function in self.timed():
            _ = function.unchecked  # compiled now, so that no solve time includes that

    def timed(self) -> Sequence[Compiled]:
        """The functions that run while a solve is timed."""
        return ()

    def switch_on(self, measurement: Measurement) -> None:
        """Note whatever it needs of its first measurement."""

    def join_start(self, share: Share | None = None) -> None:
        """Take a share of the joint start, or none, and put what it will do in the outbox."""
        raise NotImplementedError

    def listen(self, time: int, inbox: Inbox) -> None:
        while not neighbours.receive.unchecked(self.state, inbox, time):
            neighbours.make_room(self.state, inbox)

    def sample(self, measurement: Measurement, inbox: Inbox) -> int:
        """Begin a sample. Returns `DONE`, or the nanoseconds after which to `resume`."""
        raise NotImplementedError

    def resume(self, measurement: Measurement, inbox: Inbox) -> int:
        """Go on after a wait. Returns as `sample` does."""
        raise NotImplementedError
