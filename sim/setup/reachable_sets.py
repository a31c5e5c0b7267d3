"""For each agent, how far the stated disturbance can take it from its plan."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sim.clock import SECOND
from sim.errors import ScenarioError
from solvers.bounds import EQUALITY
from solvers.native import Floats1, Floats2
from solvers.tightening import probes
from solvers.tightening.reachable import Deviation, Loop, Needs, best_gain
from solvers.tightening.structures import JUMPS, KINKS, SMOOTH, Member, Spread, Tightening

if TYPE_CHECKING:
    from sim.setup.fleet import Fleet
    from sim.setup.specification import AgentSpec

_NO_LIMIT = 1e8  # a range so wide stands for none
_RESERVE = 0.2  # of a radius, at the end of the horizon
_SAG_RESERVE = 5.0  # times that share of a sag
_LASTING = 4  # horizons
_Packed = tuple[tuple[int, ...], bytes]


class ReachableSets:
    """Of a whole fleet. It follows from what is declared, so every agent may know it."""

    def __init__(self, fleet: "Fleet") -> None:
        controller = fleet.scenario.controller
        self.is_tube = controller.tightening == "tube"
        self.step = controller.horizon / controller.steps
        periods = {spec.sample_time / SECOND for spec in fleet.specs}
        # Nodes that stay at the same times from one plan to the next keep a value from sagging far.
        self.sag = (
            1 / 8 if all(math.isclose(p, self.step, rel_tol=1e-6) for p in periods) else 1 / 2
        )
        self.are_coupled = len(fleet.specs) > 1 and any(fleet.models[0].margins[1:])
        self.are_coupled |= any(interaction.bounds for interaction in fleet.graph.interactions)
        self.each = [AgentSpread(fleet, spec, self) for spec in fleet.specs]
        counts = [count for m in fleet.models for count in (len(m.bound_kinds), *m.margins[1:])]
        self._rows = max(counts + [interaction.bounds for interaction in fleet.graph.interactions])
        self._width = fleet.models[0].width

    def rows(self) -> Iterator[tuple[int, str, float, float, float]]:
        """Of the table `margins`."""
        for number, spread in enumerate(self.each, 1):
            own = spread.member.own
            for name, radii, sag in zip(spread.names, own.radii, own.sags, strict=True):
                for node, radius in enumerate(radii):
                    if sag or radii.any():
                        yield number, name, node * self.step, radius, sag

    def shared_by_a_run(self, neighbour_ages: Floats1) -> Tightening:
        members = [spread.member for spread in self.each]
        variables = max(max(m.own.sags.size, 2 * m.shared.sags.size) for m in members)
        return Tightening(
            members=members,
            neighbour_ages=neighbour_ages,
            sag=self.sag,
            trail=np.zeros((self._width, 4, variables)),
            point=np.zeros(variables + 1),
            values=np.zeros((3, 2 * self._rows + 1)),
            parts=np.zeros((self._width, self._rows, 7)),
        )


class AgentSpread:
    """From the model's slopes at the start. Its variables are (states, inputs, their rates)."""

    def __init__(self, fleet: "Fleet", spec: "AgentSpec", reachable_sets: ReachableSets) -> None:
        model, scenario = spec.model, fleet.scenario
        self.names = [*model.states, *model.inputs, *(f"rate of {name}" for name in model.inputs)]
        states, inputs = len(model.states), len(model.inputs)
        self.block = block = fleet.block(spec, fleet.barrier(), None, None, spec.first_parameters())
        block.time = spec.enters_at / SECOND
        self.member = member = Member(
            own=_no_spread(len(self.names)),
            shared=_no_spread(len(model.on_inputs)),
            measures=model.measures,
            bound_values=model.module.bound_values,
            node_point=model.module.node_point,
        )
        start = np.concatenate([block.state, block.applied, 0 * block.applied])
        rows = states, len(model.on_inputs), len(model.bound_kinds)
        self.flow, self.outputs, self.bounds = (
            probes.of_model(kind, model.dynamics, member, block, start, count)
            for kind, count in zip((probes.FLOW, probes.OUTPUTS, probes.BOUNDS), rows, strict=True)
        )
        uses, shares = self.flow.uses(), self.outputs.uses()
        member.own.roughness[:states] = KINKS * uses[:, states:].any(axis=1)
        member.own.roughness[states:] = JUMPS
        member.shared.roughness[:] = (shares * member.own.roughness).max(axis=1, initial=SMOOTH)
        self.is_inequality = np.array(model.bound_kinds) != EQUALITY
        self.a, self.b, _ = np.split(self.flow.slopes(), [states, states + inputs], axis=1)
        self.gain, self._lasting = np.zeros((inputs, states)), 0 * start
        if not spec.is_controlled:
            return
        bound = np.array([scenario.bounded_disturbance.bound.get(n, 0.0) for n in model.states])
        outputs = np.vstack([np.eye(len(start)), self.outputs.slopes()])
        needs = Needs(self._limited(), self._watched(reachable_sets))
        period = spec.sample_time / SECOND if reachable_sets.is_tube else reachable_sets.step
        periods = math.ceil(scenario.duration / period) if reachable_sets.is_tube else block.steps
        arrays = tuple(map(_pack, (self.a, self.b, bound, outputs, *needs)))
        self.gain, radii, lasting = _design(
            arrays, period, periods, scenario.controller.horizon, reachable_sets.is_tube
        )
        self._lasting = lasting[: len(start)]
        sags = (
            reachable_sets.sag
            * reachable_sets.step**2
            * self._sharpest(spec, bound, outputs[:, :states])
        )
        # Margins that grow strictly leave the last plan some room, and not only just enough.
        reserve = np.linspace(0, _RESERVE, block.steps + 1)
        radii = radii * (1 + reserve) + sags[:, None] * reserve * _SAG_RESERVE
        for spread, part in (
            (member.own, np.s_[: len(start)]),
            (member.shared, np.s_[len(start) :]),
        ):
            spread.radii, spread.sags = radii[part].copy(), sags[part].copy()

    def _limited(self) -> Floats2:
        """Two constraints that face each other leave a range."""
        slopes, values = self.bounds.slopes(), self.bounds.at(self.bounds.start)
        rows = [
            slopes[i] / (width / 2)
            for i, j in itertools.combinations(np.flatnonzero(self.is_inequality), 2)
            if (width := values[i] + values[j]) > 0
            and np.allclose(slopes[i], -slopes[j], rtol=1e-6, atol=0)
        ]
        return np.reshape(rows, (len(rows), len(self.names)))

    def _watched(self, reachable_sets: ReachableSets) -> Floats1:
        """In a tube nothing else answers the disturbance, so there all states count."""
        if reachable_sets.is_tube:
            return np.ones(len(self.a))
        used = self.bounds.uses().any(axis=0) | (
            self.outputs.uses().any(axis=0) & reachable_sets.are_coupled
        )
        return np.asarray(used, float)[: len(self.a)]

    def _sharpest(self, spec: "AgentSpec", bound: Floats1, outputs: Floats2) -> Floats1:
        """The largest second derivative of each output that the limited inputs can give it."""
        middle, half = self.flow.start.copy(), np.zeros(self.b.shape[1])
        for name, low, high in spec.model.module.limit_ranges(self.block.parameters):
            if name in spec.model.inputs and high - low < _NO_LIMIT:
                middle[place := self.names.index(name)] = (low + high) / 2
                half[place - len(self.a)] = (high - low) / 2
        steady = np.nan_to_num(abs(outputs @ self.a @ self.flow.at(middle)))
        system = Deviation(self.a, self.b, bound)
        return steady + system.sharpest(outputs, half, self.block.step, self.block.steps)

    def refuse_empty_ranges(self, spec: "AgentSpec") -> None:
        own = self.member.own
        widest = np.maximum(own.radii[:, -1], self._lasting) + own.sags
        for row in self._limited():
            if (share := abs(row) @ widest) >= 1:
                names = " and ".join(itertools.compress(self.names, row))
                raise ScenarioError(
                    f"agent {spec.index + 1}: no plan is left, since the margins for "
                    f"bounded_disturbance.bound take {share:.3g} times the range of {names}"
                )


