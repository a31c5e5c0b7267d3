"""Inputs without a fresh solve: from a plan that has grown old, or from none."""

import math

from sim.agent.state import AgentState, take
from sim.clock import SECOND
from sim.observations import Measurement
from solvers.blocks import Block, Kernels
from solvers.native import Floats1, Pointer, compiled, pointer
from solvers.vectors import copy


@compiled
def apply_after(kernels: Kernels, block: Block, wanted: Pointer, seconds: float) -> None:
    """As `kernels.apply`, where `block.previous` has been in force for other than one sample."""
    sample_time, block.sample_time = block.sample_time, seconds
    kernels.apply(block, wanted)
    block.sample_time = sample_time


@compiled
def read_plan(
    kernels: Kernels, block: Block, plan: Floats1, rate: Floats1, age: float, inputs: Floats1
) -> bool:
    """The inputs that a plan of this age holds for now. False, and no inputs, past its end.

    As in predicting a neighbour: U̇ for the first sample, and then along the horizon.
    """
    early = min(max(age, 0.0), block.sample_time)
    nodes = max(age - early, 0.0) / block.step
    if nodes >= block.steps:
        return False
    node, width = math.floor(nodes), kernels.inputs
    for i in range(width):
        here, there = node * width + i, min(node + 1, block.steps - 1) * width + i
        first, second = plan[here] + early * rate[here], plan[there] + early * rate[there]
        inputs[i] = first + (nodes - node) * (second - first)
    return True


@compiled
def follow(
    agent: AgentState, measurement: Measurement, plan: Floats1, rate: Floats1, age: float
) -> None:
    """Take the input that a plan of this age holds for now, or past its end, the resting one."""
    kernels, block, now = agent.problem.kernels[0], agent.problem.blocks[0], measurement.time
    wanted = agent.config.models[agent.index].block.applied
    take(agent, measurement)
    # A plan may arrive between samples, so rates are limited over the time that has passed.
    if now > agent.last_input:
        copy(block.previous, block.applied, kernels.inputs)
        agent.input_gap, agent.last_input = now - agent.last_input, now
    if not read_plan(kernels, block, plan, rate, age, wanted):
        kernels.rest(block, pointer(block.state, 0), pointer(wanted, 0))
    seconds = min(agent.input_gap / SECOND, block.sample_time)
    apply_after(kernels, block, pointer(wanted, 0), seconds)


@compiled
def rest(agent: AgentState, measurement: Measurement) -> None:
    """Take the model's resting input."""
    kernels, block = agent.problem.kernels[0], agent.problem.blocks[0]
    wanted = pointer(agent.config.models[agent.index].block.applied, 0)
    take(agent, measurement)
    copy(block.previous, block.applied, kernels.inputs)
    kernels.rest(block, pointer(block.state, 0), wanted)
    kernels.apply(block, wanted)
