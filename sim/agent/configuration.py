"""What is declared to everyone before the run, and never changes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.blocks import Barrier, Block, Kernels, Measures
from solvers.graph import Couplings, PairKinds, pair_kinds
from solvers.interactions import Interaction
from solvers.kernels import CompiledModel
from solvers.native import Floats1, Floats2, Ints1, Ints2, Struct
from solvers.pairs import has_overlooked_pairs
from solvers.problem import Problem, Tuning, Workspace, make_problem, make_workspace
from solvers.tightening.margins import tightener_for
from solvers.tightening.structures import Tightening


class Protocol(Struct):
    """How messages are written and read. Times are in nanoseconds."""

    bits: int
    extrapolates: bool  # the paper's rule: an old plan is carried on by its derivative
    interval: int
    drift: float  # 0: send whatever the drift
    heartbeat: int
    horizon: int
    range: float  # beyond this no message gets through


class KnownModel(Struct):
    """A model, with room to read a message of an agent that has it."""

    kernels: Kernels
    measures: Measures
    path_parameters: Ints1  # 1 for each parameter that shapes the path of a given plan
    scheduled: Ints1  # the parameters that may be given over time
    position_rows: Ints1  # along each axis of space, the shared value and
    position_states: Ints1  # the state that give the position, or −1
    block: Block
    plan: Floats1
    rate: Floats1


class Configuration(Struct):
    """Arrays have an entry for each agent."""

    protocol: Protocol
    models: list[KnownModel]
    parameters: Floats2  # at the start
    sample_times: Floats1  # seconds
    ranks: Ints1  # sums run in this order; a last entry is the station's
    controlled: Ints1
    spare_path: Floats2


@dataclass(frozen=True)
class Design:
    """The controller that all agents have, and the means to state its problem for any of them."""

    config: Configuration
    models: Sequence[CompiledModel]  # of each agent
    steps: int
    horizon: float
    iterations: int
    barrier: Barrier
    profile: Floats1
    interactions: Sequence[Interaction]
    edges: Ints2  # rows of (interaction, me, other)
    neighbour_agents: Ints1  # where `gather` notes them
    tightening: Tightening | None = None

    def block(
        self, index: int, scratch: Block | None = None, model: CompiledModel | None = None
    ) -> Block:
        """For the agent's own model, unless another with its parameters is given."""
        model = model or self.models[index]
        return model.block(
            steps=self.steps,
            horizon=self.horizon,
            sample_time=float(self.config.sample_times[index]),
            barrier=self.barrier,
            state=[0.0] * len(model.states),
            applied=[0.0] * len(model.inputs),
            parameters=self.config.parameters[index, : len(model.parameters)].copy(),
            profile=self.profile,
            scratch=scratch,
        )

    def workspace(self, members: Sequence[int]) -> Workspace:
        models = [self.models[index] for index in members]
        rows = self.config.spare_path.shape[0]
        space = make_workspace(models, self.steps, self.iterations, len(self.models), rows)
        space.neighbour_agents = self.neighbour_agents
        return space

    def problem(
        self,
        blocks: dict[int, Block],
        tuning: Tuning,
        space: Workspace | None = None,
        answering: Ints1 | None = None,
    ) -> Problem:
        """The joint problem of these agents, with room for all others as neighbours."""
        models = [self.models[index] for index in blocks]
        space = space or self.workspace(list(blocks))
        couplings = self.couplings(list(blocks), answering)
        problem = make_problem(models, list(blocks.values()), tuning, space, couplings)
        if problem.graph.pairs.nearest.size:
            has_overlooked_pairs.load()  # now, since a solve is timed
        return self.tightened(problem, list(blocks))

    def tightened(
        self, problem: Problem, agents: Sequence[int], ages: Floats1 | None = None
    ) -> Problem:
        """With the margins of the agents behind its blocks, if the run has any.

        A problem that keeps its neighbours' paths while other agents `gather` needs its own `ages`.
        """
        if tightening := self.tightening:
            if ages is not None:
                shared = {name: getattr(tightening, name) for name in Tightening.native_type.fields}
                shared["neighbour_ages"] = ages
                tightening = Tightening(**shared)
            problem.tightener = tightener_for(tightening, np.array(agents, np.int64))
        return problem

    def couplings(self, members: Sequence[int], answering: Ints1 | None) -> Couplings | None:
        """The declared edges that concern these agents, and the exact pair constraints."""
        if not (self.interactions or self.models[0].variant.exact):
            return None
        edges = self.edges[np.unique(np.concatenate([self._edges_of[index] for index in members]))]
        return Couplings(members, self.interactions, edges, answering, pairs=self._pairs)

    def edges_of(self, index: int) -> Ints2:
        return self.edges[self._edges_of[index]]

    @functools.cached_property
    def _edges_of(self) -> list[Ints1]:
        ends = self.edges[:, 1:].ravel()
        counts = np.bincount(ends, minlength=len(self.models))
        return np.split(np.argsort(ends, kind="stable") // 2, np.cumsum(counts)[:-1])

    @functools.cached_property
    def _pairs(self) -> PairKinds | None:
        return pair_kinds(self.models)
