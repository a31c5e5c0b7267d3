"""The margin by which a plan must keep each exact constraint, so that the true motion keeps it.

Each variable z may be up to its radius r from the plan. A constraint C then loses at most
Σ |∂C/∂z| r if it is convex, and (Σ r √(−½ ∂²C/∂z²))² more if it is a concave quadratic. Between
two nodes it also sags: as each variable leaves the straight line, and by its curvature along it.
The derivatives are differences around the plan as it stands.
"""

import math

from solvers.blocks import Block
from solvers.bounds import ALLOWANCE, EQUALITY
from solvers.graph import EDGE, FIRST_BOUND, INTERACTION, IS_SHARED, MY_PLACE, THEIR_PLACE, Graph
from solvers.native import Floats1, Floats2, Floats3, Ints1, compiled, compiled_apart, pointer
from solvers.tightening.structures import (
    COUPLING,
    JUMPS,
    KINKS,
    OWN,
    PAIR,
    SMOOTH,
    SUM,
    Member,
    Spread,
    Tightener,
    Tightening,
)

_VALUE, _RADIUS, _SAG, _ROUGHNESS = range(4)  # of `trail`
_CENTRE, _ABOVE, _BELOW = range(3)  # of `values`
_LEVEL, _MIDWAY, _SLOPED, _CURVED, _STEPPED, _EARLY, _LATE = range(7)  # of `parts`
_PROBE = 0.01  # of a radius
_DOUBT = 2.0  # times the sag that only the plan tells of


@compiled
def _add_spread(tightening: Tightening, node: int, first: int, spread: Spread, age: float) -> None:
    last, point = spread.radii.shape[1] - 1, tightening.trail[node]
    steps = min(max(node + age + tightening.lead, 0.0), last)
    whole = int(steps)
    for i in range(spread.sags.size):
        here, there = spread.radii[i, whole], spread.radii[i, min(whole + 1, last)]
        point[_RADIUS, first + i] += here + (steps - whole) * (there - here)
        point[_SAG, first + i] += spread.sags[i]
        point[_ROUGHNESS, first + i] = spread.roughness[i]


@compiled
def _add_path(
    tightening: Tightening, agents: Ints1, neighbours: Ints1, graph: Graph, place: int, first: int
) -> int:
    """Add one agent's shared values to the trail. Returns how many it has."""
    if place < graph.count:
        agent, path, age = agents[place], graph.blocks[place].path, 0.0
    else:
        slot = place - graph.count
        agent, path = neighbours[slot], graph.neighbour_paths[slot]
        age = tightening.neighbour_ages[slot] / graph.blocks[0].step
    spread = tightening.members[agent].shared
    for node in range(graph.blocks[0].steps + 1):
        for i in range(spread.sags.size):
            tightening.trail[node, _VALUE, first + i] += path[i, node]
        _add_spread(tightening, node, first, spread, age)
        if place < graph.count and graph.kernels[place].is_copy:  # no dynamics keep it smooth
            for i in range(first, first + spread.sags.size):
                tightening.trail[node, _ROUGHNESS, i] = max(spread.roughness[i - first], KINKS)
    return spread.sags.size


@compiled
def _evaluate(tightening: Tightening, member: Member, block: Block, graph: Graph, row: int) -> None:
    mine, theirs = pointer(tightening.point, 0), pointer(tightening.point, tightening.second)
    out, kind = pointer(tightening.values[row], 0), tightening.kind
    if kind == OWN:
        member.bound_values(block, mine, out)
    elif kind == PAIR:
        member.measures.pair_margins(block, mine, theirs, out)
    elif kind == SUM:
        member.measures.sum_margins(block, mine, theirs, out)
    else:
        interaction = graph.interactions[kind - COUPLING]
        interaction.assess(interaction.binding, block.time, mine, theirs, out)


@compiled
def _sag_of(tightening: Tightening, i: int, node: int, steps: int) -> float:
    """What the inputs' limits allow, or more where the plan bends more."""
    trail, seen = tightening.trail, 0.0
    for k in range(max(node - 1, 1), min(node + 2, steps)):
        bend = trail[k - 1, _VALUE, i] - 2.0 * trail[k, _VALUE, i] + trail[k + 1, _VALUE, i]
        seen = max(seen, tightening.sag * abs(bend) * (trail[k, _ROUGHNESS, i] == SMOOTH))
    return trail[node, _SAG, i] + _DOUBT * max(seen - trail[node, _SAG, i], 0.0)


@compiled_apart
def _probe(
    tightening: Tightening, member: Member, block: Block, graph: Graph, variables: int, count: int
) -> None:
    """Fill in the parts of `count` constraints along the trail."""
    point, values, trail = tightening.point, tightening.values, tightening.trail
    stride, began = 1 if tightening.kind == OWN else 2, block.time  # the others also give a scale
    point[:] = 0.0
    for node in range(block.steps + 1):
        parts, later = tightening.parts[node], min(node + 1, block.steps)
        parts[:count] = 0.0
        for part, share in ((_LATE, 0.75), (_MIDWAY, 0.5), (_EARLY, 0.25), (_LEVEL, 0.0)):
            block.time = began + (node + share) * block.step
            for i in range(variables):
                here = trail[node, _VALUE, i]
                point[i] = here + share * (trail[later, _VALUE, i] - here)
            _evaluate(tightening, member, block, graph, _CENTRE)
            for row in range(count):
                parts[row, part] = values[_CENTRE, stride * row]
        for i in range(variables):
            centre, jumps = point[i], trail[node, _ROUGHNESS, i] == JUMPS
            radius = trail[node, _RADIUS, i] + _sag_of(tightening, i, node, block.steps)
            if radius == 0.0 and not jumps:
                continue
            step = max(_PROBE * radius, 1e-7 * abs(centre), 1e-9)
            for side in (_ABOVE, _BELOW):
                point[i] = centre + (step if side == _ABOVE else -step)
                _evaluate(tightening, member, block, graph, side)
            point[i] = centre
            for row in range(count):
                level = parts[row, _LEVEL]
                above, below = values[_ABOVE, stride * row], values[_BELOW, stride * row]
                if abs(above - below) < math.inf:  # a probe may have left the constraint's domain
                    hollow = max(level - 0.5 * (above + below), 0.0)
                    parts[row, _SLOPED] += 0.5 * abs(above - below) * radius / step
                    parts[row, _CURVED] += math.sqrt(hollow) * radius / step
                    parts[row, _STEPPED] += jumps and (above != level or below != level)
    block.time = began


