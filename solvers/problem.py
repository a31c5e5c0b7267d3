"""An optimal control problem: one block per agent, and the fixed paths of neighbours.

One block gives an agent's own problem; all blocks give the centralized one.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from solvers import coupled
from solvers.blocks import ABSENT, Barrier, Block, Kernels, PartnerTerm
from solvers.bounds import new_bounds
from solvers.gmres import Krylov, make_krylov
from solvers.graph import Couplings, Graph, make_graph
from solvers.joint.making import joint_recursion
from solvers.joint.structures import BY_BLOCKS, JointRecursion
from solvers.kernels import CompiledModel, needs_multipliers
from solvers.native import Floats1, Floats2, Floats3, Ints1, Ints2, Struct
from solvers.tightening.structures import LOOSE, Tightener

BARRIER_FLOOR = 0.1
_MOST_PAIRS_PER_BLOCK = 250  # pages that are never touched cost no memory
_PROBES = 4


class Tuning(Struct):
    zeta: float  # the rate at which the continuation draws F to zero
    correctors: int  # the most Newton steps in one sample
    tolerance: float  # the Newton decrement, in √cost, above which they are taken
    relative_tolerance: float = 0.0  # if above 0, also a share of the scale; see `tolerance`
    floor: float = BARRIER_FLOOR
    curvature: float = 1.0  # the Hessian of the continuation: 1 exact, 0 Gauss-Newton
    preconditioned: bool = False
    reach: float = np.inf  # in the first shared value; agents farther apart are never coupled


class Workspace(Struct):
    """What a solve needs only while it runs. Problems of one shape share it, to stay in cache."""

    krylov: Krylov
    term: PartnerTerm
    residual: Floats1  # F
    direction: Floats1
    trial: Floats1
    spare: Floats2
    order: Ints1  # blocks by their first shared value
    total: Floats2  # the sum of all paths, and
    others: Floats2  # that sum without one block
    anchor: Floats2  # a lone block's path as its neighbours know it
    # Filled by the caller before each solve.
    neighbour_count: int = 0
    neighbour_paths: Floats3
    neighbour_weights: Floats1
    neighbour_agents: Ints1  # who they are, for the edges of the graph
    # Pairs (block, other) that may be coupled; `other` counts the blocks, then the neighbours.
    pair_count: int = 0
    pairs: Ints2
    pair_shifts: Floats2
    pair_least: Floats1  # the least C over the horizon
    sum_least: float = np.inf
    overflowed: bool = False


class Sweeps(Struct):
    """Those of `solvers.coupled`, which a run without couplings need not compile."""

    connect: Callable[[Graph, Ints1], None]
    roll_out: Callable[[Graph, Floats1, bool], float]
    linearise: Callable[[Graph, Floats1, Floats1], float]
    forward: Callable[[Graph, Floats1, float], None]
    backward: Callable[[Graph, Floats1, float, Floats1], None]


class Multipliers(Struct):
    """What `solvers.multipliers` keeps, beside the bounds of blocks and edges."""

    count: int = 0
    rows: Ints2  # of the constraints in force
    sums: Floats3
    shares_sums: bool
    noise: Floats2
    cost: float = 0.0  # without the constraints' terms: of the plan last reviewed,
    first_cost: float = 0.0  # and of that with which the sample began,
    calibrated_cost: float = 0.0  # and with which the last calibrated sample ended
    quick_samples: int = 0  # that may still do with that calibration
    guess: int = 0  # from which the last sample began, and
    last_steps: int = 0  # how many it took
    # The watch for a deadlock: the cost has been about this for so many seconds.
    watched_cost: float = 0.0
    blocked_for: float = 0.0
    patience: float = 0.0  # in horizons
    kept: Floats1  # a plan


class Problem(Struct):
    count: int
    blocks: list[Block]
    kernels: list[Kernels]
    offsets: Ints1  # where each block's inputs begin in a plan
    is_coupled: bool
    graph: Graph
    sweeps: Sweeps
    joint: JointRecursion
    multipliers: Multipliers
    tightener: Tightener
    barrier: Barrier
    tuning: Tuning
    space: Workspace
    plan: Floats1  # U
    rate: Floats1  # U̇
    cost: float = 0.0  # of the plan last evaluated, divided by the step
    coupling_cost: float = 0.0  # the part of it that couplings add
    least: float = np.inf  # its least C
    error: float = 0.0  # an estimate of its Newton decrement
    effort: float = 0.0  # Uᵀ F_U U
    tolerance: float = 0.0  # in force for this sample
    factorised: bool = False  # the blocks' factors belong to the present linearisation
    is_inverted: bool = False  # they leave out no coupling, so they invert F_U
    damping: float = 0.0  # what had to be added to the diagonal to get them
    # The outcome of the last solve.
    status: int = 0
    corrections: int = 0
    residual_norm: float = 0.0
    lagging: int = 0  # samples in a row that ended above the tolerance


def make_workspace(
    models: Sequence[CompiledModel],
    steps: int,
    iterations: int,
    neighbours: int,
    path_rows: int = 0,
) -> Workspace:
    """`path_rows` makes room for neighbours that share more than the first model."""
    count, unknowns = len(models), sum(model.plan_size(steps) for model in models)
    pairs = count * min(count // 2 + neighbours, max(_MOST_PAIRS_PER_BLOCK, neighbours // count))
    pairs *= models[0].kernels.has_pairs
    path_shape = max(models[0].path_shape, (path_rows, models[0].width))
    return Workspace(
        krylov=make_krylov(unknowns, iterations),
        term=PartnerTerm(shift=np.zeros(3)),
        residual=np.zeros(unknowns),
        direction=np.zeros(unknowns),
        trial=np.zeros(unknowns),
        spare=np.zeros((3, unknowns)),
        order=np.arange(count, dtype=np.int64),
        total=np.zeros(models[0].path_shape),
        others=np.zeros(models[0].path_shape),
        anchor=np.zeros(models[0].path_shape),
        neighbour_paths=np.zeros((neighbours, *path_shape)),
        neighbour_weights=np.ones(neighbours),
        neighbour_agents=np.full(neighbours, -1, np.int64),
        pairs=np.zeros((pairs, 2), np.int64),
        pair_shifts=np.zeros((pairs, 3)),
        pair_least=np.zeros(pairs),
    )


def make_problem(
    models: Sequence[CompiledModel],
    blocks: Sequence[Block],
    tuning: Tuning,
    space: Workspace,
    couplings: Couplings | None = None,
) -> Problem:
    """The blocks must share one `Barrier`, one horizon, and any pair and sum constraints."""
    sizes = [model.plan_size(block.steps) for model, block in zip(models, blocks, strict=True)]
    if sum(sizes) != space.residual.size or len(blocks) != space.order.size:
        raise ValueError("the workspace was made for a problem of another shape")
    offsets = np.cumsum([0, *sizes], dtype=np.int64)
    is_coupled = couplings is not None or any(model.is_driven for model in models)
    couplings = couplings or Couplings()
    if is_coupled or needs_multipliers(models):
        graph = make_graph(models, blocks, offsets, space.neighbour_paths, couplings)
        multipliers = _multipliers(models, graph, couplings.answering is not None)
    else:
        graph, multipliers = _unused(models[0])
    return Problem(
        count=len(blocks),
        blocks=list(blocks),
        kernels=[model.kernels for model in models],
        offsets=offsets,
        is_coupled=is_coupled,
        graph=graph,
        sweeps=_sweeps(is_coupled),
        joint=joint_recursion(models, graph) if needs_multipliers(models) else BY_BLOCKS,
        multipliers=multipliers,
        tightener=LOOSE,
        barrier=blocks[0].barrier,
        tuning=tuning,
        space=space,
        plan=np.zeros(sum(sizes)),
        rate=np.zeros(sum(sizes)),
    )


@functools.lru_cache(maxsize=32)
def _unused(model: CompiledModel) -> tuple[Graph, Multipliers]:
    """Stand-ins that all problems without couplings and exact constraints share."""
    graph = make_graph([model], [], np.zeros(1, np.int64), np.zeros((0, 0, 0)), Couplings())
    return graph, _multipliers([model], graph, False)


@functools.cache
def _sweeps(is_coupled: bool) -> Sweeps:
    names = Sweeps.native_type.fields
    return Sweeps(**{name: getattr(coupled, name) if is_coupled else ABSENT for name in names})


def _multipliers(models: Sequence[CompiledModel], graph: Graph, shares_sums: bool) -> Multipliers:
    sums = new_bounds(models[0].margins[2] * models[0].variant.exact, models[0].width)
    rows = sum(len(model.bound_kinds) for model in models) + len(graph.bounds) + len(sums)
    noise = _noise(int(graph.offsets[-1]) if rows else 0)
    table = np.zeros((rows, 3), np.int64)
    return Multipliers(
        rows=table,
        sums=sums,
        shares_sums=shares_sums,
        noise=noise,
        kept=np.zeros(graph.offsets[-1]),
    )


@functools.lru_cache(maxsize=8)
def _noise(unknowns: int) -> Floats2:
    """The squares for each unknown add up to one."""
    noise = np.random.default_rng(0).normal(size=(unknowns, _PROBES))
    return np.ascontiguousarray(noise.T / np.linalg.norm(noise, axis=1))
