"""Where an agent meets its plant and the network: all that goes into it and comes out."""

import numpy as np

from network.core import Network
from network.packets import Outbox
from network.transit import Transit, collect
from sim.agent.base import Agent
from sim.agent.filters.tube import NO_ANCILLARY, Ancillary, make_ancillary
from sim.observations import DETECTION_SIZE, Measurement
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.world import Scene, actuate
from sim.world.sensors import Sensor, detect, measure
from solvers.native import Floats1, Struct, compiled
from solvers.vectors import copy


class Port(Struct):
    index: int
    clock_offset: int
    noise: Floats1
    parameters: Floats1  # with the targets that it has been given by now
    inputs: Floats1  # where the agent leaves them
    outbox: Outbox
    scene: Scene
    transit: Transit
    measurement: Measurement  # which all agents get in turn
    ancillary: Ancillary


def new_measurement(fleet: Fleet, with_sensor: bool) -> Measurement:
    def room_for(part: str) -> Floats1:
        return np.zeros(max(len(getattr(model, part)) for model in fleet.models))

    return Measurement(
        state=room_for("states"),
        inputs=room_for("inputs"),
        parameters=room_for("parameters"),
        detections=np.zeros((len(fleet.specs) * with_sensor, DETECTION_SIZE)),
    )


def ancillary_of(fleet: Fleet, spec: AgentSpec) -> Ancillary:
    reachable_sets = fleet.reachable_sets
    if not (reachable_sets and reachable_sets.is_tube and spec.is_controlled) or spec.custom:
        return NO_ANCILLARY
    block, gain = fleet.block(spec, fleet.barrier()), reachable_sets.each[spec.index].gain
    block.parameters = spec.first_parameters()
    return make_ancillary(spec.model.kernels, block, gain, spec.sample_time, spec.fails_at)


class Node:
    """Times are by the true clock. What it hands to the agent is by the agent's own."""

    def __init__(
        self, spec: AgentSpec, agent: Agent, port: Port, network: Network, sensor: Sensor | None
    ) -> None:
        self.spec, self.agent, self.port = spec, agent, port
        self.index, self.clock_offset = spec.index, port.clock_offset
        self.is_in_cohort = False  # and so has no process of its own
        self.solves = spec.is_controlled and not spec.custom  # with our solver
        self.enters_at = spec.enters_at  # or later, if it has had to wait
        self.stops_at = min(spec.fails_at, spec.leaves_at)
        self._network, self.sensor, self._outbox = network, sensor, port.outbox
        self._measurement, self._inbox = port.measurement, network.transit.inbox

    @property
    def listens_until(self) -> int:
        return self.stops_at

    def first_sample(self) -> int:
        """Its samples keep their places in the run's time, whenever it enters."""
        spec = self.spec
        late = max(self.enters_at - spec.phase, 0)
        return spec.phase + late + -late % spec.sample_time

    def measure(self, now: int) -> Measurement:
        take_measurement.unchecked(self.port, now)
        return self._measurement

    def observe(self, now: int, same_instant: bool) -> None:
        """Fill in the measurement and the inbox. See `collect` for `same_instant`."""
        if self._network.before_collect:
            self._network.before_collect()
        if self.sensor:
            detect.unchecked(self.port.scene, self.sensor, self.index, now, self._measurement)
        observe.unchecked(self.port, now, same_instant)

    def act(self, now: int) -> None:
        """Apply the agent's input, and send what it has to send."""
        if actuate_plant.unchecked(self.port, now):
            self._network.send(self.index, self._outbox)

    def actuate(self, now: int) -> None:
        actuate_plant.unchecked(self.port, now)

    def send(self) -> None:
        self._network.send(self.index, self._outbox)


@compiled
def _measure(port: Port, now: int, measurement: Measurement) -> None:
    measure(port.scene, port.index, now, port.noise, measurement)
    copy(measurement.parameters, port.parameters, port.parameters.size)
    measurement.time = now + port.clock_offset


@compiled
def take_measurement(port: Port, now: int) -> None:
    _measure(port, now, port.measurement)
    if now < port.ancillary.until:
        port.ancillary.show_nominal(port.ancillary.tube[0], port.measurement)


@compiled
def apply_inputs(port: Port, now: int, inputs: Floats1) -> None:
    if now < port.ancillary.until:
        tube = port.ancillary.tube[0]
        _measure(port, now, tube.measurement)
        port.ancillary.correct(tube, inputs)
        inputs = tube.block.applied
    actuate(port.scene, port.index, now, inputs)


@compiled
def observe(port: Port, now: int, same_instant: bool) -> None:
    take_measurement(port, now)
    collect(port.transit, port.index, now, same_instant)


@compiled
def actuate_plant(port: Port, now: int) -> bool:
    """Returns whether there is anything to send."""
    apply_inputs(port, now, port.inputs)
    return port.outbox.used != 0
