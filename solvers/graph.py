"""The couplings of one problem: edges between its blocks, or from a block to a given path."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.blocks import Block, Kernels
from solvers.bounds import MULTIPLIER, new_bounds
from solvers.interactions import Interaction
from solvers.kernels import CompiledModel
from solvers.native import Floats1, Floats2, Floats3, Ints1, Ints2, Struct, compiled

INTERACTION, MY_BLOCK, THEIR_BLOCK, OUTSIDER, IS_SHARED, FIRST_TERM, FIRST_BOUND = range(7)
"""The columns of an edge. One end may have no block, and is then the agent OUTSIDER.

IS_SHARED says that this agent answers the same constraints at the same time, in its own problem.
"""
NEXT_EDGE, IS_WANTED, PLACE = range(7, 10)
"""Those of a pair's edge alone: the next of its block, and what the last search found."""
NO_EDGE = -1
EDGE, MY_PLACE, THEIR_PLACE = range(3)
"""The columns of an edge that is live. Places count the blocks, then the neighbours."""

NEAREST = 12  # in a larger crowd, a block has edges to so many, and to those that bind
_LEAST_ROOM, _MOST_ROOM = 64, 250  # edges for each block
_ALL_PAIRS_UP_TO = 500  # agents


class Consensus(Struct):
    """Adds price·(s − centre) + weight/2·(s − centre)² for each shared value s and node."""

    block: int
    nodes: Ints1  # for each value
    price: Floats2
    weight: Floats2
    centre: Floats2


def new_consensus(block: int, model: CompiledModel, steps: int) -> Consensus:
    """A value that needs an input has none at the last node."""
    shape = len(model.shared), model.width
    nodes = [steps + (model.is_copy or not needs) for needs in model.on_inputs[: shape[0]]]
    price, weight, centre = np.zeros((3, *shape))
    return Consensus(
        block=block, nodes=np.array(nodes, np.int64), price=price, weight=weight, centre=centre
    )


class PairEdges(Struct):
    """The edges after the declared ones, which `solvers.exact_pairs` lends to pairs."""

    is_used: bool
    agents: Ints1  # behind the blocks
    kinds: Ints1  # of each agent's model, and
    interactions: Ints2  # that between any two kinds
    answering: Ints1
    first_edges: Ints1  # of each block
    free_edge: int = NO_EDGE
    ever_lent: int = 0
    has_changed: bool = False  # an edge went to another pair
    first_term: int
    first_bound: int
    terms: int  # of each edge
    # In a crowd, and else empty: the places nearest to each block, and their slack.
    nearest: Ints2
    slacks: Floats2
    is_checking: bool = False
    overlooked: int = 0
    is_shared_out: bool = False  # a lone block has but half of the slack that
    expected: Floats2  # this path of it leaves


class Graph(Struct):
    count: int
    blocks: list[Block]
    kernels: list[Kernels]
    offsets: Ints1
    driven: Ints1  # the blocks whose states couplings drive
    measures: Floats1
    neighbour_paths: Floats3
    interactions: list[Interaction]
    edges: Ints2
    declared: int  # the first so many
    pairs: PairEdges
    terms: Floats2
    bounds: Floats3
    consensus_count: int
    consensus: list[Consensus]
    # Edges whose two ends are both at hand. Those that drive a block come first.
    live_count: int = 0
    driving_count: int = 0
    live: Ints2
    in_step: bool = False  # driven blocks drive each other, so all sweeps go node by node
    routes: Ints2  # along which a sweep passes the forces; see `solvers.coupled`
    route_factors: Floats1
    coupling_cost: float = 0.0
    least: float = np.inf
    # Stand-ins: the variation of time, and the costate of a given path.
    ones: Floats2
    zeros: Floats2


@compiled
def largest_price(bounds: Floats3) -> float:
    largest = 0.0
    for row in range(bounds.shape[0]):
        for node in range(bounds.shape[1]):
            largest = max(largest, bounds[row, node, MULTIPLIER])
    return largest


@compiled
def largest_multiplier_of(graph: Graph, edge: int) -> float:
    first, kind = graph.edges[edge, FIRST_BOUND], graph.edges[edge, INTERACTION]
    return largest_price(graph.bounds[first : first + graph.interactions[kind].bounds])


@compiled
def price_of(graph: Graph, slot: int) -> float:
    return largest_multiplier_of(graph, graph.live[slot, EDGE])


@compiled
def is_binding(graph: Graph, slot: int) -> bool:
    """A declared edge always counts, and a pair of a model's own while it has a multiplier."""
    is_pair = graph.interactions[graph.edges[graph.live[slot, EDGE], INTERACTION]].is_pair
    return not is_pair or price_of(graph, slot) > 0.0


@dataclass(frozen=True)
class PairKinds:
    """The exact pair constraints of a fleet."""

    kinds: Ints1
    """The number of each agent's model."""
    interactions: Sequence[Interaction]
    """Between each two models, by me's and then the other's."""


def pair_kinds(fleet: Sequence[CompiledModel]) -> PairKinds | None:
    """From each agent's model."""
    numbers = {model: number for number, model in enumerate(dict.fromkeys(fleet))}
    interactions = []
    for me, other in itertools.product(numbers, repeat=2):
        if me.pairs is None:
            return None
        interactions.append(me.pairs.between(me, other))
        if len(fleet) > NEAREST + 1:
            interactions[-1].slack = me.module.slack
    return PairKinds(np.array([numbers[model] for model in fleet], np.int64), interactions)


