"""The paper's scheme: every agent solves for itself, and all work in parallel."""

import itertools
from collections.abc import Iterable, Sequence

from sim.agent.controllers.base import Controller, Share
from sim.agent.controllers.mpc import sample
from sim.agent.factory import Messaging
from sim.agent.neighbours import forget_all
from sim.agent.wire import layout
from sim.clock import Process, nanoseconds
from sim.loop.batch import form_batches, step_batch, take_samples_together
from sim.loop.loop import Scheme
from sim.loop.nodes import Node
from sim.scenario.schema import Scenario
from sim.schemes.joint_start import all_knowing_solver, solve_start
from sim.setup.specification import AgentSpec
from solvers.native import Compiled


class Decentralized(Scheme):
    @staticmethod
    def messaging(scenario: Scenario) -> Messaging:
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

    @staticmethod
    def usual_code() -> list[Compiled]:
        return [step_batch, sample, forget_all]

    def controller(self, spec: AgentSpec) -> Controller:
        return self.loop.assembly.planner(spec)

    def begin(self, present: Sequence[Node]) -> Iterable[Process]:
        if self.starts_jointly():
            known = [node for node in present if self.fleet.has_radio(node.spec)]
            shares = self._share_start(known)
            for node in known:
                node.controller.join_start(shares.get(node.index))
                self.loop.network.hand_out(node.index, node.agent.state.outbox)
        batches = [] if self.fleet.demand else form_batches(present)
        for node in itertools.chain(*batches):
            node.is_in_batch = True
        return [take_samples_together(self.env, batch, self.loop.threads) for batch in batches]

    def starts_jointly(self) -> bool:
        return self.fleet.shares_plans and self.fleet.scenario.controller.start == "joint"

    def _share_start(self, known: Sequence[Node]) -> dict[int, Share]:
        if not any(node.solves for node in known):
            return {}
        solver = all_knowing_solver(self.loop)
        solve_start(self.loop, solver, known)
        forget_all.unchecked(solver.state)
        return solver.shares()
