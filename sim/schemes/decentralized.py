"""The paper's scheme: every agent solves for itself, and all work in parallel."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import cast

from sim.agent.controllers.mpc import Planner, Share, sample
from sim.agent.controllers.script import Announcer
from sim.agent.factory import Messaging
from sim.agent.neighbours import forget_all
from sim.agent.wire import layout
from sim.clock import SECOND, Alarm, Process, nanoseconds
from sim.errors import ScenarioError
from sim.scenario.reads import Key
from sim.scenario.schema import Scenario
from sim.schemes.base import Scheme
from sim.schemes.cohorts import drive_cohort, form_cohorts, step_cohort
from sim.schemes.custom import OwnControllers
from sim.schemes.nodes import Node
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from solvers.native import Compiled


class Decentralized(Scheme):
    @classmethod
    def check(cls, fleet: Fleet) -> None:
        for spec in fleet.specs:
            if spec.computing_delay > spec.sample_time:
                raise ScenarioError(
                    f"agent {spec.index + 1}: computing_delay "
                    f"({spec.computing_delay / SECOND:g} s) is longer than its sample_time"
                )

    @classmethod
    def messaging(cls, scenario: Scenario) -> Messaging:
        controller, messages = scenario.controller, scenario.messages
        kinds = layout.MOTION, layout.MOTION
        if controller.prediction != "constant-velocity":
            kinds = layout.PLAN | layout.DERIVATIVE * controller.share_derivative, layout.PATH
        return Messaging(
            *kinds,
            bits=messages.bits,
            extrapolates=controller.prediction == "derivative",
            interval=nanoseconds(messages.interval or 0.0),
            drift=messages.drift or 0.0,
            heartbeat=nanoseconds(messages.heartbeat) if messages.drift else 0,
            range=scenario.network.range,
        )

    @classmethod
    def usual_code(cls, scenario: Scenario) -> list[Compiled]:
        return [step_cohort, sample, *super().usual_code(scenario), forget_all]

    @functools.cached_property
    def own(self) -> OwnControllers:
        return OwnControllers(self)

    def make_agent(self, spec: AgentSpec) -> Planner:
        return self.own.make(spec) if spec.custom else Planner(self.factory.state(spec))

    def begin(self, present: Sequence[Node]) -> Iterator[Process]:
        self._alarm = Alarm(self.env)
        for coupling in self.fleet.couplings:
            if coupling.compiled.has_terms:
                Key(coupling.settings, "cooperative").read()  # it acts where agents solve apart
        if self.starts_jointly():
            known = [node for node in present if self.has_radio(node.spec)]
            shares = self.share_start(known)
            for node in known:
                if isinstance(node.agent, Announcer):
                    node.agent.join_start()
                else:
                    cast(Planner, node.agent).join_start(shares.get(node.index))
                self.network.hand_out(node.index, node.port.outbox)
        cohorts = [] if self.fleet.demand else form_cohorts(self, present)
        for node in itertools.chain(*cohorts):
            node.is_in_cohort = True
        return (drive_cohort(self, cohort) for cohort in cohorts)

    def starts_jointly(self) -> bool:
        return self.fleet.scenario.controller.start == "joint"

    def share_start(self, known: Sequence[Node]) -> dict[int, Share]:
        """An own controller starts on the resting plan, so that our solver has no part in it."""
        if not any(node.solves for node in known):
            return {}
        coordinator = self.all_knowing_solver()
        self.solve_start(coordinator, known)
        forget_all.unchecked(coordinator.state)
        return coordinator.shares()

    def drive(self, node: Node) -> Process:
        return self.own.drive(node) if node.spec.custom else self.take_samples(node)

    def take_samples(self, node: Node) -> Process:
        spec, agent, timeout = node.spec, cast(Planner, node.agent), self.env.timeout
        now, delay, period = node.first_sample(), spec.computing_delay, spec.sample_time
        yield timeout(now - self.now)
        while now < node.stops_at:
            node.observe(now, False)
            self.sample(agent)
            if delay:
                yield timeout(delay)
                if now + delay >= spec.leaves_at:
                    return
            node.act(now + delay)
            now += period
            yield self._alarm.at(now)
        yield from self.drive_failed(node)

    def sample(self, agent: Planner) -> None:
        began = perf_counter()
        agent.sample(self.measurement, self.inbox)
        self.record(agent.state, perf_counter() - began)
