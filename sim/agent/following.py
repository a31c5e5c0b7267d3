"""Driving on a plan that is no longer fresh, as a car does while it waits for the next."""

import math

from sim.agent.sample import coast
from sim.agent.state import Agent
from sim.world import actuate
from solvers.blocks import Block, Kernels
from solvers.native import Floats1, compiled, pointer
from solvers.vectors import copy
from vehicles.plant import SECOND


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
def follow(agent: Agent, now: int, plan: Floats1, rate: Floats1, age: float) -> None:
    """Apply the input that a plan of this age holds for now, or past its end, coast."""
    scene, kernels, block = agent.team.scene, agent.problem.kernels[0], agent.problem.blocks[0]
    sample_time, wanted = block.sample_time, agent.team.form.held
    if not read_plan(kernels, block, plan, rate, age, wanted):
        coast(agent, now)
        return
    # A plan may arrive between samples, so rates are limited over the time that has passed.
    if now > agent.last_input:
        copy(block.previous, scene.plants[agent.index].held, kernels.inputs)
        agent.input_gap, agent.last_input = now - agent.last_input, now
    block.sample_time = min(agent.input_gap / SECOND, sample_time)
    kernels.apply(block, pointer(wanted, 0))
    block.sample_time = sample_time
    actuate(scene, agent.index, now, block.applied)
