"""Where an agent meets its plant and the network: all that goes into it and comes out."""

from network.core import Network
from network.packets import Inbox
from network.transit import Transit, collect
from sim.agent.pipeline import Agent
from sim.agent.state import AgentState
from sim.loop.recording import Recording
from sim.loop.stages import AgentStages
from sim.observations import Measurement
from sim.setup.specification import AgentSpec
from sim.world import Scene, actuate
from sim.world.sensors import Sensor, detect, measure
from solvers.native import Floats1, Struct, compiled
from solvers.vectors import copy


class Port(Struct):
    """A node as compiled code sees it."""

    index: int
    clock_offset: int
    noise: Floats1
    parameters: Floats1  # with the targets that it has been given by now
    agent: AgentState
    scene: Scene
    transit: Transit
    measurement: Measurement  # this and the next are used by many agents in turn
    inbox: Inbox


class Node(AgentStages):
    """An agent on its plant. What it hands to the agent is by the agent's own clock."""

    hears_at_once = False
    """Whether a sample uses messages that were sent at its own instant."""

    def __init__(
        self,
        spec: AgentSpec,
        agent: Agent,
        port: Port,
        network: Network,
        recording: Recording,
        sensor: Sensor | None,
    ) -> None:
        super().__init__(agent.controller, port.measurement, port.inbox, recording)
        self.spec, self.agent, self.port, self.sensor = spec, agent, port, sensor
        self.network, self.clock_offset = network, port.clock_offset
        self.solves = spec.is_controlled and not spec.custom  # with our solver
        self.is_on = False  # from its entry until it leaves
        self.is_in_batch = False  # and so has no process of its own
        self.phase, self.thread = spec.phase, 0
        self.leaves_at, self.stops_at = spec.leaves_at, min(spec.fails_at, spec.leaves_at)
        self.observed_at = self.acted_at = -1

    @property
    def listens_until(self) -> int:
        """A shield outlives its controller."""
        return self.leaves_at if self.agent.shield else self.stops_at

    def next_sample(self, now: int) -> int:
        """Its samples keep their places in the run's time, whenever it enters."""
        late = max(now - self.phase, 0)
        return self.phase + late + -late % self.spec.sample_time

    def measure(self, now: int) -> Measurement:
        """Its own state only, with no sensor."""
        take_measurement.unchecked(self.port, now)
        return self.measurement

    def observe(self, now: int) -> None:
        self._observe(now, self.hears_at_once)

    def collect(self, now: int) -> Inbox:
        """All that has arrived, what was sent at this instant included."""
        return self.network.collect(self.index, now)

    def deliver(self, now: int) -> None:
        self.controller.listen(now + self.clock_offset, self.collect(now))

    def act(self, now: int) -> None:
        if self.agent.has_filter:
            self._filter(now)
        if actuate_plant.unchecked(self.port, now):
            self.send()
        if self.agent.shield:
            self._tell_shields(now)

    def actuate(self, now: int) -> None:
        """As `act`, but what the controller has written is not yet due."""
        if self.agent.has_filter:
            self._filter(now)
        actuate_plant.unchecked(self.port, now)
        if self.agent.shield:
            self._tell_shields(now)

    def hold(self, now: int) -> None:
        """Let the shield act on the input in force, since the controller is late."""
        assert self.agent.shield
        self._observe(now, False)
        self.agent.shield.hold(self.measurement, self.inbox)
        actuate_plant.unchecked(self.port, now)
        self._tell_shields(now)

    def send(self) -> None:
        self.network.send(self.index, self.agent.state.outbox)

    def _observe(self, now: int, same_instant: bool) -> None:
        if self.network.before_collect:
            self.network.before_collect()
        if self.sensor:
            scene, noise = self.port.scene, self.port.noise
            detect.unchecked(scene, self.sensor, self.index, now, noise, self.measurement)
        observe.unchecked(self.port, now, same_instant)
        self.observed_at = now

    def _filter(self, now: int) -> None:
        """On a measurement of this instant. All agents use the room for one in turn."""
        if not self.agent.shield:
            self.measure(now)
        elif self.observed_at != now or self.controller.may_wait:
            self._observe(now, False)
        self.agent.filter(self.measurement, self.inbox)
        self.observed_at = -1

    def _tell_shields(self, now: int) -> None:
        assert self.agent.shield
        self.acted_at = now
        if (outbox := self.agent.shield.outbox).used:
            self.network.send(self.index, outbox)


@compiled
def take_measurement(port: Port, now: int) -> None:
    measure(port.scene, port.index, now, port.noise, port.measurement)
    copy(port.measurement.parameters, port.parameters, port.parameters.size)
    port.measurement.time = now + port.clock_offset


@compiled
def observe(port: Port, now: int, same_instant: bool) -> None:
    take_measurement(port, now)
    collect(port.transit, port.index, now, same_instant, port.inbox)


@compiled
def actuate_plant(port: Port, now: int) -> bool:
    """Returns whether the controller has anything to send."""
    actuate(port.scene, port.index, now, port.agent.inputs)
    return port.agent.outbox.used != 0
