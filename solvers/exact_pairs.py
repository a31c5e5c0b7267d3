"""Edges for exact pair constraints, lent to the pairs that the search for neighbours finds.

A pair keeps its edge, and with it its multipliers, for as long as it is wanted. In a crowd those
are each block's nearest, and all that bind. The rest are checked once the plan is solved.
"""

import math

from solvers.bounds import ALLOWANCE, VALUE
from solvers.coupled import expand_edge, path_at
from solvers.graph import (
    EDGE,
    FIRST_BOUND,
    FIRST_TERM,
    INTERACTION,
    IS_SHARED,
    IS_WANTED,
    MY_BLOCK,
    MY_PLACE,
    NEXT_EDGE,
    NO_EDGE,
    OUTSIDER,
    PLACE,
    THEIR_BLOCK,
    THEIR_PLACE,
    largest_multiplier_of,
)
from solvers.native import compiled, compiled_apart, compiled_if_reached, pointer
from solvers.problem import Problem


@compiled
def _agent_at(problem: Problem, place: int) -> int:
    if place < problem.count:
        return problem.graph.pairs.agents[place]
    return problem.space.neighbour_agents[place - problem.count]


@compiled
def _interaction(problem: Problem, me: int, other: int) -> int:
    pairs = problem.graph.pairs
    return pairs.interactions[pairs.kinds[pairs.agents[me]], pairs.kinds[_agent_at(problem, other)]]


@compiled
def _is_shared(problem: Problem, other: int) -> bool:
    answering = problem.graph.pairs.answering
    return (
        other >= problem.count and answering.size > 0 and answering[_agent_at(problem, other)] != 0
    )


@compiled
def _find(problem: Problem, me: int, other: int) -> int:
    edges, edge = problem.graph.edges, problem.graph.pairs.first_edges[me]
    column = THEIR_BLOCK if other < problem.count else OUTSIDER
    sought = other if other < problem.count else _agent_at(problem, other)
    while edge != NO_EDGE and edges[edge, column] != sought:
        edge = edges[edge, NEXT_EDGE]
    return edge


@compiled
def _lend(problem: Problem, me: int, other: int) -> int:
    """A new edge, unless there is none left."""
    graph, pairs = problem.graph, problem.graph.pairs
    edge = pairs.free_edge
    if edge != NO_EDGE:
        pairs.free_edge = graph.edges[edge, NEXT_EDGE]
    elif graph.declared + pairs.ever_lent < graph.edges.shape[0]:
        edge, pairs.ever_lent = graph.declared + pairs.ever_lent, pairs.ever_lent + 1
    else:
        problem.space.overflowed |= pairs.nearest.size == 0  # else it is found to be overlooked
        return NO_EDGE
    row, is_member, steps = graph.edges[edge], other < problem.count, graph.blocks[0].steps
    row[INTERACTION], row[IS_SHARED] = _interaction(problem, me, other), _is_shared(problem, other)
    row[MY_BLOCK], row[THEIR_BLOCK] = me, other if is_member else -1
    row[OUTSIDER] = -1 if is_member else _agent_at(problem, other)
    interaction, lent = graph.interactions[row[INTERACTION]], edge - graph.declared
    row[FIRST_TERM] = pairs.first_term + lent * pairs.terms
    row[FIRST_BOUND] = pairs.first_bound + lent * interaction.bounds
    row[NEXT_EDGE], pairs.first_edges[me], pairs.has_changed = pairs.first_edges[me], edge, True
    bounds = graph.bounds[row[FIRST_BOUND] : row[FIRST_BOUND] + interaction.bounds]
    entries = pointer(bounds, 0)
    for at in range(bounds.size):
        entries[at] = 0.0
    if row[IS_SHARED] and pairs.is_shared_out:  # as `multipliers.carry_over` did for the others
        interaction.expand(
            interaction.binding,
            graph.blocks[me],
            pointer(pairs.expected, 0),
            path_at(graph, other, 0),
            pointer(graph.zeros, 0),
            entries,
            pointer(graph.terms, row[FIRST_TERM] * graph.ones.size),
        )
        for bound in range(interaction.bounds):
            for node in range(steps + 1):
                bounds[bound, node, ALLOWANCE] = 0.5 * bounds[bound, node, VALUE]
    return edge


