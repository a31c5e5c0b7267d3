"""The inner loop of tube MPC, which stands between a controller and its plant.

The controller is shown a nominal state z, free of disturbance, and steers it with its input v.
The plant gets v + K (x − z), which keeps its state x in a tube around z.
"""

import numpy as np

from sim.agent.plans import apply_after
from sim.agent.tube_state import Tube, TubeFilter
from sim.clock import NEVER, SECOND
from sim.observations import Measurement
from solvers.blocks import Block, Kernels
from solvers.integration import integrate
from solvers.native import Floats1, Floats2, compiled, pointer
from solvers.vectors import copy

_PARTS = 4  # Runge-Kutta steps in a sample


def make_tube(kernels: Kernels, block: Block, gain: Floats2, period: int) -> TubeFilter:
    nominal_input, correction, wanted = np.zeros((3, kernels.inputs))
    tube = Tube(
        kernels=kernels,
        block=block,
        gain=gain,
        period=period,
        nominal_input=nominal_input,
        correction=correction,
        wanted=wanted,
    )
    return TubeFilter(is_on=True, tubes=[tube], show_nominal=_show_nominal, correct=_correct)


@compiled
def _advance(tube: Tube, measurement: Measurement) -> None:
    block, now = tube.block, measurement.time
    if tube.time == -NEVER:
        copy(block.state, measurement.state, block.state.size)
        copy(tube.nominal_input, measurement.inputs, tube.nominal_input.size)
    elif now > tube.time:
        block.time, seconds = tube.time / SECOND, (now - tube.time) / SECOND
        longest = block.sample_time / _PARTS
        integrate(tube.kernels.dynamics, block, block.state, tube.nominal_input, seconds, longest)
    copy(block.parameters, measurement.parameters, block.parameters.size)
    tube.time, block.time = now, now / SECOND


@compiled
def _show_nominal(tube: Tube, measurement: Measurement, shown: Block) -> None:
    _advance(tube, measurement)
    copy(shown.state, tube.block.state, tube.block.state.size)
    copy(shown.applied, tube.nominal_input, tube.nominal_input.size)


@compiled
def _correct(tube: Tube, measurement: Measurement, inputs: Floats1) -> None:
    """Set `block.applied`. The correction is renewed once in a sample, as the tube assumes."""
    block, now = tube.block, measurement.time
    _advance(tube, measurement)
    if now - tube.period >= tube.corrected_at:
        tube.corrected_at = now
        for i in range(tube.correction.size):
            tube.correction[i] = 0.0
            for j in range(block.state.size):
                tube.correction[i] += tube.gain[i, j] * (measurement.state[j] - block.state[j])
    for i in range(tube.wanted.size):
        tube.nominal_input[i], tube.wanted[i] = inputs[i], inputs[i] + tube.correction[i]
    if now > tube.applied_at:
        copy(block.previous, measurement.inputs, block.previous.size)
        tube.gap, tube.applied_at = now - max(tube.applied_at, now - tube.period), now
    apply_after(tube.kernels, block, pointer(tube.wanted, 0), tube.gap / SECOND)


@compiled
def recentre(tube: Tube, measurement: Measurement, applied: Floats1) -> None:
    """Lay the tube around the plant again, after a later filter has applied another input."""
    copy(tube.block.state, measurement.state, tube.block.state.size)
    copy(tube.nominal_input, applied, applied.size)
    tube.correction[:] = 0.0
