"""What an agent keeps of its tube. `filters.tube` has what is done with it."""

from collections.abc import Callable

from sim.clock import NEVER
from sim.observations import Measurement
from solvers.blocks import ABSENT, Block, Kernels
from solvers.native import Floats1, Floats2, Struct


class Tube(Struct):
    """Times are by the agent's own clock, in ns."""

    kernels: Kernels
    block: Block  # its state is z, and `applied` what the plant gets
    gain: Floats2
    period: int
    nominal_input: Floats1
    correction: Floats1
    wanted: Floats1
    time: int = -NEVER  # of z
    corrected_at: int = -NEVER
    applied_at: int = -NEVER
    gap: int = 0  # between the last two inputs


class TubeFilter(Struct):
    """Without a tube it is `NO_TUBE`, and nothing of it is compiled."""

    is_on: bool
    tubes: list[Tube]  # one or none
    show_nominal: Callable[[Tube, Measurement, Block], None]
    correct: Callable[[Tube, Measurement, Floats1], None]


NO_TUBE = TubeFilter(is_on=False, tubes=[], show_nominal=ABSENT, correct=ABSENT)
