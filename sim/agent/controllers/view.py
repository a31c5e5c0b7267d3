"""What an own controller is shown at a sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim.agent.state import AgentState
from sim.clock import SECOND
from sim.observations import Measurement
from solvers.kernels import CompiledModel
from solvers.native import Floats1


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


def view_of(
    agent: AgentState,
    measurement: Measurement,
    models: Sequence[CompiledModel],
    sensor_range: float,
    inbox: list[Message],
    send: Callable[[Any, Any], None],
) -> View:
    beliefs, space, block = agent.beliefs, agent.problem.space, agent.problem.blocks[0]
    count, model = space.neighbour_count, models[agent.index]
    paths = space.neighbour_paths[:count, :, : block.steps].copy()

    def named(other: int, path: np.ndarray) -> dict[str, Floats1]:
        return dict(zip(models[other].shared + models[other].traits, path, strict=False))

    heard = zip(beliefs.others[:count].tolist(), beliefs.ages, beliefs.sensed, paths, strict=False)
    seen = measurement.detections[: measurement.detection_count].tolist()
    return View(
        time=agent.time / SECOND,
        agent=agent.index + 1,
        state=dict(zip(model.states, block.state.tolist(), strict=True)),
        inputs=dict(zip(model.inputs, block.applied.tolist(), strict=True)),
        parameters=dict(zip(model.parameters, block.parameters.tolist(), strict=True)),
        neighbours=tuple(
            Neighbour(other + 1, float(age), float(sensed), named(other, path))
            for other, age, sensed, path in heard
        ),
        ahead=block.step * np.arange(block.steps, dtype=np.float64),
        sample_time=block.sample_time,
        message_interval=agent.config.protocol.interval / SECOND or block.sample_time,
        sensor_range=sensor_range,
        detections=tuple(Detection(int(row[0]) + 1, *row[1:]) for row in sorted(seen)),
        inbox=inbox,
        _send=send,
    )
