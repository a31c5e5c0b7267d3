"""Each vehicle's plant, and the system that moves it."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from sim.clock import SECOND, nanoseconds
from sim.errors import ScenarioError, warn
from sim.setup.fleet import Fleet
from sim.setup.scripts import script_of
from sim.world.judges import tick_of
from sim.world.outside import OutsideIntegrator, is_outside
from sim.world.truth import Era, Truth
from solvers.blocks import Block
from solvers.interactions import CompiledCoupling, Interaction
from solvers.kernels import CompiledModel
from vehicles.catalogue import PLANTS
from vehicles.outside import LONGEST_STEP
from vehicles.plant import NO_SCRIPT, NO_SLOPES, Plant
from vehicles.systems import Drives, Source, System, make_scratch, make_system
from vehicles.tracks import make_pieces, make_track

_STEPS_PER_SAMPLE = 4  # at least, where samples are long
_PIECES = 2**19  # of all tracks together; pages that are never touched cost no memory
_FEWEST_PIECES, _MOST_PIECES = 32, 8192


class Plants:
    def __init__(self, fleet: Fleet, truths: Sequence[Truth]) -> None:
        self._fleet, self._truths, self._barrier = fleet, truths, fleet.barrier()
        self._scratch: dict[CompiledModel, Block] = {}
        rows = min(max(_PIECES // len(truths), _FEWEST_PIECES), _MOST_PIECES)
        self._pieces = {
            model: make_pieces(rows, count, len(model.states), len(model.inputs))
            for model, count in Counter(truth.model for truth in truths).items()
        }
        self.each = [self._make_plant(truth) for truth in truths]
        self._blocks = [
            [(plant.block, truth.model)] for plant, truth in zip(self.each, truths, strict=True)
        ]
        self._interactions: list[Interaction] = []
        edges, self._sharing = self._connect(_driving_edges(fleet, truths))
        groups = _groups(fleet, edges)
        scratch = make_scratch(max(sum(self.each[i].state.size for i in group) for group in groups))
        systems: dict[int, System] = {}
        for group in groups:
            longest = min(_longest_step(truths[index]) for index in group)
            members, is_discrete = (
                [self.each[index] for index in group],
                _is_discrete(truths, group),
            )
            system = make_system(members, longest, scratch, is_discrete)
            systems |= dict.fromkeys(group, system)
        self.systems: list[System] = [systems[index] for index in range(len(truths))]
        own_edges = defaultdict(list)
        for edge in edges:
            own_edges[systems[edge[1]]].append(edge)
        for group in (group for group in groups if systems[group[0]] in own_edges):
            self._couple(group, own_edges[systems[group[0]]])
        periods = {truth.spec.sample_time for truth in truths} | set(map(tick_of, truths))
        end = nanoseconds(fleet.scenario.duration)
        self._outside = {
            index: OutsideIntegrator(truth, self.systems[index], periods, end)
            for index, truth in enumerate(truths)
            if is_outside(truth.kind)
        }
        for index, truth in enumerate(truths):
            if truth.spec.schedules:
                self.begin_era(index, truth.eras[0])

    def enter(self, index: int, now: int) -> None:
        plant = self.each[index]
        plant.present, plant.track.origin, self.systems[index].time = True, now, now
        if index in self._outside:
            self._outside[index].start(now)

    def leave(self, index: int) -> None:
        self.each[index].present = False
        if index in self._outside:
            self._outside[index].stop()

    def close(self) -> None:
        for integrator in self._outside.values():
            integrator.stop()

    def begin_era(self, index: int, era: Era) -> None:
        for block, model in self._blocks[index] if index not in self._outside else ():
            block.parameters[:] = [era.values[name] for name in model.parameters]
            followed = era.schedules if self._truths[index].spec.is_controlled else {}
            block.schedules = model.schedule_table(followed)

    def failure(self, index: int, now: int) -> BaseException | None:
        """What stopped a plant, if anything has."""
        system = self.systems[index]
        if system.failed < 0 or system.plants[system.failed] is not self.each[index]:
            return None
        if index in self._outside and (error := self._outside[index].error):
            return error
        return ArithmeticError(
            f"the state of agent {index + 1} stopped being finite by {now / SECOND:g} s: its "
            "model diverges, or is undefined there"
        )

    def _connect(self, edges: list[list[int]]) -> tuple[list[list[int]], dict[int, CompiledModel]]:
        """The edges as they join the plants, and what gives each end's shared values."""
        graph, truths, read = self._fleet.graph, self._truths, defaultdict[int, set[str]](set)
        forms: dict[tuple[int, bool], CompiledCoupling] = {}
        for kind, me, other in edges:
            if (key := (kind, truths[me].model.is_discrete)) not in forms:
                period = truths[me].spec.sample_time / SECOND
                forms[key] = graph.couplings[kind].with_period(period if key[1] else 0.0)
            names, mine = forms[key].mine + forms[key].theirs, len(forms[key].mine)
            for place in range(len(names)):
                read[me if place < mine else other].add(names[place])
        sharing = {
            i: _sharing(truths[i], read[i]) for i in sorted({i for e in edges for i in e[1:]})
        }
        numbers: dict[tuple[object, ...], int] = {}
        joined = []
        for kind, me, other in edges:
            form, coupling = forms[kind, truths[me].model.is_discrete], graph.couplings[kind]
            if (ends := (kind, form, sharing[me], sharing[other])) not in numbers:
                numbers[ends] = len(self._interactions)
                with coupling.blamed(me, other):
                    given = coupling.parameters, coupling.schedules
                    self._interactions.append(form.between(sharing[me], sharing[other], *given))
            joined.append([numbers[ends], me, other])
        return joined, sharing

    def _couple(self, group: list[int], edges: list[list[int]]) -> None:
        system = self.systems[group[0]]
        offsets = dict(zip(group, system.offsets.tolist(), strict=False))
        ends = dict.fromkeys(index for _, *pair in edges for index in pair)
        places = {index: place for place, index in enumerate(ends)}
        system.drives = Drives(
            source_count=len(ends),
            sources=[self._make_source(index, offsets.get(index, -1)) for index in ends],
            interactions=self._interactions,
            edges=np.array(
                [(kind, places[me], places[other]) for kind, me, other in edges], np.int64
            ),
        )

    def _make_source(self, index: int, offset: int) -> Source:
        plant, truth = self.each[index], self._truths[index]
        block, model = plant.block, self._sharing[index]
        if model is not truth.model:
            block = self._make_block(truth, model)
            self._blocks[index].append((block, model))
        return Source(
            plant=plant,
            offset=offset,
            measures=model.measures,
            block=block,
            values=np.zeros(model.measures.values),
            scripted=np.zeros(plant.state.size + plant.held.size if offset < 0 else 0),
        )

    def _make_block(self, truth: Truth, model: CompiledModel) -> Block:
        parameters = np.array([truth.eras[0].values[name] for name in model.parameters], float)
        scratch = self._scratch.get(model)
        block = self._fleet.block(truth.spec, self._barrier, scratch, model, parameters)
        if model.is_discrete:
            block.step = truth.spec.sample_time / SECOND
        self._scratch.setdefault(model, block)
        return block

    def _make_plant(self, truth: Truth) -> Plant:
        fleet, spec, states = self._fleet, truth.spec, truth.model.states
        # Until an outside plant has moved, the controller's model estimates its speed.
        model = spec.model if is_outside(truth.kind) else truth.model
        block = self._make_block(truth, model)
        start = spec.start | spec.settings.plant_state
        disturbed = [name for name in states if fleet.scenario.disturbance.get(name)]
        pushed = [name for name in states if fleet.scenario.bounded_disturbance.bound.get(name)]
        if (disturbed or pushed) and is_outside(truth.kind):
            raise ScenarioError(
                f"{'' if disturbed else 'bounded_'}disturbance: the plant of agent "
                f"{spec.index + 1} moves by its own means, so nothing can be added to its "
                f"{(disturbed or pushed)[0]}"
            )
        is_disturbed = bool(disturbed) and spec.is_controlled
        return Plant(
            dynamics=model.dynamics,
            block=block,
            state=np.array([start.get(name, 0.0) for name in states], float),
            held=block.applied,
            changes=np.zeros(len(model.inputs)),
            push=np.zeros(len(states) if pushed and spec.is_controlled else 0),
            sample_time=spec.sample_time,
            track=make_track(
                len(states), len(model.inputs), self._pieces[truth.model].pop(), is_disturbed
            ),
            script=NO_SCRIPT if spec.is_controlled else script_of(spec.settings),
            slopes=NO_SLOPES,
        )


