"""The sweeps of a problem with couplings, in the place of those over separate blocks.

A block that nothing drives is swept whole: before the others going forward, and after them going
back. Driven blocks go node by node, with the forces passed along the edges in between.
"""

import math

from solvers.blocks import ALL_NODES
from solvers.graph import (
    EDGE,
    FIRST_BOUND,
    FIRST_TERM,
    INTERACTION,
    MY_BLOCK,
    MY_PLACE,
    OUTSIDER,
    THEIR_BLOCK,
    THEIR_PLACE,
    Graph,
)
from solvers.interactions import OTHER, TIME
from solvers.native import Floats1, Ints1, Pointer, address_of, compiled, doubles_at, pointer
from solvers.native.lanes import LANES, lanes_of, load_lanes, multiply_add, store_lanes
from solvers.rows import after_hessian, hessian_row

_FORCE, _VARIED_FORCE, _VARIED_COSTATE = range(3)


@compiled
def _driven_row(graph: Graph, index: int, group: int) -> int:
    """Where a group of `solvers.rows` begins."""
    return after_hessian(graph.kernels[index].shared) + group * graph.kernels[index].states


@compiled
def path_at(graph: Graph, place: int, offset: int) -> Pointer:
    if place < graph.count:
        return pointer(graph.blocks[place].path, offset)
    return pointer(graph.neighbour_paths[place - graph.count], offset)


@compiled
def _work_at(graph: Graph, index: int, row: int, node: int) -> Pointer:
    return pointer(graph.blocks[index].work, row * graph.ones.size + node)


@compiled
def _add(target: Pointer, source: Pointer, count: int) -> None:
    for at in range(0, count, LANES):  # rows are padded, and zero past the horizon
        total = multiply_add(lanes_of(1.0), load_lanes(source, at), load_lanes(target, at))
        store_lanes(target, at, total)


@compiled
def _add_product(target: Pointer, factor: float, a: Pointer, b: Pointer, count: int) -> None:
    for k in range(count):
        target[k] += factor * a[k] * b[k]


@compiled
def _clear(graph: Graph, group: int) -> None:
    for index in graph.driven:
        work = graph.blocks[index].work
        rows = pointer(work, _driven_row(graph, index, group) * work.shape[1])
        for at in range(0, graph.kernels[index].states * work.shape[1], LANES):
            store_lanes(rows, at, lanes_of(0.0))


@compiled
def connect(graph: Graph, neighbours: Ints1) -> None:
    """Find the declared edges with both ends at hand, given who is behind the neighbours' paths."""
    edges, live, count, slot = graph.edges, graph.live, 0, 0
    graph.driving_count, graph.in_step = 0, False
    for edge in range(graph.declared):
        me, other, found = edges[edge, MY_BLOCK], edges[edge, THEIR_BLOCK], -1
        for _ in range(neighbours.size if min(me, other) < 0 else 0):
            if neighbours[slot] == edges[edge, OUTSIDER]:  # both lists are mostly in one order
                found = graph.count + slot
                break
            slot = slot + 1 if slot + 1 < neighbours.size else 0
        if min(me, other) < 0 and found < 0:
            continue
        live[count, EDGE], live[count, MY_PLACE] = edge, found if me < 0 else me
        live[count, THEIR_PLACE] = found if other < 0 else other
        count += 1
        if me >= 0 and graph.interactions[edges[edge, INTERACTION]].drives:
            graph.driving_count = count
            graph.in_step |= other >= 0 and graph.kernels[other].is_driven
    graph.live_count = count


@compiled
def _roll_driven(graph: Graph, plan: Floats1, refresh: bool) -> float:
    cost, steps, width = 0.0, graph.blocks[0].steps, graph.ones.size
    _clear(graph, _FORCE)
    for slot in range(graph.driving_count):
        me, route = graph.live[slot, MY_PLACE], graph.routes[slot]
        route[0], route[1] = graph.edges[graph.live[slot, EDGE], INTERACTION], me
        route[2] = address_of(path_at(graph, graph.live[slot, THEIR_PLACE], 0))
        route[3] = address_of(_work_at(graph, me, _driven_row(graph, me, _FORCE), 1))
    for node in range(steps + 1):
        for index in graph.driven:
            block, inputs = graph.blocks[index], pointer(plan, graph.offsets[index])
            block.first, block.last = node, node + 1
            cost += graph.kernels[index].rollout(block, inputs, refresh)
        for slot in range(graph.driving_count if node < steps else 0):
            route = graph.routes[slot]
            interaction, block = graph.interactions[route[0]], graph.blocks[route[1]]
            time, mine = block.time + node * block.step, pointer(block.path, node)
            theirs, force = doubles_at(route[2] + 8 * node), doubles_at(route[3] + 8 * node)
            interaction.drive(interaction.binding, time, mine, theirs, force, width)
    for index in graph.driven:
        block = graph.blocks[index]
        block.first, block.last = 0, ALL_NODES
        for state in range(block.drive.size):
            block.drive[state] = block.work[_driven_row(graph, index, _FORCE) + state, 1]
    return cost


