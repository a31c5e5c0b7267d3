"""ADMM's controller: in each round it solves with copies of its partners' paths, and tells them.

Once a sample it also broadcasts its path, by which others find it and judge whether it is near.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from network.arrays import integers
from network.packets import NO_PACKET, Inbox, release, reserve
from sim.agent.configuration import Design
from sim.agent.controllers.admm.negotiation import Negotiation, choose_partners, open_sample
from sim.agent.controllers.admm.offers import HEAD_SIZE, entry_sizes
from sim.agent.controllers.admm.partners import (
    Partner,
    joint_problem,
    negotiated_edges,
    new_partner,
)
from sim.agent.controllers.admm.rounds import conclude, negotiate
from sim.agent.controllers.mpc import Planner, perceive
from sim.agent.state import AgentState
from sim.agent.wire.layout import ROUND
from sim.clock import NEVER, SECOND
from sim.errors import ScenarioError
from sim.observations import Measurement
from solvers.admm.rounds import RoundMethod
from solvers.native import (
    Compiled,
    Ints1,
)

_AGREED = 1e-10  # the share of the cost that the joint start may leave in dispute


class Rules(NamedTuple):
    """What is the same for all agents."""

    negotiating: Ints1  # 1 for each agent that takes part
    method: RoundMethod
    rounds: int
    penalty: float | None
    tolerance: float | None
    frame: int  # the most bytes in a message


class Negotiator(Planner):
    """Its `sample` ends in a wait, during which the scheme lets it `negotiate`."""

    may_wait = True

    def __init__(self, state: AgentState, design: Design, rules: Rules) -> None:
        super().__init__(state)
        self._penalty, negotiating = rules.penalty, rules.negotiating
        self._design, block = design, state.problem.blocks[0]
        block.path, block.work = block.path.copy(), block.work.copy()  # they last between rounds
        state.mail_kinds |= 1 << ROUND
        self._room_for_path = 8 * state.outbox.words.size
        self._edges = edges = negotiated_edges(design, state.index, negotiating)
        others = {*map(tuple, design.edges_of(state.index).tolist())} - {
            *map(tuple, edges.tolist())
        }
        self.negotiation = Negotiation(
            method=rules.method,
            rounds=rules.rounds,
            tolerance=rules.tolerance or -1.0,
            frame=rules.frame,
            sample_time=round(block.sample_time * SECOND),
            negotiating=negotiating,
            coupled=np.unique(edges[:, 1:]),
            given=np.unique(np.array([*others], np.int64).reshape(-1, 3)[:, 1:]),
            partners=[],
            concavity=np.zeros((0, 0)),
            hessians=np.zeros((2, state.problem.kernels[0].shared)),
            problem=state.problem,
            wanted=integers(len(negotiating) if any(design.models[0].margins[1:]) else len(edges)),
        )
        self._partners: dict[int, Partner] = {}

    def timed(self) -> Sequence[Compiled]:
        return perceive, choose_partners, open_sample, negotiate, conclude

    def sample(self, measurement: Measurement, inbox: Inbox) -> int:
        state, negotiation = self.state, self.negotiation
        self.perceive(measurement, inbox)
        if choose_partners.unchecked(state, negotiation):
            self._regroup()
        open_sample.unchecked(state, negotiation)
        return 0

    def negotiate(self, time: int) -> bool:
        """Hold a round, if all partners have answered or its time has come."""
        return negotiate.unchecked(self.state, self.negotiation, time)

    def warm_up(self) -> bool:
        """A round of the joint start. Returns whether the partners had agreed."""
        negotiation = self.negotiation
        if not negotiation.count:
            return True  # it has solved alone, in room that others have used since
        negotiation.left, negotiation.next_round = 1, -NEVER
        negotiation.is_new = True
        self.negotiate(self.state.time)
        return negotiation.primal >= 0.0 and negotiation.disagreement <= _AGREED * negotiation.scale

    def conclude(self) -> None:
        """Take the input from the plan as it stands, and tell the path."""
        conclude.unchecked(self.state, self.negotiation)

    def _regroup(self) -> None:
        state, negotiation, design = self.state, self.negotiation, self._design
        wanted, former = negotiation.wanted[: negotiation.wanted_count].tolist(), self._partners
        self._partners = {
            index: former.pop(index)
            if index in former
            else new_partner(design, self._edges, state.index, index, self._penalty)
            for index in wanted
        }
        for partner in former.values():
            for packet in partner.parts[partner.parts != NO_PACKET].tolist():
                release(packet)
        partners = list(self._partners.values())
        negotiation.partners, negotiation.count = partners, len(partners)
        own = negotiation.problem.plan[: state.problem.plan.size]
        negotiation.problem = state.problem
        if partners:
            negotiation.problem = joint_problem(
                design, state, partners, 2 * negotiation.given_count
            )
        negotiation.problem.plan[: own.size] = own
        copies = (len(partners) + 1) * any(partner.copy.is_constrained for partner in partners)
        negotiation.concavity = np.zeros((copies, len(design.config.spare_path)))
        self._reserve(partners)

    def _reserve(self, partners: Sequence[Partner]) -> None:
        """Make room for one round's offers, even if each entry must go alone."""
        bits, frame = self._design.config.protocol.bits, self.negotiation.frame
        sizes = [HEAD_SIZE + size for one in partners for size in entry_sizes(one, bits) or [0]]
        if max(sizes, default=0) > frame:
            raise ScenarioError(
                f"network.radio: ADMM's offer on one shared value takes {max(sizes):,} bytes, and "
                f"a frame carries {frame:,}; lower controller.steps or messages.bits"
            )
        reserve(self.state.outbox, sum(sizes) + 24 * len(sizes) + self._room_for_path)