def _driving_edges(fleet: Fleet, truths: Sequence[Truth]) -> list[list[int]]:
    """Those of the couplings that add to a plant's dynamics. Nothing moves a scripted vehicle."""
    drives, edges = [interaction.drives for interaction in fleet.graph.interactions], []
    for kind, me, other in fleet.graph.edges.tolist():
        if drives[kind] and truths[me].spec.is_controlled:
            for index in (index for index in (me, other) if is_outside(truths[index].kind)):
                raise ScenarioError(
                    f"{fleet.graph.couplings[kind].key}: its dynamics join agents {me + 1} and "
                    f"{other + 1}, but the plant of agent {index + 1} moves by its own means"
                )
            edges.append([kind, me, other])
    return edges


def _sharing(truth: Truth, read: set[str]) -> CompiledModel:
    """The plant, if it states all the shared values that couplings read, and else the model."""
    plant, model = truth.model, truth.spec.model
    stated = {*plant.shared, *plant.traits}
    if read <= stated:
        return plant
    if read & stated:
        warn(
            f"agent {truth.spec.index + 1}: its plant's `shared` lacks `{min(read - stated)}`, so "
            "the couplings use the model's values for all"
        )
    return model


def _is_discrete(truths: Sequence[Truth], group: list[int]) -> bool:
    kinds = {truths[index].model.is_discrete: index + 1 for index in group}
    periods = {truths[index].spec.sample_time for index in group}
    if True in kinds and (False in kinds or len(periods) > 1):
        raise ScenarioError(
            f"the plant of agent {kinds[True]} is in discrete time, so all that couplings join to "
            "it must be too, with the same sample time"
        )
    return True in kinds


def _groups(fleet: Fleet, edges: list[list[int]]) -> list[list[int]]:
    """The agents that must be integrated together, each group in the order of rank."""
    labels: Sequence[int] = range(len(fleet.specs))
    if joined := [pair for _, *pair in edges if fleet.specs[pair[1]].is_controlled]:
        from scipy.sparse import coo_array, csgraph

        links = coo_array((np.ones(len(joined)), np.transpose(joined)), (len(labels),) * 2)
        labels = csgraph.connected_components(links, directed=False)[1].tolist()
    groups = defaultdict(list)
    for spec in fleet.ranked:
        groups[labels[spec.index]].append(spec.index)
    return list(groups.values())


def _longest_step(truth: Truth) -> float:
    """Our own steps are checked, so long samples allow long ones."""
    usual = LONGEST_STEP
    if not is_outside(truth.kind):
        usual = max(usual, truth.spec.sample_time / SECOND / _STEPS_PER_SAMPLE)
    if "integration_step" not in truth.model.parameters:
        return usual
    truth.spec.parameter("integration_step")
    given = truth.eras[0].values["integration_step"]
    is_bundled = truth.name in PLANTS and given == truth.model.parameters["integration_step"]
    return max(given, usual) if is_bundled else given
