"""What every agent can do. Each public method is one way in which it can be woken."""

from collections.abc import Sequence

from network.packets import EVERYONE, Inbox
from sim.agent import following, neighbours
from sim.agent.state import AgentState, take
from sim.agent.wire import writing
from sim.clock import NEVER
from sim.observations import Measurement
from solvers.native import Compiled, compiled, pointer
from solvers.newton import guess_plan
from solvers.vectors import copy


class Agent:
    """`to` is where its messages go."""

    def __init__(self, state: AgentState, to: int = EVERYONE) -> None:
        self.state, self.to = state, to
        for function in self.timed():
            _ = function.unchecked  # compiled now, so that no solve time includes that

    def timed(self) -> Sequence[Compiled]:
        """The functions that run while the scheme measures a solve."""
        return ()

    def switch_on(self, measurement: Measurement, stay: int) -> None:
        """Begin with the resting plan, for a stay of so many nanoseconds."""
        self.state.leaves_at = min(measurement.time + stay, NEVER)
        prepare.unchecked(self.state, measurement)

    def expect_to_leave(self, time: int) -> None:
        self.state.leaves_at = time

    def listen(self, time: int, inbox: Inbox) -> None:
        while not neighbours.receive.unchecked(self.state, inbox, time):
            neighbours.make_room(self.state, inbox)

    def rest(self, measurement: Measurement) -> None:
        """What is left of it once its controller has died."""
        following.rest.unchecked(self.state, measurement)

    def leave(self) -> None:
        neighbours.forget_all.unchecked(self.state)
        if self.state.label:
            writing.say_farewell.unchecked(self.state, self.to)


@compiled
def prepare(agent: AgentState, measurement: Measurement) -> None:
    problem, block = agent.problem, agent.problem.blocks[0]
    take(agent, measurement)
    agent.last_solve = agent.last_look = agent.next_slot = measurement.time
    copy(block.previous, block.applied, block.applied.size)
    guess_plan(problem)
    problem.kernels[0].apply(block, pointer(problem.plan, 0))  # for the rate of the state
    copy(block.applied, block.previous, block.applied.size)
