"""What an agent is given of the world, and what it makes of its neighbours."""

from collections.abc import Sequence

import numpy as np

from solvers.kernels import CompiledModel
from solvers.native import Floats1, Floats2, Ints1, Ints2, Struct

VEHICLE, ALONG, ACROSS, ALONG_SPEED, ACROSS_SPEED, HEADING, LENGTH, WIDTH = range(8)
"""The columns of a detection."""
DETECTION_SIZE = 8
UNHEARD = -(2**62)
"""The stamp of a neighbour that is known from the sensor alone."""


class Measurement(Struct):
    """All that an agent learns at one instant, other than by message."""

    time: int = 0  # in nanoseconds, by its own clock
    state: Floats1
    inputs: Floats1  # those in force
    parameters: Floats1  # its own, with the targets that it has now
    detection_count: int = 0
    detections: Floats2  # what its sensor sees


def new_measurement(models: Sequence[CompiledModel], detections: int) -> Measurement:
    """With room for an agent of any of these models."""

    def room_for(part: str) -> Floats1:
        return np.zeros(max((len(getattr(model, part)) for model in models), default=0))

    return Measurement(
        state=room_for("states"),
        inputs=room_for("inputs"),
        parameters=room_for("parameters"),
        detections=np.zeros((detections, DETECTION_SIZE)),
    )


class Beliefs(Struct):
    """One entry for each neighbour in the problem at hand, beside the solver's path of it."""

    others: Ints1
    stamps: Ints1  # of their newest messages, by their clocks
    ages: Floats1  # in seconds, by the two clocks
    sensed: Floats1  # the share of the path that comes from the sensor
    is_complete: bool = True  # no neighbour was passed over as out of reach
    switch_count: int = 0
    switches: Ints2  # a neighbour, and 1 if it has just fallen silent or 0 if it is back
