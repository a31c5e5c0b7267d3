"""The inner loop of tube MPC, which stands between an agent and its plant.

The agent is shown a nominal state z, which no disturbance reaches, and steers it with its input v.
The plant gets v + K (x − z), which keeps its state x in a tube around z.
"""

from collections.abc import Callable

import numpy as np

from sim.agent.following import apply_after
from sim.clock import NEVER, SECOND
from sim.observations import DETECTION_SIZE, Measurement
from solvers.blocks import ABSENT, Block, Kernels
from solvers.integration import integrate
from solvers.native import Floats1, Floats2, Struct, compiled, pointer
from solvers.vectors import copy

_PARTS = 4  # Runge-Kutta steps in a sample


class Tube(Struct):
    """Times are by the agent's own clock, in ns."""

    kernels: Kernels
    block: Block  # its state is z, and `applied` what the plant gets
    gain: Floats2
    period: int
    measurement: Measurement  # of the plant, when an input is applied
    nominal_input: Floats1
    correction: Floats1
    wanted: Floats1
    time: int = -NEVER  # of z
    corrected_at: int = -NEVER
    applied_at: int = -NEVER
    gap: int = 0  # between the last two inputs


class Ancillary(Struct):
    """Without a tube it is `NO_ANCILLARY`, and nothing of it is compiled."""

    until: int  # by the true clock; it dies with the controller
    tube: list[Tube]
    show_nominal: Callable[[Tube, Measurement], None]
    correct: Callable[[Tube, Floats1], None]


NO_ANCILLARY = Ancillary(until=-NEVER, tube=[], show_nominal=ABSENT, correct=ABSENT)


def make_ancillary(
    kernels: Kernels, block: Block, gain: Floats2, period: int, until: int
) -> Ancillary:
    nominal_input, correction, wanted = np.zeros((3, kernels.inputs))
    measurement = Measurement(
        state=np.zeros(kernels.states),
        inputs=np.zeros(kernels.inputs),
        parameters=block.parameters.copy(),
        detections=np.zeros((0, DETECTION_SIZE)),
    )
    tube = Tube(
        kernels=kernels,
        block=block,
        gain=gain,
        period=period,
        measurement=measurement,
        nominal_input=nominal_input,
        correction=correction,
        wanted=wanted,
    )
    return Ancillary(until=until, tube=[tube], show_nominal=_show_nominal, correct=_correct)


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
def _show_nominal(tube: Tube, measurement: Measurement) -> None:
    _advance(tube, measurement)
    copy(measurement.state, tube.block.state, tube.block.state.size)
    copy(measurement.inputs, tube.nominal_input, tube.nominal_input.size)


@compiled
def _correct(tube: Tube, inputs: Floats1) -> None:
    """Set `block.applied`. The correction is renewed once in a sample, as the tube assumes."""
    block, measurement, now = tube.block, tube.measurement, tube.measurement.time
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