@compiled
def expand_edge(graph: Graph, slot: int) -> None:
    """One edge's cost, and those of its derivatives that concern one end alone."""
    edge, me, other = (
        graph.live[slot, EDGE],
        graph.live[slot, MY_PLACE],
        graph.live[slot, THEIR_PLACE],
    )
    interaction, width = graph.interactions[graph.edges[edge, INTERACTION]], graph.ones.size
    block, first = (
        graph.blocks[min(me, other) if me >= graph.count else me],
        graph.edges[edge, FIRST_TERM],
    )
    graph.coupling_cost += interaction.expand(
        interaction.binding,
        block,
        path_at(graph, me, 0),
        path_at(graph, other, 0),
        pointer(block.costate if slot < graph.driving_count else graph.zeros, 0),
        pointer(graph.bounds[graph.edges[edge, FIRST_BOUND] :], 0),
        pointer(graph.terms, first * width),
    )
    graph.least, own = min(graph.least, graph.terms[first, 0]), interaction.own
    for entry in range(own.shape[0]):
        place = other if own[entry, 1] == OTHER else me
        if place < graph.count:
            target = pointer(graph.blocks[place].work, own[entry, 2] * width)
            _add(target, pointer(graph.terms, (first + own[entry, 0]) * width), block.steps + 1)


@compiled
def _add_consensus(graph: Graph) -> float:
    cost = 0.0
    for number in range(graph.consensus_count):
        term = graph.consensus[number]
        block, shared = graph.blocks[term.block], term.nodes.size
        for row in range(shared):
            diagonal = hessian_row(shared, row, row)
            for node in range(term.nodes[row]):
                multiplier, weight = term.price[row, node], term.weight[row, node]
                gap = block.path[row, node] - term.centre[row, node]
                cost += gap * (multiplier + 0.5 * weight * gap)
                block.work[row, node] += multiplier + weight * gap
                block.work[diagonal, node] += weight
    return cost


@compiled
def roll_out(graph: Graph, plan: Floats1, refresh: bool) -> float:
    """Returns the cost of the blocks and their consensus. The edges' is left in the graph."""
    cost, graph.coupling_cost, graph.least = 0.0, 0.0, math.inf
    for index in range(graph.count):
        if not graph.kernels[index].is_driven:
            inputs = pointer(plan, graph.offsets[index])
            cost += graph.kernels[index].rollout(graph.blocks[index], inputs, refresh)
    if graph.driven.size:
        cost += _roll_driven(graph, plan, refresh)
    for slot in range(graph.live_count):
        expand_edge(graph, slot)
    return cost + _add_consensus(graph)


@compiled
def _route(
    graph: Graph, count: int, target: Pointer, factor: float, a: Pointer, b: Pointer
) -> None:
    """Note that factor·a·b is added to the target, so that no node has to look them up."""
    route, graph.route_factors[count] = graph.routes[count], factor
    route[0], route[1], route[2] = address_of(target), address_of(a), address_of(b)


@compiled
def _follow_routes(graph: Graph, count: int, first: int, last: int) -> None:
    """Over the steps that arrive at these nodes."""
    for step in range(max(first, 1) - 1, last - 1):
        for number in range(count):
            route = graph.routes[number]
            target, a, b = doubles_at(route[0]), doubles_at(route[1]), doubles_at(route[2])
            target[step] += graph.route_factors[number] * a[step] * b[step]


@compiled
def _route_back(graph: Graph, varied: bool) -> int:
    """The costates, or their variations, act on who drove them a step before."""
    count, width = 0, graph.ones.size
    for slot in range(graph.driving_count):
        edge, me, other = (
            graph.live[slot, EDGE],
            graph.live[slot, MY_PLACE],
            graph.live[slot, THEIR_PLACE],
        )
        if other >= graph.count:
            continue
        block, forces = graph.blocks[me], graph.interactions[graph.edges[edge, INTERACTION]].forces
        costates, offset, gradient = block.costate, 0, 0
        if varied:
            costates, offset = block.work, _driven_row(graph, me, _VARIED_COSTATE)
            gradient = 2 * graph.kernels[other].shared
        for entry in range(forces.shape[0]):
            if forces[entry, 2] == OTHER:
                target = _work_at(graph, other, gradient + forces[entry, 3], 0)
                term = pointer(
                    graph.terms, (graph.edges[edge, FIRST_TERM] + forces[entry, 0]) * width
                )
                costate = pointer(costates, (offset + forces[entry, 1]) * width + 1)
                _route(graph, count, target, block.step, term, costate)
                count += 1
    return count


