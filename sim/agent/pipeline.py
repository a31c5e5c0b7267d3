"""An agent, and the stages through which each of its samples goes.

    measure → estimate → predict the neighbours → control → filter → actuate → send

| stage                  | is done by                                                     |
|------------------------|----------------------------------------------------------------|
| measure, actuate, send | whoever runs the agent: `loop.nodes`, or the user's own loop   |
| estimate               | `state.take`, wherever a controller takes in a measurement     |
| predict, control       | its `Controller`, which leaves an input in its block, or waits |
| filter                 | `Agent.filter`: the tube and then the shield, on the vehicle   |
"""

from typing import TYPE_CHECKING

from network.packets import EVERYONE, Inbox
from sim.agent import following, neighbours
from sim.agent.controllers.base import Controller
from sim.agent.state import AgentState, take
from sim.agent.wire.writing import say_farewell
from sim.clock import NEVER
from sim.observations import Measurement
from solvers.native import compiled, pointer
from solvers.newton import guess_plan
from solvers.vectors import copy

if TYPE_CHECKING:
    from sim.agent.filters.shield import ShieldFilter


class Agent:
    """A controller and its filters. `farewell_to` is whom it tells of its leaving."""

    def __init__(
        self,
        controller: Controller,
        shield: "ShieldFilter | None" = None,
        farewell_to: int = EVERYONE,
    ) -> None:
        self.controller, self.state, self.shield = controller, controller.state, shield
        self.has_filter = bool(shield or self.state.tube.is_on)
        self._farewell_to, self._is_heard = farewell_to, bool(self.state.label)

    def switch_on(self, measurement: Measurement, stay: int) -> None:
        """Begin with the resting plan, for a stay of so many nanoseconds."""
        self.expect_to_leave(measurement.time, stay)
        prepare.unchecked(self.state, measurement)
        self.controller.switch_on(measurement)

    def expect_to_leave(self, time: int, stay: int) -> None:
        self.state.leaves_at = min(time + stay, NEVER)

    def filter(self, measurement: Measurement, inbox: Inbox) -> None:
        """Turn the controller's input into the one to apply, on a measurement of this instant."""
        if self.state.tube.is_on or not self.shield:
            follow_tube.unchecked(self.state, measurement)
        if self.shield:
            self.shield.protect(measurement, inbox)

    def rest(self, measurement: Measurement) -> None:
        """Ask for the model's resting input, in the place of a controller that has died."""
        following.rest.unchecked(self.state, measurement)

    def lose_controller(self) -> None:
        """The tube dies with the controller. The shield lives on, and stops the car."""
        self.state.tube.is_on = self._is_heard = False
        if self.shield:
            self.shield.lose_controller()

    def leave(self) -> None:
        """Forget everyone, and put a farewell in the place of all that was not yet sent."""
        neighbours.forget_all.unchecked(self.state)
        self.state.outbox.used = 0
        if self.shield.is_heard if self.shield else self._is_heard:
            say_farewell.unchecked(self.state, self._farewell_to)


@compiled
def prepare(agent: AgentState, measurement: Measurement) -> None:
    problem, block = agent.problem, agent.problem.blocks[0]
    take(agent, measurement)
    agent.last_solve = agent.last_look = agent.next_slot = measurement.time
    copy(block.previous, block.applied, block.applied.size)
    guess_plan(problem)
    problem.kernels[0].apply(block, pointer(problem.plan, 0))  # for the rate of the state
    copy(block.applied, block.previous, block.applied.size)


@compiled
def follow_tube(agent: AgentState, measurement: Measurement) -> None:
    """The first filter. Without a tube the controller's input passes as it is."""
    wanted = agent.problem.blocks[0].applied
    if agent.tube.is_on:
        agent.tube.correct(agent.tube.tubes[0], measurement, wanted)
        wanted = agent.tube.tubes[0].block.applied
    copy(agent.inputs, wanted, agent.inputs.size)
