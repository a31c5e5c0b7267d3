"""Inputs without a fresh solve: from a plan that has grown old, or from none."""

from sim.agent.plans import apply_after, read_plan
from sim.agent.state import AgentState, take
from sim.clock import SECOND
from sim.observations import Measurement
from solvers.native import Floats1, compiled, pointer
from solvers.vectors import copy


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
