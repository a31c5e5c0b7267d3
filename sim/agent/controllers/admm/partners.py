"""Whom an ADMM agent negotiates with, and its problem with copies of their paths.

Each term of the joint cost is held by the agent that is `me` in it. Pair and sum constraints are
held by all whom they concern, who share the barrier's weight.
"""

from collections.abc import Sequence

import numpy as np

from network.arrays import integers
from network.packets import NO_PACKET
from sim.agent.configuration import Design
from sim.agent.state import AgentState
from sim.clock import NEVER
from solvers.admm.consensus import End, Held, new_end
from solvers.admm.copies import copy_of
from solvers.graph import Couplings
from solvers.native import Ints1, Struct
from solvers.problem import Problem, make_problem, make_workspace


class Partner(Struct):
    """Times are by the agent's own clock, but for the stamp."""

    index: int
    own: End  # of the agent's path, of which the partner holds a copy
    copy: End  # of the partner's path
    parts: Ints1  # of its newest offer, by their first entries, until they are used
    serial: int = -1
    has_news: bool = False
    stamp: int = -NEVER
    heard_at: int = -NEVER
    is_pinned: bool = True
    is_agreed: bool = False  # within the tolerance, in this sample


def negotiated_edges(design: Design, me: int, negotiating: Ints1) -> np.ndarray:
    """The agent's rows of (interaction, me, other) that both ends minimise in rounds."""
    edges = design.edges_of(me)
    cooperative = np.array([i.cooperative for i in design.interactions], bool)
    return edges[cooperative[edges[:, 0]] & negotiating[edges[:, 1:]].all(axis=1)]


def _held(design: Design, edges: np.ndarray, holder: int, owner: int) -> Held:
    model, kinds = design.models[owner], edges[(edges[:, 1:] == (holder, owner)).all(axis=1), 0]
    terms = [design.interactions[kind] for kind in kinds]
    concerns_all, rows = any(model.margins[1:]), np.arange(len(model.shared))
    read = np.concatenate([rows[: rows.size * concerns_all], *(t.read_of_other for t in terms)])
    return Held(
        rows=np.intersect1d(rows, read),
        has_constraints=concerns_all or any(term.constraints for term in terms),
        has_dynamics=any(term.drives for term in terms),
        has_pairs=model.margins[1] > 0,
    )


def new_partner(
    design: Design, edges: np.ndarray, me: int, index: int, penalty: float | None
) -> Partner:
    theirs = copy_of(design.models[index])
    own = new_end(design.models[me], design.steps, _held(design, edges, index, me), penalty)
    copy = new_end(theirs, design.steps, _held(design, edges, me, index), penalty)
    parts = np.full(max(own.rows.size + copy.rows.size, 1), NO_PACKET, np.int64)
    return Partner(index=index, own=own, copy=copy, parts=parts)


def joint_problem(
    design: Design, agent: AgentState, partners: Sequence[Partner], given: int
) -> Problem:
    """The agent's block, the copies, and room for so many given paths."""
    me, count = agent.index, len(design.models)
    copied = [partner for partner in partners if partner.copy.rows.size]
    models = [design.models[me], *(copy_of(design.models[p.index]) for p in copied)]
    blocks = [agent.problem.blocks[0]]
    for partner, model in zip(copied, models[1:], strict=True):
        partner.copy.term.block = len(blocks)
        blocks.append(design.block(partner.index, model=model))
    rows = design.config.spare_path.shape[0]
    space = make_workspace(models, design.steps, 1, max(given, 1), rows)
    # A copy goes by another number than its owner, whose path one-sided terms take as given.
    members = [me, *(count + partner.index for partner in copied)]
    terms = [p.own.term for p in partners if p.own.rows.size] + [p.copy.term for p in copied]
    alone = design.couplings([me], None) or Couplings()
    edges = integers(0, 3) if alone.edges is None else alone.edges.copy()
    is_shared = np.array([i.cooperative for i in alone.interactions], bool)[edges[:, 0]]
    is_theirs = is_shared & np.isin(edges[:, 1], [partner.index for partner in partners])
    edges[is_shared & np.isin(edges[:, 2], [partner.index for partner in copied]), 2] += count
    couplings = Couplings(members, alone.interactions, edges[~is_theirs], None, terms, alone.pairs)
    problem = make_problem(models, blocks, agent.problem.tuning, space, couplings)
    agents = [me, *(partner.index for partner in copied)]
    return design.tightened(problem, agents, np.zeros(space.neighbour_weights.size))
