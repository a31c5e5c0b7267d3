"""An agent that runs with no simulation: on a robot, in another process, in another simulator."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import cloudpickle
import numpy as np

from network.arrays import grown, integers
from network.packets import EVERYONE, Inbox, Outbox, Store, new_outbox, put, release, take_all
from sim.agent.controllers.base import DONE, UnusableAnswer
from sim.agent.controllers.own import OwnController
from sim.agent.factory import Messaging, decode_cache_size
from sim.agent.prediction import has_finite_path
from sim.agent.snapshot import Snapshots
from sim.agent.wire import checking
from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import ScenarioError, SolverWarning, brief, suggestion, warn
from sim.inputs import carried
from sim.interop.attaching import fleet_of
from sim.loop.assembly import Assembly, check_agents
from sim.observations import DETECTION_SIZE, Measurement, new_measurement
from sim.scenario.schema import Scenario
from sim.scenario.validation import blaming
from sim.schemes import scheme_of
from sim.setup.conflicts import STANDING_ALONE, refuse_conflicts
from sim.setup.fleet import Fleet
from sim.setup.models import check_values
from sim.setup.specification import SIZES, AgentSpec
from sim.sources.loading import Source, named_files, origin_of, read_scenario
from solvers.continuation import RESOLVED_NOT_FINITE, STATUSES

Messages = list[tuple[int | None, bytes]]

_LATEST = 3e7  # seconds that a stamp can hold
_CLOCK_DEVIATIONS = 12.0
_LATE = 1.5  # sample times
_DETECTION = ("agent", "s", "y", "s_rate", "y_rate", "heading", "length", "width")


def make_agent(
    scenario: Source, agent: int, overrides: Mapping[str, Any] | None = None
) -> "StandaloneAgent":
    """The agent with the number `agent` in a scenario, to be run by your own loop.

    `scenario` and `overrides` are those of `run`. All agents that talk to each other must be made
    from the same settings.
    """
    checked = read_scenario(scenario, overrides)
    with blaming(origin_of(scenario)):
        made = StandaloneAgent(checked, named_files(checked), agent)
    if checked.controller.start == "joint" and made._shares_plans:
        warn(
            "an agent that stands alone has no joint start, so it may begin otherwise than in a "
            'run; set controller.start = "alone"'
        )
    return made


class StandaloneAgent:
    """It takes a measurement and bytes, and gives inputs and bytes. It pickles at any step."""

    def __init__(self, scenario: Scenario, files: Mapping[str, bytes], number: int) -> None:
        self._made_from = scenario, files, number
        with carried(files):
            fleet = fleet_of(scenario)
            refuse_conflicts(fleet, STANDING_ALONE)
            check_agents(fleet)
            self._spec = spec = _spec_of(fleet, number)
            messaging, self._store = (
                scheme_of(scenario).messaging(scenario),
                Store(decode_cache_size(fleet)),
            )
            assembly = Assembly(fleet, messaging, self._store)
            self._agent = agent = assembly.agent(spec, assembly.planner(spec))
        self._door, self._count = _door_of(fleet, messaging, spec), len(fleet.specs)
        self._shares_plans, self._has_sensor = (
            fleet.shares_plans and self._count > 1,
            fleet.sensor_range > 0,
        )
        self._measurement = new_measurement([spec.model], self._count * self._has_sensor)
        self._inbox = Inbox(packets=integers(0))
        shields = [agent.shield.shield] if agent.shield else []
        self._snapshots = Snapshots(agent.state, self._store, [*shields])
        self._introduction = assembly.declared_introduction(spec) if agent.shield else None
        self.number = spec.index + 1
        self.sample_time = spec.sample_time / SECOND
        """The seconds after which it expects its next step."""
        self.dropped = 0
        """How many messages it could not use."""
        self.dropped_by_cause: Counter[str] = Counter()
        self.status = STATUSES[0]
        """That of its last solve, as in the `solver` table."""
        self._time, self._resumes_at, self._has_left = -NEVER, NEVER, False
        self._inputs = spec.start_of(spec.model.inputs)
        self._parameters, self._changes_made = spec.parameters.copy(), 0

    @property
    def resumes_at(self) -> float | None:
        """When to step it again, while its own controller waits within a sample."""
        return None if self._resumes_at == NEVER else self._resumes_at / SECOND

    def step(
        self,
        time: float,
        measured: Mapping[str, float],
        arrived: Iterable[tuple[int, bytes]] = (),
        detections: Iterable[Mapping[str, float]] | None = None,
    ) -> tuple[dict[str, float], Messages]:
        """Take a sample at `time`, in seconds. Returns the inputs by name, and what to send.

        `measured` has every state by name. It may also have the inputs in force, which are else
        the last that it gave, and new values of parameters. `arrived` has (sender, bytes) pairs,
        and those to send are (receiver, bytes), with None for a broadcast. With a sensor,
        `detections` lists what it sees, each with the names of `view.detections`.

        If an argument is refused, nothing has happened.
        """
        now, messages = self._checked_time(time), self._checked_messages(arrived)
        self._check_measured(measured)
        seen = self._checked_detections(detections)
        agent, measurement = self._agent, self._measure(now, measured, seen)
        if self._time == -NEVER:
            self._switch_on(measurement)
        elif agent.shield and now - self._time > _LATE * self._spec.sample_time:
            warn(f"agent {self.number} was stepped late, so its shield is no guarantee")
        self._time = now
        self._let_in(messages, now)
        if self._control(measurement) == DONE:
            if agent.has_filter:
                agent.filter(measurement, self._inbox)
            self._inputs = agent.state.inputs.tolist()
        elif agent.shield:
            agent.shield.hold(measurement, self._inbox)
            self._inputs = agent.state.inputs.tolist()
        return dict(zip(self._spec.model.inputs, self._inputs, strict=True)), self._outgoing()

    def leave(self) -> Messages:
        """Its farewell, on which the others forget it. It takes no further step."""
        if self._time != -NEVER and not self._has_left:
            self._agent.expect_to_leave(self._time, 0)
            self._agent.leave()
        self._has_left = True
        return self._outgoing()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._resumes_at != NEVER:
            raise TypeError(f"agent {self.number} cannot be pickled while its controller waits")
        controller, kept = self._agent.controller, {name: vars(self)[name] for name in _KEPT}
        own = controller.kept() if isinstance(controller, OwnController) else None
        progress = (kept, self._snapshots.take(), own) if self._time != -NEVER else None
        return _restored, (cloudpickle.dumps(self._made_from), cloudpickle.dumps(progress))

    def _control(self, measurement: Measurement) -> int:
        controller, now = self._agent.controller, measurement.time
        if now < self._resumes_at < NEVER:
            controller.listen(now, self._inbox)
            return self._resumes_at - now
        step = controller.sample if self._resumes_at == NEVER else controller.resume
        self._resumes_at = NEVER
        try:
            wait = step(measurement, self._inbox)
        except UnusableAnswer as error:
            place = f"(agent {self.number} at {now / SECOND:g} s)"
            raise ScenarioError(f"{error} {place}") from error.__cause__
        if wait != DONE:
            self._resumes_at = now + wait
        status, before = self._agent.state.problem.status, self.status
        self.status = STATUSES[status]
        if status >= RESOLVED_NOT_FINITE and self.status != before:
            warn(f"solver failure, agent {self.number}: {self.status}", SolverWarning)
        return wait

    def _switch_on(self, measurement: Measurement) -> None:
        agent = self._agent
        agent.switch_on(
            measurement,
            max(self._spec.leaves_at - measurement.time, 0)
            if self._spec.leaves_at < NEVER
            else NEVER,
        )
        if agent.shield and self._introduction:
            agent.shield.appear(measurement)
            agent.shield.meet(*self._introduction)

    def _measure(self, now: int, measured: Mapping[str, float], seen: np.ndarray) -> Measurement:
        spec, measurement = self._spec, self._measurement
        for time, values in spec.changes[self._changes_made :]:
            if time <= max(now, 0):
                spec.change(self._parameters, values)
                self._changes_made += 1
        spec.change(
            self._parameters, {n: v for n, v in measured.items() if n not in spec.model.states}
        )
        measurement.time, measurement.parameters[:] = now, self._parameters
        measurement.state[:] = [measured[name] for name in spec.model.states]
        measurement.inputs[:] = list(map(measured.get, spec.model.inputs, self._inputs))
        measurement.detection_count, measurement.detections[: len(seen)] = len(seen), seen
        return measurement

    def _let_in(self, messages: Sequence[tuple[Any, bytes]], now: int) -> None:
        inbox, outbox, config = self._inbox, new_outbox(0), self._agent.state.config
        inbox.packets, size = grown(inbox.packets, len(messages)), 0
        for sender, content in messages:
            is_number = isinstance(sender, Integral) and not isinstance(sender, bool)
            index = int(sender) - 1 if is_number else -1
            if not (cause := self._door.fault(index, content, now)):
                put(outbox, content)
                packet = self._store.take(index, outbox)
                if has_finite_path.unchecked(config, packet):
                    inbox.packets[inbox.count], size = packet, size + len(content)
                    inbox.count += 1
                    continue
                release.unchecked(packet)
            self.dropped += 1
            self.dropped_by_cause[cause or checking.NOT_FINITE] += 1
        if self._agent.shield:
            self._agent.shield.expect(size)

    def _outgoing(self) -> Messages:
        agent = self._agent
        outboxes: list[Outbox] = [
            agent.state.outbox,
            *([agent.shield.outbox] if agent.shield else []),
        ]
        messages = (message for outbox in outboxes for message in take_all(outbox))
        return [(None if to == EVERYONE else to + 1, content) for to, content in messages]

    def _refusal(self, problem: str) -> ScenarioError:
        return ScenarioError(f"agent {self.number}: step: {problem}")

    def _checked_time(self, time: float) -> int:
        if self._has_left:
            raise self._refusal("it has left")
        if not _is_number(time) or abs(time) > _LATEST:
            raise self._refusal(
                f"the time is {brief(time)}; count seconds from the scenario's start, "
                f"up to {_LATEST:.0e}"
            )
        if (now := nanoseconds(float(time))) < self._time:
            raise self._refusal(f"the time runs backwards, from {self._time / SECOND} to {time} s")
        if now >= self._spec.leaves_at:
            raise self._refusal(f"it leaves at {self._spec.leaves_at / SECOND:g} s; call `leave`")
        return now

    def _checked_messages(self, arrived: Iterable[tuple[int, bytes]]) -> list[tuple[Any, bytes]]:
        try:
            return [(sender, bytes(memoryview(content))) for sender, content in arrived]
        except (TypeError, ValueError):
            problem = f"arrived takes a list of (sender, bytes), not {brief(arrived)}"
            raise self._refusal(problem) from None

    def _check_measured(self, measured: Mapping[str, float]) -> None:
        model = self._spec.model
        if not isinstance(measured, Mapping):
            raise self._refusal(f"expected the states by name, not {brief(measured)}")
        known = [*model.states, *model.inputs, *model.parameters]
        for name, value in measured.items():
            if name not in known:
                raise self._refusal(f"unknown name {brief(name)}; {suggestion(str(name), known)}")
            if not _is_number(value):
                raise self._refusal(f"{name} is {brief(value)}, and must be a finite number")
            if name in self._spec.schedules:
                raise self._refusal(f"{name} is given over time by the scenario")
        changed = {
            name: measured[name]
            for name in measured.keys() - model.states.keys() - model.inputs.keys()
        }
        check_values(self._spec.model_name, changed, f"agent {self.number}: step")
        for name in (name for name in SIZES if changed.get(name, 0.0) < 0):
            raise self._refusal(f"{name} is a size, and cannot be {changed[name]:g}")
        for name in (name for name in model.states if name not in measured):
            raise self._refusal(f"no value for the state {name!r}")

    def _checked_detections(self, detections: Iterable[Mapping[str, float]] | None) -> np.ndarray:
        if (detections is not None) != self._has_sensor:
            needs = "it has a sensor, so give detections, or [] if it sees nothing"
            raise self._refusal(
                needs if self._has_sensor else "detections need controller.sensor_range"
            )
        try:
            rows = [[seen[name] for name in _DETECTION] for seen in detections or ()]
        except (KeyError, TypeError):
            raise self._refusal(f"each detection is a dict of {', '.join(_DETECTION)}") from None
        if not all(_is_number(value) for row in rows for value in row):
            raise self._refusal("a detection has a value that is not a finite number")
        if any(min(row[-2:]) < 0 for row in rows):
            raise self._refusal("a detection has a length or a width below 0")
        numbers = [row[0] for row in rows]
        for number in numbers:
            if number not in range(1, self._count + 1) or [*numbers, self.number].count(number) > 1:
                raise self._refusal(
                    f"a detection's agent is {number}; name each other agent at most once"
                )
        seen = np.array(rows, float).reshape(-1, DETECTION_SIZE)
        seen[:, 0] -= 1
        return seen


_KEPT = (
    *("dropped", "dropped_by_cause", "status"),
    *("_time", "_has_left", "_inputs", "_parameters", "_changes_made"),
)


def _restored(made_from: bytes, progress: bytes) -> StandaloneAgent:
    agent = StandaloneAgent(*cloudpickle.loads(made_from))
    if loaded := cloudpickle.loads(progress):  # only now, since it may need the user's classes
        kept, snapshot, own = loaded
        vars(agent).update(kept)
        agent._snapshots.restore(snapshot)
        vars(agent._agent.controller).update(own or {})
    return agent


def _is_number(value: object) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and math.isfinite(value)  # type: ignore[arg-type]


def _spec_of(fleet: Fleet, number: int) -> AgentSpec:
    count = len(fleet.specs)
    if isinstance(number, bool) or not isinstance(number, Integral) or not 1 <= number <= count:
        raise ScenarioError(f"there is no agent {brief(number)}; the agents are 1 to {count}")
    if not (spec := fleet.specs[number - 1]).is_controlled:
        raise ScenarioError(f"agent {number} is {spec.settings.behaviour}, and has no controller")
    return spec


def _door_of(fleet: Fleet, messaging: Messaging, own: AgentSpec) -> checking.Door:
    controller = fleet.scenario.controller

    def sender(spec: AgentSpec) -> checking.Sender:
        model, label = spec.model, messaging.label_of(spec)
        shape = len(model.states), len(model.inputs), len(model.shared + model.traits)
        body = checking.body_type(label, *shape, controller.steps, messaging.bits)
        is_shielded = controller.shield and spec.is_controlled
        label *= fleet.shares_plans or not is_shielded
        return checking.Sender(label, body, len(model.parameters), is_shielded)

    offsets = [spec.settings.clock_offset or 0.0 for spec in fleet.specs]
    ahead = (
        controller.horizon + _CLOCK_DEVIATIONS * controller.clock_error + 2 * max(map(abs, offsets))
    )
    senders = [None if spec is own else sender(spec) for spec in fleet.specs]
    return checking.Door(senders, nanoseconds(ahead), fleet.road.lap > 0)
