"""Reading inputs off a plan, and keeping them within the model's limits."""

import math

import numpy as np

from solvers.blocks import Block, Kernels
from solvers.native import Floats1, Pointer, compiled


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
    if kernels.is_discrete:  # a map has nothing between its nodes
        early, nodes = 0.0, np.floor(max(age, 0.0) / block.step + 1e-6)
    if age >= (block.steps - 1e-6) * block.step:
        return False
    node, width = math.floor(nodes), kernels.inputs
    for i in range(width):
        here, there = node * width + i, min(node + 1, block.steps - 1) * width + i
        first, second = plan[here] + early * rate[here], plan[there] + early * rate[there]
        inputs[i] = first + (nodes - node) * (second - first)
    return True
