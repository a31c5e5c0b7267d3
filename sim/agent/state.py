"""All that an agent keeps from one instant to the next. Times are by its own clock, in ns."""

from collections.abc import Callable

from network.packets import Inbox, Outbox
from sim.agent.configuration import Configuration
from sim.agent.tube_state import TubeFilter
from sim.clock import NEVER, SECOND
from sim.observations import Beliefs, Measurement
from sim.traffic.advice import Assistant
from solvers.blocks import Block
from solvers.methods import Method
from solvers.native import Floats1, Ints1, Ints2, Struct, compiled
from solvers.problem import Problem
from solvers.schedules import follow_schedules
from solvers.vectors import copy


class AgentState(Struct):
    index: int
    config: Configuration
    problem: Problem
    method: Method
    members: Ints1  # the agent behind each block: itself alone, unless it coordinates others
    member_stamps: Ints1  # when each was measured, by its own clock
    time: int = 0  # of the last measurement
    last_solve: int = 0  # when the plan begins
    last_look: int = 0  # when it last stated its problem
    has_plan: bool = False
    start_failed: bool = False

    # Listening. `neighbours.py` has the columns of the table.
    neighbour_count: int = 0
    neighbours: Ints2
    next_review: int = NEVER  # before then, `forget` has nothing to do
    mail: Inbox  # messages of protocols, until these take them
    mail_kinds: int = 0  # a bit for each kind that it keeps
    reach: float  # neighbours that stay farther off are passed over
    beliefs: Beliefs
    assistant: Assistant
    assist: Callable[[Assistant, Problem, Beliefs, Measurement, float], None]
    assist_all: Callable[[Assistant, Problem, Beliefs, Ints1, float], None]  # in a joint solve

    # Acting.
    tube: TubeFilter
    inputs: Floats1  # to apply. With no filter, this is its block's `applied`
    last_input: int = -NEVER  # when `follow` last changed the input,
    input_gap: int = 0  # and how long before that it had

    # Sending.
    label: int  # the kind of its messages with their flags, or 0 if it sends none
    outbox: Outbox
    last_packet: int = 0  # a copy of the last plan sent, where drift decides when to send
    passes_turn: bool = False  # with its plan, which is then sent whatever the interval
    last_sent: int = -NEVER
    next_slot: int = 0  # when the next interval begins
    leaves_at: int = NEVER


@compiled
def estimate(agent: AgentState, measurement: Measurement, block: Block) -> None:
    """Fill a block with what a controller is to take for the agent's present."""
    copy(block.state, measurement.state, block.state.size)
    copy(block.applied, measurement.inputs, block.applied.size)
    copy(block.parameters, measurement.parameters, block.parameters.size)
    block.time = measurement.time / SECOND
    follow_schedules(block)
    if agent.tube.is_on:
        agent.tube.show_nominal(agent.tube.tubes[0], measurement, block)


@compiled
def take(agent: AgentState, measurement: Measurement) -> None:
    estimate(agent, measurement, agent.problem.blocks[0])
    agent.time = agent.member_stamps[0] = measurement.time
