"""The structures of constraint tightening. `margins` has what is done with them."""

from collections.abc import Callable

import numpy as np

from solvers.blocks import ABSENT, Block, Measures
from solvers.graph import Graph
from solvers.native import Floats1, Floats2, Floats3, Ints1, Pointer, Struct

SMOOTH, KINKS, JUMPS = range(3)
"""What a variable does where the input changes."""

OWN, PAIR, SUM, COUPLING = range(4)
"""Whose constraints are probed. Those of a coupling are COUPLING + the interaction's number."""


class Spread(Struct):
    """How far some variables of one agent can be from its plan."""

    radii: Floats2  # of each, by the steps since the plan was made; the last holds from then on
    sags: Floats1  # the most by which each can leave the line between two nodes
    roughness: Ints1


class Member(Struct):
    own: Spread  # of its states, inputs and inputs' rates
    shared: Spread  # of its shared values and traits
    measures: Measures
    bound_values: Callable[[Block, Pointer, Pointer], None]
    """(point, out): each of its own exact constraints."""
    node_point: Callable[[Block, Pointer, int, Pointer], None]
    """(plan, node, out), of the plan that was last rolled out."""


class Tightening(Struct):
    """What was declared of all agents, and room to work in. The problems of a run share one."""

    members: list[Member]
    neighbour_ages: Floats1
    sag: float  # the share of a second difference by which a value may sag between nodes
    lead: float = 0.0  # steps by which all plans count as older
    is_repeated: bool = False  # within a sample, which leaves shared constraints as they are
    kind: int = OWN
    second: int = 0  # where the other agent's variables begin
    trail: Floats3  # by node: the variables of a constraint, with their spread
    point: Floats1
    values: Floats2  # of the constraints: at that point, and a little to either side
    parts: Floats3  # of their margins, by node and constraint


class Tightener(Struct):
    """One problem's part. Without tightening it is `LOOSE`, and nothing of it is compiled."""

    is_used: bool
    tightening: list[Tightening]
    agents: Ints1  # behind the blocks
    set_margins: Callable[[Tightening, Ints1, Graph, Floats1, Floats3, Ints1], None]
    """(tightening, agents, graph, plan, the bounds on sums, the neighbours)"""


LOOSE = Tightener(is_used=False, tightening=[], agents=np.zeros(0, np.int64), set_margins=ABSENT)
