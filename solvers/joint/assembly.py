"""A group's transition and Hessian at every node, from those of its blocks and edges."""

from solvers.graph import EDGE, FIRST_TERM, INTERACTION, MY_PLACE, Graph
from solvers.interactions import ME, OTHER
from solvers.joint.structures import (
    FIRST_EDGE,
    FIRST_ENTRY,
    FIRST_INPUT,
    FIRST_STATE,
    FIRST_TRANSITION,
    MOST_VARIABLES,
    NEXT_MEMBER,
    NONE,
    ROOT,
    STATES,
    TRANSITIONS,
    Groups,
)
from solvers.native import Pointer, compiled, compiled_apart, pointer
from solvers.native.lanes import LANES, lanes_of, load_lanes, multiply_add, store_lanes
from solvers.rows import response_row


@compiled
def _variable(groups: Groups, block: int, own: int) -> int:
    """Where one of a block's variables is among its group's."""
    table, states = groups.table, groups.matrices[block].states
    if own < states:
        return table[block, FIRST_STATE] + own
    return table[table[block, ROOT], STATES] + table[block, FIRST_INPUT] + own - states


@compiled
def _own(groups: Groups, graph: Graph, block: int, entry: int) -> Pointer:
    return pointer(groups.own_values, (groups.table[block, FIRST_ENTRY] + entry) * graph.ones.size)


@compiled_apart
def _add(
    groups: Groups,
    width: int,
    first: int,
    row: int,
    column: int,
    factor: float,
    a: Pointer,
    b: Pointer,
    c: Pointer,
) -> None:
    """Add factor·a·b·c to an entry: of the transition that begins at `first`, or of the Hessian."""
    places, values = groups.hessians, groups.hessian_values
    if first == NONE:
        first, row, column = 0, min(row, column), max(row, column)
    else:
        places, values = groups.transitions, groups.transition_values
    slot = groups.slots[row * MOST_VARIABLES + column]
    # The table of slots is never cleared, so one counts only if it points back.
    is_new = not (
        first <= slot < first + groups.count
        and places[slot, 0] == row
        and places[slot, 1] == column
    )
    if is_new:
        groups.slots[row * MOST_VARIABLES + column] = slot = first + groups.count
        places[slot, 0], places[slot, 1], groups.count = row, column, groups.count + 1
    target, zero = pointer(values, slot * width), lanes_of(0.0)
    for at in range(0, width, LANES):
        product = multiply_add(lanes_of(factor), load_lanes(a, at), zero)
        product = multiply_add(product, load_lanes(b, at), zero)
        so_far = zero if is_new else load_lanes(target, at)
        store_lanes(target, at, multiply_add(product, load_lanes(c, at), so_far))


@compiled
def _add_blocks(groups: Groups, graph: Graph, block: int, first: int) -> None:
    ones, groups.count = pointer(graph.ones, 0), 0
    while block != NONE:
        own = groups.matrices[block]
        begin, end = own.first_hessian, own.first_outputs[0]
        if first != NONE:
            begin, end = 0, begin
            own.write(graph.blocks[block], _own(groups, graph, block, 0))
        for entry in range(begin, end):
            row = _variable(groups, block, own.entries[entry, 0])
            column = _variable(groups, block, own.entries[entry, 1])
            values = _own(groups, graph, block, entry)
            _add(groups, graph.ones.size, first, row, column, 1.0, values, ones, ones)
        block = groups.table[block, NEXT_MEMBER]


@compiled
def _add_edges(groups: Groups, graph: Graph, slot: int, first: int) -> None:
    """What the other's variables do to me's next state, or to me's gradient."""
    width, ones, step = graph.ones.size, pointer(graph.ones, 0), graph.blocks[0].step
    while slot != NONE:
        edge = graph.edges[graph.live[slot, EDGE]]
        me, other = graph.live[slot, MY_PLACE + ME], graph.live[slot, MY_PLACE + OTHER]
        mine, theirs = groups.matrices[me], groups.matrices[other]
        interaction, kernels = graph.interactions[edge[INTERACTION]], graph.kernels[me]
        parts = interaction.cross_hessian if first == NONE else interaction.cross_forces
        for part in range(parts.shape[0]):
            terms = pointer(graph.terms, (edge[FIRST_TERM] + parts[part, 0]) * width)
            to, by = parts[part, 1], parts[part, 2]
            for cause in range(theirs.first_outputs[by], theirs.first_outputs[by + 1]):
                column = _variable(groups, other, theirs.entries[cause, 1])
                slopes = _own(groups, graph, other, cause)
                if first != NONE:
                    for state in range(kernels.states) if kernels.responds else range(to, to + 1):
                        row, share = _variable(groups, me, state), ones
                        if kernels.responds:
                            at = response_row(kernels.shared, kernels.states, state, to)
                            share = pointer(graph.blocks[me].work, at * width)
                        _add(groups, width, first, row, column, step, terms, slopes, share)
                    continue
                for effect in range(mine.first_outputs[to], mine.first_outputs[to + 1]):
                    row = _variable(groups, me, mine.entries[effect, 1])
                    own_slopes = _own(groups, graph, me, effect)
                    _add(groups, width, first, row, column, 1.0, terms, slopes, own_slopes)
        slot = groups.next_edge[slot]


@compiled_apart
def assemble(groups: Groups, graph: Graph, root: int) -> None:
    """Afterwards `groups.count` is that of the Hessian's entries."""
    group = groups.table[root]
    for first in (group[FIRST_TRANSITION], NONE):
        _add_blocks(groups, graph, root, first)
        _add_edges(groups, graph, group[FIRST_EDGE], first)
        if first != NONE:
            group[TRANSITIONS] = groups.count
