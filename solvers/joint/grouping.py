"""Which blocks are factorised together."""

import math

from solvers.bounds import ALLOWANCE, COMPLIANCE, MULTIPLIER, PENALTY, VALUE, force_at
from solvers.graph import EDGE, FIRST_BOUND, FIRST_TERM, INTERACTION, MY_PLACE, THEIR_PLACE, Graph
from solvers.joint.structures import (
    FIRST_EDGE,
    FIRST_INPUT,
    FIRST_STATE,
    INPUTS,
    MOST_VARIABLES,
    NEXT_MEMBER,
    NONE,
    ROOT,
    STATES,
    Groups,
)
from solvers.native import Ints2, compiled, pointer

_APART = -1.0
_STRONGEST_FIRST = (300.0, 30.0, 3.0)


@compiled
def _couples(graph: Graph, slot: int) -> bool:
    """Whether a change of one end's plan changes the gradient of the other's."""
    edge, width = graph.edges[graph.live[slot, EDGE]], graph.ones.size
    cross = graph.interactions[edge[INTERACTION]].cross_hessian
    if max(graph.live[slot, MY_PLACE], graph.live[slot, THEIR_PLACE]) >= graph.count:
        return False
    for entry in range(cross.shape[0]):
        terms = pointer(graph.terms, (edge[FIRST_TERM] + cross[entry, 0]) * width)
        for node in range(graph.blocks[0].steps + 1):
            if terms[node] != 0.0:
                return True
    return slot < graph.driving_count


@compiled
def _strength(graph: Graph, slot: int) -> float:
    """The largest curvature × compliance of its constraints, which slows conjugate gradients."""
    edge, bounds, block = graph.edges[graph.live[slot, EDGE]], graph.bounds, graph.blocks[0]
    first, largest = edge[FIRST_BOUND], 0.0
    for row in range(first, first + graph.interactions[edge[INTERACTION]].bounds):
        for node in range(block.steps + 1):
            entry = pointer(bounds[row, node], 0)
            pull = entry[MULTIPLIER] - entry[PENALTY] * (entry[VALUE] - entry[ALLOWANCE])
            bend = force_at(pull, entry[PENALTY], block.barrier.smoothing)[1]
            largest = max(largest, bend * entry[COMPLIANCE])
    return largest


@compiled
def _merge(table: Ints2, first: int, second: int) -> None:
    """The second group goes at the end of the first."""
    member = first
    while table[member, NEXT_MEMBER] != NONE:
        member = table[member, NEXT_MEMBER]
    table[member, NEXT_MEMBER], member = second, second
    while member != NONE:
        table[member, ROOT] = first
        table[member, FIRST_STATE] += table[first, STATES]
        table[member, FIRST_INPUT] += table[first, INPUTS]
        member = table[member, NEXT_MEMBER]
    table[first, STATES] += table[second, STATES]
    table[first, INPUTS] += table[second, INPUTS]


@compiled
def form_groups(groups: Groups, graph: Graph) -> int:
    """Returns how many edges couple one group with another."""
    table, strength, live, left = groups.table, groups.strength, graph.live, 0
    for index in range(graph.count):
        own, row = groups.matrices[index], table[index]
        row[ROOT], row[NEXT_MEMBER], row[FIRST_EDGE] = index, NONE, NONE
        row[FIRST_STATE] = row[FIRST_INPUT] = 0
        row[STATES], row[INPUTS] = own.states, own.variables - own.states
    for slot in range(graph.live_count):
        strength[slot] = _APART
        if _couples(graph, slot):
            strength[slot] = math.inf if groups.is_whole else _strength(graph, slot)
    for least in _STRONGEST_FIRST:
        for slot in range(graph.live_count):
            if not strength[slot] >= least:
                continue
            one, other = table[live[slot, MY_PLACE], ROOT], table[live[slot, THEIR_PLACE], ROOT]
            size = table[one, STATES] + table[one, INPUTS]
            if (
                one != other
                and size + table[other, STATES] + table[other, INPUTS] <= MOST_VARIABLES
            ):
                _merge(table, min(one, other), max(one, other))
    for slot in range(graph.live_count):
        if strength[slot] != _APART:
            root = table[live[slot, MY_PLACE], ROOT]
            if root == table[live[slot, THEIR_PLACE], ROOT]:
                groups.next_edge[slot], table[root, FIRST_EDGE] = table[root, FIRST_EDGE], slot
            else:
                left += 1
    return left