@compiled_apart
def _want(problem: Problem, me: int, other: int) -> None:
    edge = _find(problem, me, other)
    edge = _lend(problem, me, other) if edge == NO_EDGE else edge
    if edge != NO_EDGE:
        problem.graph.edges[edge, IS_WANTED], problem.graph.edges[edge, PLACE] = True, other


@compiled
def _rank(problem: Problem, index: int, other: int, slack: float) -> None:
    """Insert the other among the block's nearest."""
    nearest, slacks = problem.graph.pairs.nearest[index], problem.graph.pairs.slacks[index]
    at = slacks.size - 1
    if slack < slacks[at]:
        while at > 0 and slack < slacks[at - 1]:
            nearest[at], slacks[at] = nearest[at - 1], slacks[at - 1]
            at -= 1
        nearest[at], slacks[at] = other, slack


@compiled_if_reached
def offer_pair(problem: Problem, index: int, found: int) -> None:
    """The search has found this block and that place within reach of each other."""
    graph, pairs = problem.graph, problem.graph.pairs
    me, other = min(index, found), max(index, found)
    has_copies = other >= problem.count and problem.kernels[problem.count - 1].is_copy
    for copied in range(1, problem.count if has_copies else 0):
        if pairs.agents[copied] == _agent_at(problem, other):
            return  # its copy stands for it
    if pairs.nearest.size == 0:
        _want(problem, me, other)
        return
    interaction, block = graph.interactions[_interaction(problem, me, other)], graph.blocks[me]
    mine, theirs = pointer(block.path, 0), path_at(graph, other, 0)
    if pairs.is_shared_out and _is_shared(problem, other):
        expected = pointer(pairs.expected, 0)
        slack = interaction.slack(interaction.binding, block, mine, expected, theirs, 0.5)
    else:
        slack = interaction.slack(interaction.binding, block, mine, mine, theirs, 0.0)
    if pairs.is_checking:
        pairs.overlooked += not slack >= 0.0 and _find(problem, me, other) == NO_EDGE
        return
    _rank(problem, me, other, slack)
    if other < problem.count:
        _rank(problem, other, me, slack)
    edge = _find(problem, me, other)
    if not slack >= 0.0 or (edge != NO_EDGE and largest_multiplier_of(graph, edge) > 0.0):
        _want(problem, me, other)


@compiled_if_reached
def connect_pairs(problem: Problem) -> None:
    """After the search: take back the edges that are not wanted, and evaluate the others."""
    graph, pairs, edges = problem.graph, problem.graph.pairs, problem.graph.edges
    for index in range(pairs.nearest.shape[0]):
        for rank in range(pairs.nearest.shape[1]):
            if pairs.slacks[index, rank] < math.inf:
                other, pairs.slacks[index, rank] = pairs.nearest[index, rank], math.inf
                _want(problem, min(index, other), max(index, other))
    for me in range(problem.count):
        edge, last = pairs.first_edges[me], NO_EDGE
        while edge != NO_EDGE:
            following, live = edges[edge, NEXT_EDGE], graph.live[graph.live_count]
            if edges[edge, IS_WANTED]:
                live[EDGE], live[MY_PLACE], live[THEIR_PLACE] = edge, me, edges[edge, PLACE]
                expand_edge(graph, graph.live_count)
                edges[edge, IS_WANTED], last, graph.live_count = False, edge, graph.live_count + 1
            else:
                if last == NO_EDGE:
                    pairs.first_edges[me] = following
                else:
                    edges[last, NEXT_EDGE] = following
                edges[edge, NEXT_EDGE], pairs.free_edge = pairs.free_edge, edge
            edge = following