@compiled
def _dip(parts: Floats1, following: float) -> float:
    """How far a constraint falls below its chord from one node to the next.

    A parabola's dip is that in the middle. Any other convex curve's is at most twice that.
    """
    level, rise = parts[_LEVEL], following - parts[_LEVEL]
    middle = 0.5 * (level + following) - parts[_MIDWAY]
    early, late = level + 0.25 * rise - parts[_EARLY], level + 0.75 * rise - parts[_LATE]
    skew = abs(early - 0.75 * middle) + abs(late - 0.75 * middle)
    return 2.0 * middle if skew > 1e-6 * abs(middle) + 1e-12 * abs(level) else middle


@compiled
def _write(tightening: Tightening, row: int, steps: int, bounds: Floats2) -> None:
    parts = tightening.parts
    for node in range(steps + 1):
        dip = 0.0
        for k in range(max(node - 1, 0), min(node + 1, steps)):
            if parts[k, row, _STEPPED] + parts[k + 1, row, _STEPPED] == 0.0:
                dip = max(dip, _dip(parts[k, row], parts[k + 1, row, _LEVEL]))
        margin = parts[node, row, _SLOPED] + parts[node, row, _CURVED] ** 2
        bounds[node, ALLOWANCE] = margin + 8.0 * tightening.sag * dip


@compiled
def _tighten_own(
    tightening: Tightening, member: Member, graph: Graph, index: int, plan: Floats1
) -> None:
    block, kinds, trail = graph.blocks[index], graph.kernels[index].bound_kinds, tightening.trail
    trail[:], tightening.kind = 0.0, OWN
    for node in range(block.steps + 1):
        member.node_point(block, pointer(plan, graph.offsets[index]), node, pointer(trail[node], 0))
        _add_spread(tightening, node, 0, member.own, 0.0)
    _probe(tightening, member, block, graph, member.own.sags.size, kinds.size)
    for row in range(kinds.size):
        if kinds[row] != EQUALITY:
            _write(tightening, row, block.steps, block.bounds[row])


@compiled
def _tighten_edge(
    tightening: Tightening, agents: Ints1, neighbours: Ints1, graph: Graph, live: Ints1
) -> None:
    edge, me, other = graph.edges[live[EDGE]], live[MY_PLACE], live[THEIR_PLACE]
    interaction, place = graph.interactions[edge[INTERACTION]], me if me < graph.count else other
    if interaction.bounds == 0 or (tightening.is_repeated and edge[IS_SHARED] != 0):
        return
    block, member = graph.blocks[place], tightening.members[agents[place]]
    tightening.trail[:] = 0.0
    tightening.kind = PAIR if interaction.is_pair else COUPLING + edge[INTERACTION]
    tightening.second = second = _add_path(tightening, agents, neighbours, graph, me, 0)
    variables = second + _add_path(tightening, agents, neighbours, graph, other, second)
    _probe(tightening, member, block, graph, variables, interaction.bounds)
    for row in range(interaction.bounds):
        _write(tightening, row, block.steps, graph.bounds[edge[FIRST_BOUND] + row])


@compiled
def _tighten_sums(
    tightening: Tightening, agents: Ints1, neighbours: Ints1, graph: Graph, sums: Floats3
) -> None:
    """The total stands in the place of one's own values, and zeros in that of the others'."""
    tightening.trail[:], tightening.kind, block = 0.0, SUM, graph.blocks[0]
    for place in range(graph.count + neighbours.size):
        tightening.second = _add_path(tightening, agents, neighbours, graph, place, 0)
    _probe(tightening, tightening.members[agents[0]], block, graph, tightening.second, len(sums))
    for row in range(len(sums)):
        _write(tightening, row, block.steps, sums[row])


@compiled
def set_margins(
    tightening: Tightening,
    agents: Ints1,
    graph: Graph,
    plan: Floats1,
    sums: Floats3,
    neighbours: Ints1,
) -> None:
    """Write them as the bounds' ALLOWANCE, just after `plan` has been evaluated."""
    for index in range(graph.count):
        if graph.kernels[index].bound_kinds.size:
            _tighten_own(tightening, tightening.members[agents[index]], graph, index, plan)
    for slot in range(graph.live_count):
        _tighten_edge(tightening, agents, neighbours, graph, graph.live[slot])
    if len(sums):
        _tighten_sums(tightening, agents, neighbours, graph, sums)


def tightener_for(tightening: Tightening, agents: Ints1) -> Tightener:
    return Tightener(is_used=True, tightening=[tightening], agents=agents, set_margins=set_margins)
