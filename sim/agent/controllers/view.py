"""What an own controller is shown at a sample."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim.agent.state import AgentState
from sim.clock import SECOND
from sim.observations import Measurement
from solvers.kernels import CompiledModel
from solvers.native import Floats1

_new, _fill = object.__new__, object.__setattr__


@dataclass(frozen=True)
class Neighbour:
    agent: int
    age: float
    """Of its newest message, in seconds by the two clocks."""
    sensed: float
    """The share of the path that comes from the sensor and not from a message."""
    path: dict[str, Floats1]
    """Each shared value of the model, predicted at the nodes of the horizon."""


@dataclass(frozen=True)
class Detection:
    """A vehicle as the sensor sees it, with its noise."""

    agent: int
    s: float
    y: float
    s_rate: float
    y_rate: float
    heading: float
    length: float
    width: float


@dataclass(frozen=True)
class Message:
    sender: int
    sent: float
    """By the sender's clock."""
    data: Any


@dataclass(frozen=True)
class View:
    """All that one agent knows at one sample. It holds copies, so it may be kept or changed."""

    time: float
    """By the agent's own clock."""
    agent: int
    state: dict[str, float]
    inputs: dict[str, float]
    """Those in force, in the model's order."""
    parameters: dict[str, float]
    neighbours: tuple[Neighbour, ...]
    ahead: Floats1
    """The time from now to each node of the horizon."""
    sample_time: float
    message_interval: float
    """`messages.interval`, or else the sample time."""
    sensor_range: float
    detections: tuple[Detection, ...]
    inbox: list[Message]
    _send: Callable[[Any, Any], None] | None = field(repr=False, compare=False)

    def send(self, data: bytes | np.ndarray, to: int | None = None) -> None:
        """Broadcast `data`, or send it to the agent with the number `to`."""
        if self._send is None:
            raise ValueError("a copy of a view cannot send")
        self._send(data, to)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_send": None}


class Viewer:
    """Makes one agent's views.

    It fills each record's attributes at once: a frozen class's constructor sets them one by one,
    which would be a third of a classical controller's step.
    """

    def __init__(
        self, agent: AgentState, models: Sequence[CompiledModel], sensor_range: float
    ) -> None:
        self._agent, self._models, model = agent, models, models[agent.index]
        self._block = block = agent.problem.blocks[0]
        self._names = tuple(model.states), tuple(model.inputs), tuple(model.parameters)
        self._nodes = np.arange(block.steps, dtype=np.float64)
        self._step, self._parameter_bytes = math.nan, b"unseen"
        self._number, self._sensor_range = agent.index + 1, sensor_range
        self._interval = agent.config.protocol.interval / SECOND

    def view(
        self, measurement: Measurement, inbox: list[Message], send: Callable[[Any, Any], None]
    ) -> View:
        block, (states, inputs, parameters) = self._block, self._names
        if (step := block.step) != self._step:
            self._step, self._ahead = step, step * self._nodes
        if (content := block.parameters.tobytes()) != self._parameter_bytes:
            self._parameters = dict(zip(parameters, block.parameters.tolist(), strict=True))
            self._parameter_bytes = content
        fields = {
            "time": self._agent.time / SECOND,
            "agent": self._number,
            "state": dict(zip(states, block.state.tolist())),  # noqa: B905
            "inputs": dict(zip(inputs, block.applied.tolist())),  # noqa: B905
            "parameters": self._parameters.copy(),
            "neighbours": self._neighbours(),
            "ahead": self._ahead.copy(),
            "sample_time": (sample_time := block.sample_time),
            "message_interval": self._interval or sample_time,
            "sensor_range": self._sensor_range,
            "detections": _detections(measurement),
            "inbox": inbox,
            "_send": send,
        }
        _fill(view := _new(View), "__dict__", fields)
        return view

    def _neighbours(self) -> tuple[Neighbour, ...]:
        beliefs, space, models = self._agent.beliefs, self._agent.problem.space, self._models
        if not (count := space.neighbour_count):
            return ()
        paths = space.neighbour_paths[:count, :, : self._nodes.size].copy()
        heard = (
            column[:count].tolist() for column in (beliefs.others, beliefs.ages, beliefs.sensed)
        )
        return tuple(
            Neighbour(
                other + 1,
                age,
                sensed,
                dict(zip(models[other].shared + models[other].traits, path, strict=False)),
            )
            for other, age, sensed, path in zip(*heard, paths, strict=True)
        )


def _detections(measurement: Measurement) -> tuple[Detection, ...]:
    if not (count := measurement.detection_count):
        return ()
    rows, seen = measurement.detections[:count].tolist(), []
    rows.sort()
    for row in rows:
        row[0] = int(row[0]) + 1
        seen.append(detection := _new(Detection))
        its = detection.__dict__
        (
            its["agent"],
            its["s"],
            its["y"],
            its["s_rate"],
            its["y_rate"],
            its["heading"],
            its["length"],
            its["width"],
        ) = row
    return tuple(seen)
