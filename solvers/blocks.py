"""The structures through which the solver and a model's generated kernels meet."""

from collections.abc import Callable
from typing import Any

from solvers.native import Floats1, Floats2, Floats3, Ints1, Pointer, Struct, compiled

ALL_NODES = 2**31


class _Absent:
    def address(self, _signature: Any) -> int:
        return 0


ABSENT: Any = _Absent()
"""For a field of a kernel that is never called."""


class Barrier(Struct):
    """The relaxed constraint C − z² = 0 with z and λ eliminated: the cost `weight / C`."""

    weight: float
    ceiling: float  # Eq. 15: at or above this C, a constraint is not enforced
    floor: float  # below this C the cost goes on as a parabola, so it always pushes outward
    curvature: float = 1.0  # 1: the exact Hessian; 0: Gauss-Newton, which is never indefinite
    convexification: float = (
        0.0  # with exact constraints: adds this many times the inputs' own curvature
    )
    smoothing: float = 0.0  # μ, which rounds off the corners of their terms
    enforced: float = 1.0  # 0 leaves the exact constraints out, to measure the cost alone


class Block(Struct):
    """One agent's part of a problem. Arrays of nodes have one row per quantity."""

    steps: int
    step: float
    sample_time: float  # the time since `previous` was applied
    time: float = 0.0  # in seconds, of the first node and of any kernel for one instant
    barrier: Barrier
    first: int = 0  # the nodes that a sweep covers, where couplings drive the states:
    last: int = ALL_NODES  # from `first` up to, but not including, `last`
    parameters: Floats1
    schedules: Floats1  # see `solvers.schedules`
    profile: Floats1  # origin, spacing and values of the table behind `v.profile`
    state: Floats1
    state_rate: Floats1  # ẋ, then the rate of each input whose change is limited
    previous: Floats1  # the input in force before this sample
    applied: Floats1  # the input in force after it
    path: Floats2  # shared values, then traits, then the variation of each shared value
    work: Floats2  # laid out by the generator
    stages: Floats2  # room for Runge-Kutta
    bounds: Floats3  # its exact constraints; see `solvers.bounds`
    drive: Floats1  # what couplings add to ẋ now
    costate: Floats2  # of the last linearisation, where couplings drive the states


class PartnerTerm(Struct):
    """How one coupling enters a block, and what it costs there."""

    weight: float = 1.0  # may differ on the two sides of a pair: right of way
    hessian_scale: float = 1.0  # shortens steps that many take at once
    shift: Floats1  # added to this agent's position, to break a tie
    bounds: int = 0  # the address of its exact constraints
    cost: float = 0.0


class Binding(Struct):
    """What a coupling's kernels need to know of the two models."""

    parameters: Floats1
    schedules: Floats1
    rows: Ints1  # in me's path and then the other's, of each value that it reads
    states: Ints1  # of me, that it drives
    lasting: Ints1  # 1 for each constraint that needs no input, and so holds at the last node too


class Dynamics(Struct):
    """All that a plant needs of a model."""

    states: int
    flow: Callable[[Block, Pointer, Pointer, Pointer], None]
    """(state, input, out): the time derivative of the state. Of a map, its change over h."""
    leaps: bool  # it is a map, or has a method of its own, which is to be used for any motion:
    leap: Callable[[Block, Pointer, Pointer, float], None]
    """(state, input, seconds): move the state on, with the block's `drive`."""


class Measures(Struct):
    """What a motion shares, costs and breaks at one instant. See `codegen.measures`."""

    values: int  # shared values and traits
    own: int  # how many margins each kernel writes
    pairs: int
    sums: int
    outputs: Callable[[Block, Pointer, Pointer, Pointer], None]
    """(state, input, out): the shared values, then the traits."""
    assess: Callable[[Block, Pointer, Pointer, Pointer, bool, Pointer], float]
    """(state, input, its rate, whether the state's true rates follow it, out): the own margins.
    Returns the running cost."""
    pair_margins: Callable[[Block, Pointer, Pointer, Pointer], None]
    """(own outputs, the other's, out)"""
    sum_margins: Callable[[Block, Pointer, Pointer, Pointer], None]
    """(own outputs, the sum of the others', out)"""


class Kernels(Struct):
    """A model's generated code. A plan is a pointer to `steps` rows of inputs."""

    dynamics: Dynamics
    states: int
    inputs: int
    shared: int
    traits: int
    continued: Ints1  # what each shared value does past a plan's end; see `solvers.model`
    has_shared_limits: bool
    has_pairs: bool  # with barriers; exact pair constraints are edges of the problem's graph
    has_sums: bool
    is_copy: bool = False  # see `solvers.admm.copies`
    is_driven: bool = False
    is_discrete: bool
    state_row: int
    responds: bool  # it has the rows `response` of `solvers.rows`
    scatters: bool
    bound_kinds: Ints1

    shared_limits: Callable[[Pointer, int, bool], float]
    """(parameters, shared value, high): the bound that its limits put on that value."""
    rest: Callable[[Block, Pointer, Pointer], None]
    """(state, out): the resting input."""
    apply: Callable[[Block, Pointer], None]
    """(plan): set `applied` to the first input within its limits, and `state_rate` to match."""
    predict: Callable[[Block, Pointer, Pointer, Pointer, float, Pointer], None]
    """(state, plan, rate, age, out): the path of the plan U + age·U̇, with its derivative."""
    rollout: Callable[[Block, Pointer, bool], float]
    """(plan, refresh traits): fill `path`, forget the couplings, and return the own cost."""
    couple_pair: Callable[[Block, Pointer, PartnerTerm], float]
    """(the other's path, term): add the barrier and its derivatives; return the least C."""
    couple_sum: Callable[[Block, Pointer, PartnerTerm], float]
    linearise: Callable[[Block, Pointer, Pointer], float]
    """(plan, out): F and the stage derivatives. Returns Σ F² / diag(∂F/∂u)."""
    forward: Callable[[Block, Pointer, float], None]
    """(direction, moving): the first half of a product, as far as the variation of `path`."""
    cross_pair: Callable[[Block, Pointer, PartnerTerm], None]
    """(the other's path, term): add the effect of the other's variation."""
    cross_sum: Callable[[Block, Pointer, PartnerTerm], None]
    backward: Callable[[Block, Pointer, float, Pointer], None]
    """(direction, moving, out): F_U·direction + moving·(F_x ẋ + F_p ṗ)."""
    factorise: Callable[[Block, float], bool]
    """(damping): the Riccati recursion. False if F_U + damping is not positive definite."""
    precondition: Callable[[Block, Pointer, Pointer], None]
    """(vector, out): solve with the block's factors."""
    scatter: Callable[[Block, Pointer], None]
    """(vector): turn white noise into a change of plan whose covariance is about F_U⁻¹."""


@compiled
def stay_apart(mine: Pointer, theirs: Pointer, last: int, reach: float) -> bool:
    """Whether two paths begin and end out of reach, on one side, in their first shared value."""
    now, then = theirs[0] - mine[0], theirs[last] - mine[last]
    return min(now, then) > reach or max(now, then) < -reach
