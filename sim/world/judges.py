"""The referee's parts, built for a fleet."""

from collections.abc import Mapping, Sequence

import numpy as np

from sim.clock import NEVER, nanoseconds
from sim.results import logs
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.world.assessment import Assessment
from sim.world.contacts import BODY_ROWS, Contacts
from sim.world.disturbance import Disturbance
from sim.world.referee import GROWTH, GROWTHS
from sim.world.terms import REMEMBERED, Subject, Terms
from sim.world.truth import Truth, plant_keys, plant_of
from solvers.blocks import Block
from solvers.kernels import CompiledModel
from solvers.native import Floats2, Floats3, Ints1
from vehicles.catalogue import ROAD_VEHICLES
from vehicles.footprints import BODY_SIZE
from vehicles.plant import Plant

LONGEST_TICK = nanoseconds(0.02)  # bodies are placed for the network at least this often


class Constraints:
    """The names of all that the referee watches, each once, for the table of events."""

    def __init__(self, fleet: Fleet) -> None:
        self.names: list[str] = []
        self.codes: list[int] = []
        """For each label that the referee logs, the place of its name."""
        self._places: dict[object, int] = {}
        cars = {spec.model for spec in fleet.specs if spec.model_name in ROAD_VEHICLES}
        self.of_model = {model: self._add_model(model, model in cars) for model in fleet.models}
        texts = [[f"{t} > 0" for t in c.compiled.constraint_texts] for c in fleet.graph.couplings]
        entries = zip(fleet.graph.couplings, texts, strict=True)
        self.of_interaction = np.array([self._add(*entry) for entry in entries], np.int64)

    def _add_model(self, model: CompiledModel, is_bundled_car: bool) -> Ints1:
        own, pairs, sums = model.module.MARGIN_NAMES
        if is_bundled_car:  # its user has never seen the formula
            pairs = ["the keep-out region"] * len(pairs)
        groups = (own, own), (("pair", model.coupling), pairs), (("sum", model.coupling), sums)
        return np.array([self._add(*group) for group in groups], np.int64)

    def _add(self, key: object, names: Sequence[str]) -> int:
        """Returns the label of the first."""
        if key not in self._places:
            self._places[key] = len(self.codes)
            self.names += [name for name in dict.fromkeys(names) if name not in self.names]
            self.codes += map(self.names.index, names)
        return self._places[key]


def make_assessment(
    fleet: Fleet, plants: Sequence[Plant], tables: logs.Logs, constraints: Constraints, reach: float
) -> Assessment:
    barrier, count, subjects = fleet.barrier(), len(plants), []
    scratch: dict[CompiledModel, Block] = {}
    families = list(dict.fromkeys(model.coupling for model in fleet.models))
    values = max(1, *(len(model.shared) + len(model.traits) for model in fleet.models))
    for spec, plant in zip(fleet.specs, plants, strict=True):
        model, block = spec.model, plant.block
        if not _is_as_told(fleet, spec):
            parameters = spec.parameters.copy()
            block = fleet.block(spec, barrier, scratch.get(model), parameters=parameters)
            scratch.setdefault(model, block)
        subjects.append(
            Subject(
                track=plant.track,
                measures=model.measures,
                block=block,
                controlled=spec.is_controlled,
                has_own_rates=bool(plant.push.size) or _moves_otherwise(fleet, spec),
                family=families.index(model.coupling),
                labels=constraints.of_model[model],
                shared=np.zeros((REMEMBERED + 1, values)),
                shared_at=np.zeros(REMEMBERED),
                peaks=np.zeros(model.margins[0]),
            )
        )
    of_edges = max((interaction.constraints for interaction in fleet.graph.interactions), default=0)
    margins = max(1, of_edges, *(max(model.margins) for model in fleet.models))
    terms = Terms(
        subjects=subjects,
        order=np.zeros(count, np.int64),
        interactions=fleet.graph.interactions,
        barrier=barrier,
        state=np.zeros(2 * max(len(model.states) for model in fleet.models)),
        zeros=np.zeros(max(len(model.inputs) for model in fleet.models)),
        spare=np.zeros(2 * margins),
        sums=np.zeros((2, values)),
    )
    return Assessment(
        terms=terms,
        logs=tables,
        period=nanoseconds(fleet.period),
        has_pairs=any(model.margins[1] for model in fleet.models),
        reach=reach,
        keys=np.zeros(count),
        summed=np.zeros(0, np.int64),
        edges=np.zeros((0, 3), np.int64),
        edge_labels=constraints.of_interaction,
        edge_numbers=np.zeros(0, np.int64),
        edge_peaks=np.zeros((len(fleet.graph.edges), of_edges)),
        margins=np.zeros((3, 2 * margins)),
        lowest=np.zeros((margins, 3)),
    )