@compiled
def linearise(graph: Graph, plan: Floats1, out: Floats1) -> float:
    """Returns the largest of the blocks' measures."""
    nodes = graph.blocks[0].steps + 1
    span, worst = 1 if graph.in_step else nodes, 0.0
    graph.measures[:], routes = 0.0, _route_back(graph, False)
    for first in range(nodes - span if graph.driven.size else -1, -1, -span):
        for index in graph.driven:
            block, offset = graph.blocks[index], graph.offsets[index]
            block.first, block.last = first, first + span
            inputs, residual = pointer(plan, offset), pointer(out, offset)
            graph.measures[index] += graph.kernels[index].linearise(block, inputs, residual)
        _follow_routes(graph, routes, first, first + span)
    for index in range(graph.count):
        block, offset, measure = graph.blocks[index], graph.offsets[index], graph.measures[index]
        block.last = ALL_NODES
        if not graph.kernels[index].is_driven:
            measure = graph.kernels[index].linearise(
                block, pointer(plan, offset), pointer(out, offset)
            )
        if measure > worst or math.isnan(measure):
            worst = measure
    return worst


@compiled
def _variation(graph: Graph, slot: int, side: int, row: int) -> Pointer:
    if side == TIME:
        return pointer(graph.ones, 0)
    return path_at(graph, graph.live[slot, MY_PLACE + side], row * graph.ones.size)


@compiled
def _pace(graph: Graph, slot: int, side: int, moving: float) -> float:
    """Time and the given paths vary only in a product that moves with them."""
    return moving if side == TIME or graph.live[slot, MY_PLACE + side] >= graph.count else 1.0


@compiled
def _route_forward(graph: Graph, moving: float) -> int:
    """The variations of the others, and of time, vary the forces."""
    count, width = 0, graph.ones.size
    for slot in range(graph.driving_count):
        edge, me = graph.live[slot, EDGE], graph.live[slot, MY_PLACE]
        forces = graph.interactions[graph.edges[edge, INTERACTION]].forces
        for entry in range(forces.shape[0]):
            row, side = _driven_row(graph, me, _VARIED_FORCE) + forces[entry, 1], forces[entry, 2]
            term = pointer(graph.terms, (graph.edges[edge, FIRST_TERM] + forces[entry, 0]) * width)
            pace, cause = (
                _pace(graph, slot, side, moving),
                _variation(graph, slot, side, forces[entry, 4]),
            )
            _route(graph, count, _work_at(graph, me, row, 1), pace, term, cause)
            count += 1
    return count


@compiled
def forward(graph: Graph, direction: Floats1, moving: float) -> None:
    nodes, width = graph.blocks[0].steps + 1, graph.ones.size
    span = 1 if graph.in_step else nodes
    for index in range(graph.count):
        if not graph.kernels[index].is_driven:
            inputs = pointer(direction, graph.offsets[index])
            graph.kernels[index].forward(graph.blocks[index], inputs, moving)
    _clear(graph, _VARIED_FORCE)
    routes = _route_forward(graph, moving)
    for first in range(0, nodes if graph.driven.size else 0, span):
        _follow_routes(graph, routes, first, first + span)
        for index in graph.driven:
            block = graph.blocks[index]
            block.first, block.last = first, first + span
            graph.kernels[index].forward(block, pointer(direction, graph.offsets[index]), moving)
    for slot in range(graph.live_count):
        edge = graph.live[slot, EDGE]
        mixed = graph.interactions[graph.edges[edge, INTERACTION]].mixed
        for entry in range(mixed.shape[0]):
            place, side = graph.live[slot, MY_PLACE + mixed[entry, 1]], mixed[entry, 3]
            pace = _pace(graph, slot, side, moving)
            if place < graph.count and pace != 0.0:
                _add_product(
                    pointer(graph.blocks[place].work, mixed[entry, 2] * width),
                    pace,
                    pointer(graph.terms, (graph.edges[edge, FIRST_TERM] + mixed[entry, 0]) * width),
                    _variation(graph, slot, side, mixed[entry, 4]),
                    nodes,
                )


@compiled
def backward(graph: Graph, direction: Floats1, moving: float, out: Floats1) -> None:
    nodes, routes = graph.blocks[0].steps + 1, _route_back(graph, True)
    span = 1 if graph.in_step else nodes
    for first in range(nodes - span if graph.driven.size else -1, -1, -span):
        for index in graph.driven:
            block, offset = graph.blocks[index], graph.offsets[index]
            block.first, block.last = first, first + span
            inputs, result = pointer(direction, offset), pointer(out, offset)
            graph.kernels[index].backward(block, inputs, moving, result)
        _follow_routes(graph, routes, first, first + span)
    for index in range(graph.count):
        block, offset = graph.blocks[index], graph.offsets[index]
        block.last = ALL_NODES
        if not graph.kernels[index].is_driven:
            inputs, result = pointer(direction, offset), pointer(out, offset)
            graph.kernels[index].backward(block, inputs, moving, result)
