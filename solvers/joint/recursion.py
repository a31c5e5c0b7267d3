"""Factorising the groups, and solving with them.

A node has the transition A = ∂z⁺ and the Hessian H. With the value function's Hessian P, the rows
of the inputs in M = H + Aᵀ P A are eliminated by Cholesky's method and kept as the factors, and
what is left is P for the node before. Dense rows are padded to whole lanes.
"""

import math

from solvers.graph import Graph
from solvers.joint.assembly import assemble
from solvers.joint.grouping import form_groups
from solvers.joint.structures import (
    FIRST_FACTOR,
    FIRST_INPUT,
    FIRST_PIVOT,
    FIRST_TRANSITION,
    INPUTS,
    NEXT_MEMBER,
    NONE,
    ROOT,
    STATES,
    TRANSITIONS,
    Groups,
)
from solvers.native import Floats1, Ints1, Ints2, Pointer, compiled, compiled_apart, pointer
from solvers.native.lanes import (
    LANES,
    gather_lanes,
    lanes_of,
    load_lanes,
    multiply_add,
    store_lanes,
)


@compiled
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@compiled
def _clear(target: Pointer, count: int) -> None:
    at = 0
    while at < count:
        store_lanes(target, at, lanes_of(0.0))
        at += LANES


@compiled
def _add_row(
    target: Pointer, to: int, factor: float, source: Pointer, row: int, count: int
) -> None:
    scale, at = lanes_of(factor), 0
    while at < count:
        total = multiply_add(scale, load_lanes(source, row + at), load_lanes(target, to + at))
        store_lanes(target, to + at, total)
        at += LANES


@compiled
def _reduce(
    target: Pointer, to: int, factors: Pointer, rows: int, size: int, column: int, count: int
) -> None:
    """Take from a row what so many rows of the factors account for."""
    at, zero = 0, lanes_of(0.0)
    while at < count:
        first = second = zero  # two sums at once hide the time that each addition takes
        is_double, row = at + LANES < count, 0
        step = LANES if is_double else 0
        while row < rows * size:
            scale = lanes_of(factors[row + column])
            first = multiply_add(scale, load_lanes(factors, row + at), first)
            second = multiply_add(scale, load_lanes(factors, row + at + step), second)
            row += size
        first = multiply_add(lanes_of(-1.0), first, load_lanes(target, to + at))
        second = multiply_add(lanes_of(-1.0), second, load_lanes(target, to + at + step))
        store_lanes(target, to + at, first)
        store_lanes(target, to + at + step, second)
        at += 2 * LANES


@compiled
def _carry_back(
    groups: Groups, group: Ints1, node: int, is_last: bool, width: int, size: int, short: int
) -> None:
    """Replace P, at the start of the room, by M = H + Aᵀ (Aᵀ P)ᵀ."""
    matrix, product = pointer(groups.room, 0), pointer(groups.room, size * size)
    transposed, first = pointer(groups.room, 2 * size * size), group[FIRST_TRANSITION]
    places = groups.transitions[first : first + (0 if is_last else group[TRANSITIONS])]
    slopes = pointer(groups.transition_values, first * width + node)
    _clear(product, size * short)
    for entry in range(places.shape[0]):
        row, column = places[entry, 0], places[entry, 1]
        _add_row(product, column * short, slopes[entry * width], matrix, row * size, short)
    _clear(matrix, (group[STATES] + group[INPUTS]) * size)
    bends = pointer(groups.hessian_values, node)
    for entry in range(groups.count):
        row, column = groups.hessians[entry, 0], groups.hessians[entry, 1]
        matrix[row * size + column] = matrix[column * size + row] = bends[entry * width]
    for row in range(group[STATES]):
        for at in range(0, size, LANES):
            store_lanes(transposed, row * size + at, gather_lanes(product, at * short + row, short))
    for entry in range(places.shape[0]):
        row, column = places[entry, 0], places[entry, 1]
        _add_row(matrix, column * size, slopes[entry * width], transposed, row * size, size)


@compiled
def _eliminate(
    groups: Groups, group: Ints1, node: int, damping: float, size: int, short: int
) -> bool:
    """Replace M by P. False at a pivot that is not positive."""
    states, inputs, matrix = group[STATES], group[INPUTS], pointer(groups.room, 0)
    factors = pointer(groups.factors, group[FIRST_FACTOR] + node * inputs * size)
    for pivot in range(inputs):
        row = states + pivot
        if pivot > 0:
            _reduce(matrix, row * size, factors, pivot, size, row, size)
        if not matrix[row * size + row] + damping > 0.0:
            return False
        reciprocal = 1.0 / math.sqrt(matrix[row * size + row] + damping)
        for at in range(0, size, LANES):
            whole = load_lanes(matrix, row * size + at)
            scaled = multiply_add(lanes_of(reciprocal), whole, lanes_of(-0.0))
            store_lanes(factors, pivot * size + at, scaled)
        groups.pivots[group[FIRST_PIVOT] + node * inputs + pivot] = reciprocal
    for row in range(states):
        _reduce(matrix, row * size, factors, inputs, size, row, short)
    return True


