"""Users' own controllers among a scheme's agents: making them, and letting them wait."""

import functools
from collections.abc import Callable, Generator
from typing import Any, cast

import simpy

from network.packets import Inbox
from sim.agent.controllers.own import DONE, OwnController, UnusableAnswer
from sim.clock import SECOND, Process
from sim.controllers import BUNDLED
from sim.errors import ScenarioError, suggestion
from sim.inputs.plugins import load_class, require_method, require_options
from sim.observations import Measurement
from sim.results import logs
from sim.schemes.base import Scheme
from sim.schemes.nodes import Node
from sim.schemes.recording import record_switches
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec

_HOSTS = ("decentralized", "admm")
_MOST_WAITS = 100_000  # from one sample time to the next


def check_own_controllers(fleet: Fleet) -> None:
    controller, load = fleet.scenario.controller, functools.cache(_load)
    if controller.options and not controller.custom:
        raise ScenarioError("controller.options needs controller.custom")
    for spec in fleet.specs:
        place = f"agents.{spec.index + 1}"
        if spec.settings.options and not spec.custom:
            raise ScenarioError(f"{place}.options needs {place}.custom or controller.custom")
        if not spec.custom:
            continue
        key = f"{place if spec.settings.custom else 'controller'}.custom"
        if controller.scheme not in _HOSTS:
            hosts = " or ".join(f'"{host}"' for host in _HOSTS)
            raise ScenarioError(f'{key} runs under scheme = {hosts}, not "{controller.scheme}"')
        if not spec.custom.rpartition(":")[0] and spec.custom not in BUNDLED:
            raise ScenarioError(
                f'{key} must be "file.py:ClassName" or a bundled name, not {spec.custom!r}; '
                f"{suggestion(spec.custom, BUNDLED)}"
            )
        is_own = spec.settings.custom or spec.settings.options
        key = f"{place if is_own else 'controller'}.options"
        require_options(load(spec.custom), _options(fleet, spec), key)


class OwnControllers:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._env, self._load = scheme, scheme.env, functools.cache(_load)

    def make(self, spec: AgentSpec, host: type[OwnController] = OwnController) -> OwnController:
        scheme, reference = self._scheme, cast(str, spec.custom)
        state, options = scheme.factory.state(spec), _options(scheme.fleet, spec)
        kind, sensor_range = self._load(reference), scheme.factory.assistance.sensor_range
        models = scheme.factory.design.models
        return host(state, models, reference, kind, options, sensor_range)

    def drive(self, node: Node) -> Process:
        scheme, due = self._scheme, node.first_sample()
        while True:
            yield self._env.timeout(max(due - scheme.now, 0))
            if scheme.now >= node.stops_at:
                break
            due = yield from self._sample(node, due + node.spec.sample_time)
        yield from scheme.drive_failed(node)

    def _sample(self, node: Node, due: int) -> Generator[simpy.Event, Any, int]:
        """From a measurement to an input. Takes and returns the time of the next sample."""
        scheme, spec, agent = self._scheme, node.spec, cast(OwnController, node.agent)
        wait, waits = self._wake(node, agent.sample), 0
        if spec.computing_delay:
            yield self._env.timeout(spec.computing_delay)
        while wait != DONE and scheme.now < node.stops_at:
            node.send()
            until, waits = scheme.now + wait, waits + 1
            if waits > _MOST_WAITS:
                raise self._at(node, f"control has waited {_MOST_WAITS:,} times within one sample")
            if wait == 0:
                yield scheme.rendezvous.meet(functools.partial(scheme.deliver, node))
            # Each wait is rounded to a nanosecond, which must not add up to an overrun.
            while until > due + waits and due < node.stops_at:
                yield self._env.timeout(due - scheme.now)
                scheme.log_event(node.index, logs.OVERRUN)
                due, waits = due + spec.sample_time, 0
            if wait:
                yield self._env.timeout(min(until, due) - scheme.now)
            if scheme.now < node.stops_at:
                wait = self._wake(node, agent.resume)
        if wait == DONE and scheme.now < spec.leaves_at:
            node.act(scheme.now)
        return due

    def _wake(self, node: Node, step: Callable[[Measurement, Inbox], int]) -> int:
        scheme, agent = self._scheme, cast(OwnController, node.agent)
        node.observe(scheme.now, False)
        try:
            wait = step(scheme.measurement, scheme.inbox)
        except UnusableAnswer as error:
            raise self._at(node, str(error)) from error.__cause__
        if wait == DONE:
            scheme.record(agent.state, agent.seconds)
        elif record_switches.unchecked(scheme.recorder, agent.state, scheme.now):
            logs.make_room(scheme.logs)
        return wait

    def _at(self, node: Node, problem: str) -> ScenarioError:
        return ScenarioError(f"{problem} (agent {node.index + 1} at {self._env.now / SECOND:g} s)")


def _load(reference: str) -> type:
    kind = BUNDLED.get(reference) or load_class(reference)
    require_method(reference, kind, "custom")
    return kind


def _options(fleet: Fleet, spec: AgentSpec) -> dict[str, Any]:
    """An agent's options add to the controller's, unless it has a class of its own."""
    common = {} if spec.settings.custom else fleet.scenario.controller.options
    return common | spec.settings.options