def _no_spread(count: int) -> Spread:
    radii, roughness = np.zeros((count, 1)), np.zeros(count, np.int64)
    return Spread(radii=radii, sags=np.zeros(count), roughness=roughness)


def _pack(array: np.ndarray) -> _Packed:
    """To ten digits, so that agents which differ by rounding share a design."""
    mantissas, exponents = np.frexp(array)
    return array.shape, np.ldexp(mantissas.round(10), exponents).tobytes()


@functools.lru_cache(maxsize=256)
def _design(
    arrays: tuple[_Packed, ...], period: float, periods: int, horizon: float, is_tube: bool
) -> tuple[Floats2, Floats2, Floats1]:
    """The feedback, and each output's radius: by the age of a plan, and under a lasting push."""
    a, b, bound, outputs, *needs = (np.frombuffer(data).reshape(shape) for shape, data in arrays)
    with np.errstate(all="ignore"):
        loop, lasting = Loop(Deviation(a, b, bound), period), periods * (1 if is_tube else _LASTING)
        gain = np.ascontiguousarray(best_gain(loop, Needs(*needs), horizon, lasting, is_tube))
        if is_tube:
            radii = loop.tube(gain, outputs, periods)
            return gain, radii[:, None], radii
        radii = loop.growing(gain, outputs, lasting)
        return gain, radii[:, : periods + 1], radii[:, -1]
