"""Writing messages, and choosing when to."""

from network.packets import EVERYONE, finish_message, next_message
from sim.agent.configuration import Configuration
from sim.agent.state import AgentState
from sim.agent.wire.layout import (
    DERIVATIVE,
    FAREWELL,
    LEAVING,
    MOTION,
    PATH,
    START,
    put_change,
    put_header,
    put_numbers,
)
from solvers.native import compiled, compiled_apart, is_finite, pointer
from solvers.problem import Problem


@compiled
def put_notice(at: int, config: Configuration, label: int, stamp: int, remaining: int) -> int:
    """Write a header, and return the address of the body.

    An agent gives notice of leaving for a whole horizon, since its farewell may be lost.
    """
    is_leaving = remaining <= config.protocol.horizon
    return put_header(at, label | LEAVING if is_leaving else label, stamp, remaining)


@compiled
def begin_message(agent: AgentState, label: int) -> int:
    """Write the header of its next message, and return the address of the body."""
    at, remaining = next_message(agent.outbox), agent.leaves_at - agent.time
    return put_notice(at, agent.config, label, agent.time, remaining)


@compiled
def end_message(agent: AgentState, at: int, to: int, all_parameters: bool) -> int:
    """Add the parameters that have changed: all, or those of its path. Returns the size."""
    config, parameters = agent.config, agent.problem.blocks[0].parameters
    shapes_path = config.models[agent.index].path_parameters
    for i in range(parameters.size):
        has_changed = parameters[i] != config.parameters[agent.index, i]
        if has_changed and (all_parameters or shapes_path[i]):
            at = put_change(at, i, parameters[i])
    size = at - next_message(agent.outbox)
    finish_message(agent.outbox, size, to)
    return size


@compiled
def put_plan(at: int, problem: Problem, slot: int, label: int, bits: int) -> int:
    """U of one block, and U̇ if it is flagged."""
    first = problem.offsets[slot]
    size = problem.offsets[slot + 1] - first
    at = put_numbers(at, pointer(problem.plan, first), size, bits)
    return put_numbers(at, pointer(problem.rate, first), size, bits) if label & DERIVATIVE else at


@compiled
def put_path(at: int, agent: AgentState, slot: int) -> int:
    """Each shared value of a block now, and how far it is from that at each later node."""
    config = agent.config
    block, kernels = agent.problem.blocks[slot], agent.problem.kernels[slot]
    numbers = config.spare_path[0]
    for row in range(kernels.shared + kernels.traits):
        for node in range(block.steps + 1):
            number = block.path[row, node] - (block.path[row, 0] if node else 0.0)
            numbers[node] = number if is_finite(number) else 0.0
        at = put_numbers(at, pointer(numbers, 0), 1, 64)
        at = put_numbers(at, pointer(numbers, 1), block.steps, config.protocol.bits)
    return at


@compiled
def extend_path(agent: AgentState, slot: int) -> None:
    """Fill in the last node, which the rollout of a plain model leaves out, in a straight line."""
    block, kernels = agent.problem.blocks[slot], agent.problem.kernels[slot]
    for row in range(kernels.shared + kernels.traits):
        last, before = block.path[row, block.steps - 1], block.path[row, block.steps - 2]
        block.path[row, block.steps] = 2 * last - before if row < kernels.shared else last


@compiled_apart
def broadcast_plan(agent: AgentState, label: int) -> int:
    """The state and the plan or only its first input, or else the path. Returns the size."""
    problem, bits = agent.problem, agent.config.protocol.bits
    if label & ~START == PATH:
        size = put_path(begin_message(agent, label), agent, 0) - next_message(agent.outbox)
        finish_message(agent.outbox, size, EVERYONE)
        return size
    kernels, state = problem.kernels[0], pointer(problem.blocks[0].state, 0)
    at = put_numbers(begin_message(agent, label), state, kernels.states, 64)
    if label & ~START == MOTION:
        at = put_numbers(at, pointer(problem.plan, 0), kernels.inputs, bits)
    else:
        at = put_plan(at, problem, 0, label, bits)
    return end_message(agent, at, EVERYONE, False)


@compiled
def say_farewell(agent: AgentState, to: int) -> None:
    agent.time = agent.leaves_at
    size = begin_message(agent, FAREWELL) - next_message(agent.outbox)
    finish_message(agent.outbox, size, to)


@compiled
def use_slot(agent: AgentState, elapsed: int) -> None:
    """Count from the slot, not from the sample, which keeps the mean rate that was asked for."""
    now, interval = agent.time, agent.config.protocol.interval
    on_time = now - agent.next_slot < min(interval, elapsed)
    agent.next_slot = (agent.next_slot if on_time else now) + interval
    agent.last_sent = now
