"""What a scenario's plants must satisfy."""

from sim.clock import nanoseconds
from sim.errors import ScenarioError, warn
from sim.scenario.reads import checking
from sim.setup.fleet import Fleet
from sim.setup.models import check_names, check_values
from sim.setup.roads import check_offset
from sim.setup.specification import SIZES, AgentSpec
from sim.setup.warnings import listed_keys
from sim.world.outside import is_outside
from sim.world.truth import plant_keys, plant_of
from solvers.kernels import CompiledModel
from vehicles.outside import SHORTEST_STEP


def check_plants(fleet: Fleet) -> None:
    for spec in fleet.specs:
        _check_controllers_values(fleet, spec)
    states: set[str] = set()
    for spec in fleet.specs:
        name, found = plant_of(fleet, spec)
        _check_plant(spec, name, found.compiled)
        subject = f"agent {spec.index + 1}: the plant {name.rpartition(':')[2]}"
        if spec.on_road and not (found.on_road or is_outside(found.kind)):
            raise ScenarioError(f"{subject} must be a subclass of vehicles.RoadVehicle")
        states.update(found.compiled.states)
    check_names(fleet.scenario.disturbance, states, "disturbance", "state")
    bound = fleet.scenario.bounded_disturbance.bound
    check_names(bound, states, "bounded_disturbance.bound", "state")


def warn_of_unused_plant_parameters(fleet: Fleet) -> None:
    idle = []
    with checking():
        for spec in fleet.specs:
            if not (keys := plant_keys(spec)):
                continue
            plant = plant_of(fleet, spec)[1]
            used = {*plant.compiled.path_names, *SIZES, "integration_step"}
            if fleet.couplings:  # their dynamics read the true shared values
                used |= spec.model.path_names
            if not is_outside(plant.kind):
                idle += [key for key, name in keys.items() if name not in used]
    if idle:
        warn(f"no effect as the plant's dynamics have no such term: {listed_keys(idle)}")


def _check_plant(spec: AgentSpec, name: str, model: CompiledModel) -> None:
    settings, key = spec.settings, f"agent {spec.index + 1}"
    for made_for in filter(None, (spec.model.sample_time, model.sample_time)):
        if nanoseconds(made_for) != spec.sample_time:
            raise ScenarioError(f"{key}: its `next_state` is for a sample_time of {made_for:g} s")
    _check_fit(spec.model, model, f"{key}: the plant {name.rpartition(':')[2]}")
    extra_states = list(model.states)[len(spec.model.states) :]
    for state in (state for state in settings.plant_state if state in spec.model.states):
        raise ScenarioError(f"{key}: plant_state: the controller measures {state}; put it in state")
    check_names(settings.plant_state, extra_states, f"{key}: plant_state", "further state")
    for values in (settings.plant_parameters, *(c.plant_parameters for c in settings.changes)):
        check_names(values, model.parameters, f"{key}: plant_parameters", "parameter")
        check_values(name, values, key)
    for values in (model.parameters, spec.named_parameters, settings.plant_parameters):
        if values.get("integration_step", SHORTEST_STEP) < SHORTEST_STEP:
            raise ScenarioError(f"{key}: integration_step must be at least {SHORTEST_STEP:g} s")
    for change in settings.changes:
        if "integration_step" in change.values() | change.plant_parameters:
            raise ScenarioError(f"{key}: changes: integration_step cannot change during a run")


def _check_controllers_values(fleet: Fleet, spec: AgentSpec) -> None:
    """The plant takes these over, and would diverge on a senseless one."""
    key, changes = f"agent {spec.index + 1}", spec.settings.changes
    check_offset(fleet.road, spec.start.get("y", 0.0), f"{key}: y")
    for values in (spec.named_parameters, *(change.values() for change in changes)):
        check_values(spec.model_name, values, key)
        check_offset(fleet.road, values.get("target_y", 0.0), f"{key}: target_y")


def _check_fit(model: CompiledModel, plant: CompiledModel, subject: str) -> None:
    if list(plant.inputs) != list(model.inputs):
        raise ScenarioError(
            f"{subject} takes {', '.join(plant.inputs)}, but the model's inputs are "
            f"{', '.join(model.inputs)}"
        )
    if list(plant.states)[: len(model.states)] != list(model.states):
        raise ScenarioError(
            f"{subject} must begin with the model's states, {', '.join(model.states)}"
        )
    for name in plant.states.keys() & {"time", "agent"}:
        raise ScenarioError(f"{subject}: the name {name!r} is taken by a column of the tables")
