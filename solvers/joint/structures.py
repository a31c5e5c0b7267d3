"""What the joint recursion keeps. A group's variables are its states, and then its inputs."""

from collections.abc import Callable

from solvers.blocks import ABSENT, Block
from solvers.graph import Graph
from solvers.native import Floats1, Ints1, Ints2, Pointer, Struct

MOST_VARIABLES = 128  # of a group at one node; its work grows with their cube
NONE = -1

ROOT, NEXT_MEMBER, FIRST_STATE, FIRST_INPUT, FIRST_ENTRY = range(5)
"""The columns of a block: its group, which is named after its first block, and its places there."""
STATES, INPUTS, FIRST_EDGE, FIRST_TRANSITION, TRANSITIONS, FIRST_FACTOR, FIRST_PIVOT = range(5, 12)
"""Those that only a group's first block has."""
COLUMNS = 12


class StageMatrices(Struct):
    """The entries of a model's matrices that are not zero, by its own states and inputs."""

    states: int
    variables: int  # more than `MOST_VARIABLES` for a model that is too large to be joined
    entries: Ints2  # (row, column): of the transition, the Hessian's upper triangle, the output
    first_hessian: int
    first_outputs: Ints1  # for each shared value, and then the end
    write: Callable[[Block, Pointer], None]
    """(out): each entry at every node, after a linearisation."""


class Groups(Struct):
    is_whole: bool  # it is so small that every coupling joins its blocks
    matrices: list[StageMatrices]
    table: Ints2
    strength: Floats1  # of each live edge, and
    next_edge: Ints1  # the next one within its group
    unknowns: Ints1  # by group, node and input: its place in a plan, and
    pivots: Floats1  # the reciprocal of its pivot
    # Sparse matrices, as (row, column) and the values at every node. Only A outlasts its group.
    own_values: Floats1
    slots: Ints1  # of each (row, column) of the matrix that is being put together
    count: int = 0
    transitions: Ints2
    transition_values: Floats1
    hessians: Ints2
    hessian_values: Floats1
    factors: Floats1
    room: Floats1


class JointRecursion(Struct):
    """Reached through pointers, so that only a run which uses it compiles it."""

    is_used: bool
    groups: list[Groups]
    factorise: Callable[[Groups, Graph, float], int]
    """(damping): the edges that are left between the groups, or −1 if one is not convex."""
    solve: Callable[[Groups, Graph, Floats1, bool], None]
    """(vector, is noise): in place, as the kernels `precondition` and `scatter`."""


BY_BLOCKS = JointRecursion(is_used=False, groups=[], factorise=ABSENT, solve=ABSENT)