@dataclass(frozen=True)
class Couplings:
    """What a problem is to hold beside its blocks."""

    members: Sequence[int] = ()
    """The agent behind each block. A copy goes by its owner's number plus that of all agents."""
    interactions: Sequence[Interaction] = ()
    edges: Ints2 | None = None
    """Rows of (interaction, me, other). Those that concern no member are left out."""
    answering: Ints1 | None = None
    """1 for each agent that solves for itself at the same time as this problem is solved."""
    consensus: Sequence[Consensus] = ()
    pairs: PairKinds | None = None


def make_graph(
    models: Sequence[CompiledModel],
    blocks: Sequence[Block],
    offsets: Ints1,
    neighbour_paths: Floats3,
    couplings: Couplings,
) -> Graph:
    if blocks and models[0].pairs and not couplings.pairs:
        raise ValueError("a model with exact pair constraints needs `Couplings.pairs`")
    declared, width = _edges(couplings), models[0].width
    sizes = np.array([(i.terms, i.bounds) for i in couplings.interactions], np.int64).reshape(-1, 2)
    ends = np.cumsum(np.vstack([[0, 0], sizes[declared[:, INTERACTION]]]), axis=0)
    declared[:, FIRST_TERM:] = ends[:-1]
    pairs, room = _pair_edges(models, couplings, *ends[-1].tolist())
    edges = np.zeros((len(declared) + room, PLACE + 1), np.int64)
    edges[: len(declared), : FIRST_BOUND + 1] = declared
    routes = len(declared) * max((len(i.forces) + 1 for i in couplings.interactions), default=0)
    return Graph(
        count=len(blocks),
        blocks=list(blocks),
        kernels=[model.kernels for model in models],
        offsets=offsets,
        driven=np.flatnonzero([model.is_driven for model in models]).astype(np.int64),
        measures=np.zeros(len(blocks)),
        neighbour_paths=neighbour_paths,
        interactions=[
            *couplings.interactions,
            *(couplings.pairs.interactions if couplings.pairs else ()),
        ],
        edges=edges,
        declared=len(declared),
        pairs=pairs,
        terms=np.zeros((ends[-1, 0] + room * pairs.terms, width)),
        bounds=new_bounds(ends[-1, 1] + room * models[0].margins[1], width),
        consensus_count=len(couplings.consensus),
        consensus=list(couplings.consensus),
        live=np.zeros((len(edges) + 1, 3), np.int64),
        routes=np.zeros((routes, 4), np.int64),
        route_factors=np.zeros(routes),
        ones=np.ones((1, width)),
        zeros=np.zeros((1 + max(_states(couplings), default=0), width)),
    )


def _pair_edges(
    models: Sequence[CompiledModel], couplings: Couplings, first_term: int, first_bound: int
) -> tuple[PairEdges, int]:
    """Also gives how many there may be. Pages that are never touched cost no memory."""
    fleet = couplings.pairs or PairKinds(np.zeros(0, np.int64), ())
    agents, kinds = len(fleet.kinds), math.isqrt(len(fleet.interactions))
    owners = sum(not model.is_copy for model in models)
    # Only `solvers.exact` checks the pairs that have no edge, and it knows no margins for them.
    is_crowd = agents > NEAREST + 1 and owners == len(models) and not models[0].variant.tightened
    room = owners * (agents - owners) + owners * (owners - 1) // 2 if agents else 0
    if is_crowd:
        room = min(room, owners * max(_LEAST_ROOM, _ALL_PAIRS_UP_TO**2 // agents))
    else:
        room = min(room, max(owners * _MOST_ROOM, agents))
    nearest = len(models) * is_crowd, NEAREST
    pairs = PairEdges(
        is_used=agents > 0,
        agents=np.array(couplings.members, np.int64) % max(agents, 1),
        kinds=fleet.kinds,
        interactions=len(couplings.interactions) + np.arange(kinds**2).reshape(kinds, kinds),
        answering=fleet.kinds[:0] if couplings.answering is None else couplings.answering,
        first_edges=np.full(len(models), NO_EDGE),
        first_term=first_term,
        first_bound=first_bound,
        terms=max((interaction.terms for interaction in fleet.interactions), default=0),
        nearest=np.zeros(nearest, np.int64),
        slacks=np.full(nearest, np.inf),
        expected=np.zeros(models[0].path_shape if agents else (0, 0)),
    )
    return pairs, room


def _states(couplings: Couplings) -> list[int]:
    return [state for i in couplings.interactions for state in i.binding.states.tolist()]


def _edges(couplings: Couplings) -> Ints2:
    if couplings.edges is None or not len(couplings.edges):
        return np.zeros((0, FIRST_BOUND + 1), np.int64)
    kind, me, other = couplings.edges.T
    block_of = np.full(1 + max(me.max(), other.max(), *couplings.members), -1)
    block_of[list(couplings.members)] = range(len(couplings.members))
    mine, theirs = block_of[me], block_of[other]
    facts = [(i.cooperative, i.drives) for i in couplings.interactions]
    cooperative, drives = np.array(facts)[kind].T
    outsider = np.where(mine < 0, me, np.where(theirs < 0, other, -1))
    shared = np.zeros_like(kind)
    if couplings.answering is not None:
        shared = (outsider >= 0) & cooperative & (couplings.answering[outsider] != 0)
    rows = np.column_stack([kind, mine, theirs, outsider, shared, 0 * kind, 0 * kind])
    kept = (mine >= 0) | ((theirs >= 0) & cooperative)
    order = np.argsort(~(drives & (mine >= 0))[kept], kind="stable")
    return np.ascontiguousarray(rows[kept][order], np.int64)