@compiled
def _factorise(groups: Groups, graph: Graph, damping: float, is_narrow: bool) -> int:
    left, table, steps = form_groups(groups, graph), groups.table, graph.blocks[0].steps
    transitions = inputs = factors = 0
    for root in range(graph.count):
        group = table[root]
        if group[ROOT] != root:
            continue
        if group[NEXT_MEMBER] == NONE:
            if not graph.kernels[root].factorise(graph.blocks[root], damping):
                return -1
            continue
        group[FIRST_TRANSITION], group[FIRST_FACTOR] = transitions, factors
        group[FIRST_PIVOT], member = inputs, root
        while member != NONE:
            own = graph.kernels[member].inputs
            for node in range(steps):
                at = inputs + node * group[INPUTS] + table[member, FIRST_INPUT]
                for i in range(own):
                    groups.unknowns[at + i] = graph.offsets[member] + node * own + i
            member = table[member, NEXT_MEMBER]
        assemble(groups, graph, root)
        size = LANES if is_narrow else padded(group[STATES] + group[INPUTS])
        short = LANES if is_narrow else padded(group[STATES])
        for node in range(steps, -1, -1):
            _carry_back(groups, group, node, node == steps, graph.ones.size, size, short)
            if node < steps and not _eliminate(groups, group, node, damping, size, short):
                return -1
        transitions += group[TRANSITIONS]
        inputs += steps * group[INPUTS]
        factors += steps * group[INPUTS] * size
    return left


@compiled
def factorise(groups: Groups, graph: Graph, damping: float) -> int:
    return _factorise(groups, graph, damping, False)


@compiled
def factorise_narrow(groups: Groups, graph: Graph, damping: float) -> int:
    """For a problem whose rows are one vector long: the loops along them compile to nothing."""
    return _factorise(groups, graph, damping, True)


@compiled
def _multiply(
    places: Ints2, values: Pointer, width: int, to: int, vector: Pointer, out: Pointer, size: int
) -> None:
    """out = A·vector if `to` is 0, and Aᵀ·vector if it is 1."""
    _clear(out, size)
    for entry in range(places.shape[0]):
        out[places[entry, to]] += values[entry * width] * vector[places[entry, 1 - to]]


@compiled
def _substitute(
    groups: Groups, group: Ints1, steps: int, width: int, vector: Floats1, is_noise: bool
) -> None:
    states, inputs, first = group[STATES], group[INPUTS], group[FIRST_TRANSITION]
    size, places = padded(states + inputs), groups.transitions[first : first + group[TRANSITIONS]]
    now, other = pointer(groups.room, 0), pointer(groups.room, size)
    _clear(other, size)
    for node in range(-1 if is_noise else steps - 1, -1, -1):
        factors = pointer(groups.factors, group[FIRST_FACTOR] + node * inputs * size)
        values = pointer(groups.transition_values, first * width + node)
        _multiply(places, values, width, 1, other, now, size)
        for pivot in range(inputs):
            at = group[FIRST_PIVOT] + node * inputs + pivot
            value = (vector[groups.unknowns[at]] + now[states + pivot]) * groups.pivots[at]
            vector[groups.unknowns[at]] = value
            if size > LANES:
                _add_row(now, 0, -value, factors, pivot * size, size)
                continue
            for column in range(states + inputs):  # a vector would wait for the single stores
                now[column] -= value * factors[pivot * size + column]
        now, other = other, now
    _clear(now, size)
    for node in range(steps):
        factors = pointer(groups.factors, group[FIRST_FACTOR] + node * inputs * size)
        for pivot in range(inputs - 1, -1, -1):
            at, value = group[FIRST_PIVOT] + node * inputs + pivot, 0.0
            for column in range(states):
                value += factors[pivot * size + column] * now[column]
            for column in range(states + inputs - 1, states + pivot, -1):
                value += factors[pivot * size + column] * now[column]
            value = (vector[groups.unknowns[at]] - value) * groups.pivots[at]
            now[states + pivot] = vector[groups.unknowns[at]] = value
        values = pointer(groups.transition_values, first * width + node)
        _multiply(places, values, width, 0, now, other, size)
        now, other = other, now


@compiled_apart
def solve(groups: Groups, graph: Graph, vector: Floats1, is_noise: bool) -> None:
    for root in range(graph.count):
        group, block, part = (
            groups.table[root],
            graph.blocks[root],
            pointer(vector, graph.offsets[root]),
        )
        if group[ROOT] != root:
            continue
        if group[NEXT_MEMBER] != NONE:
            _substitute(groups, group, block.steps, graph.ones.size, vector, is_noise)
        elif is_noise:
            graph.kernels[root].scatter(block, part)
        else:
            graph.kernels[root].precondition(block, part, part)
