"""Accurate integration of a model under a held input."""

import math

from solvers.blocks import Block, Dynamics
from solvers.native import Floats1, compiled, pointer


@compiled
def integrate(
    dynamics: Dynamics, block: Block, state: Floats1, held: Floats1, duration: float, longest: float
) -> None:
    """Advance `state` in place by classical Runge-Kutta steps of at most `longest` seconds.

    The block's time moves on with it. A model that `leaps` takes its own kind of step.
    """
    count = max(1, math.ceil(abs(duration) / longest - 1e-9))
    step = duration / count
    slope, probe, mean = block.stages[0], block.stages[1], block.stages[2]
    began = block.time
    for done in range(count):
        if dynamics.leaps:
            dynamics.leap(block, pointer(state, 0), pointer(held, 0), step)
            block.time = began + (done + 1) * step
            continue
        for i in range(dynamics.states):
            probe[i], mean[i] = state[i], 0.0
        for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            dynamics.flow(block, pointer(probe, 0), pointer(held, 0), pointer(slope, 0))
            for i in range(dynamics.states):
                mean[i] += weight * slope[i]
                probe[i] = state[i] + reach * step * slope[i]
            block.time = began + (done + (reach or 1.0)) * step
        for i in range(dynamics.states):
            state[i] += step * mean[i]