def _moves_otherwise(fleet: Fleet, spec: AgentSpec) -> bool:
    """Whether a car's plant has other equations than its model, or other values in them."""
    model = spec.model
    if not spec.on_road:
        return False
    if model.is_driven or plant_of(fleet, spec)[0] != spec.model_name:
        return True
    return any(name in model.path_names for name in plant_keys(spec).values())


def _is_as_told(fleet: Fleet, spec: AgentSpec) -> bool:
    """Whether its plant is its model, and always has the same parameters."""
    return plant_of(fleet, spec)[0] == spec.model_name and not plant_keys(spec)


def choose_terms(assessment: Assessment, fleet: Fleet, present: Ints1) -> None:
    """From now on, judge those of these agents."""
    terms, edges, summed = assessment.terms, fleet.graph.edges, {}
    terms.count, terms.order[: len(present)] = len(present), present
    for index in present.tolist() if any(model.margins[2] for model in fleet.models) else ():
        subject = terms.subjects[index]
        if subject.controlled and subject.measures.sums:
            summed[subject.family] = index
    assessment.summed = np.array(list(summed.values()), np.int64)
    if len(edges):
        has_terms = np.array([coupling.compiled.has_terms for coupling in fleet.graph.couplings])
        controlled = np.array([spec.is_controlled for spec in fleet.specs])
        acts = has_terms[edges[:, 0]] & controlled[edges[:, 1:]].any(axis=1)
        is_present = np.zeros(len(controlled), bool)
        is_present[present] = True
        acts &= is_present[edges[:, 1:]].all(axis=1)
        assessment.edges, assessment.edge_numbers = edges[acts], np.flatnonzero(acts)


def make_contacts(truths: Sequence[Truth]) -> Contacts:
    count = len(truths)
    controlled = np.array([bool(t.body) and t.spec.is_controlled for t in truths], np.int64)
    return Contacts(
        order=np.zeros(count, np.int64),
        keys=np.zeros(count),
        spheres=np.zeros((count, 4)),
        counted=controlled if controlled.any() else np.ones(count, np.int64),
        bodies=np.zeros((BODY_ROWS, BODY_SIZE)),
        normals=np.zeros((2, 3)),
    )


def make_disturbance(fleet: Fleet, truths: Sequence[Truth]) -> Disturbance:
    def by_state(given: Mapping[str, float]) -> Floats2:
        table = np.zeros((len(truths), max(len(t.model.states) for t in truths) if given else 0))
        for row, truth in zip(table, truths if given else (), strict=False):
            row[: len(truth.model.states)] = [given.get(name, 0.0) for name in truth.model.states]
        return table

    bounded, end = fleet.scenario.bounded_disturbance, nanoseconds(fleet.scenario.duration)
    deviations, is_pushed = by_state(fleet.scenario.disturbance), any(bounded.bound.values())
    return Disturbance(
        seed=fleet.scenario.seed,
        deviations=deviations,
        kicks=np.zeros_like(deviations),
        due=np.zeros(len(truths), np.int64),
        grid=np.array([tick_of(truth) for truth in truths], np.int64),
        last=np.array([min(truth.spec.leaves_at, end) for truth in truths], np.int64),
        bounds=by_state(bounded.bound) * (bounded.scale if is_pushed else 0.0),
        hold=nanoseconds(bounded.hold) if is_pushed else NEVER,
        at_corners=is_pushed and bounded.draw == "corners",
    )


def tick_of(truth: Truth) -> int:
    """How often an agent needs the world to move, beside at its samples."""
    return LONGEST_TICK if truth.body and truth.spec.sample_time > LONGEST_TICK else NEVER


def make_growth_marks(plants: Sequence[Plant]) -> Floats3:
    marks = np.zeros((len(plants), max(plant.state.size for plant in plants), GROWTHS + 1))
    for row, plant in zip(marks, plants, strict=True):
        row[: plant.state.size, 0] = plant.state
    marks[:, :, 0] = GROWTH * np.maximum(abs(marks[:, :, 0]), 1.0)
    return marks
