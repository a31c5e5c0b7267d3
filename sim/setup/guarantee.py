"""What tightening needs in order to be a guarantee. `docs/tightening.md` lists the same."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sim.clock import NEVER, SECOND
from sim.errors import ScenarioError, warn
from sim.scenario.reads import checking
from sim.scenario.schemes import Traits
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.setup.variants import plant_name
from solvers.tightening import probes
from solvers.tightening.structures import JUMPS

if TYPE_CHECKING:
    from sim.setup.reachable_sets import AgentSpread, ReachableSets

_FASTEST_MODE = 0.5  # times the step, up to which Taylor's series of it is exact to 3e-4
_MOST_EXAMINED = 20  # agents of one model, for the shapes of their equations


def check_tightening(fleet: Fleet) -> None:
    if not fleet.scenario.bounded_disturbance.bound:
        raise ScenarioError("controller.tightening needs bounded_disturbance.bound")
    for spec, spread in zip(
        fleet.specs, fleet.reachable_sets.each if fleet.reachable_sets else (), strict=True
    ):
        spread.refuse_empty_ranges(spec)


def warn_unless_guaranteed(fleet: Fleet, reachable_sets: "ReachableSets") -> None:
    with checking():
        reasons = dict.fromkeys(_of_the_run(fleet), "")
        if reachable_sets.are_coupled:
            reasons |= dict.fromkeys(
                [*_of_the_exchange(fleet), *_of_couplings(fleet, reachable_sets)], ""
            )
        examined = dict.fromkeys(fleet.models, 0)
        for spec, spread in zip(fleet.specs, reachable_sets.each, strict=True):
            found = list(_of_an_agent(fleet, spec, reachable_sets)) if spec.is_controlled else []
            if spec.is_controlled and examined[spec.model] < _MOST_EXAMINED:
                examined[spec.model] += 1
                found += _of_a_model(fleet, spec, spread, reachable_sets)
            for reason in found:
                reasons.setdefault(reason, f"agent {spec.index + 1} ")
    if reasons:
        listed = "; ".join(subject + reason for reason, subject in reasons.items())
        warn(f"controller.tightening is no guarantee in this run: {listed}")


def _of_the_run(fleet: Fleet) -> Iterator[str]:
    scenario, controller = fleet.scenario, fleet.scenario.controller
    if scenario.bounded_disturbance.scale > 1:
        yield "bounded_disturbance.scale is above 1"
    if any(scenario.disturbance.values()):
        yield "the random walk of `disturbance` has no bound"
    if not controller.correctors or controller.tolerance:
        yield "controller.correctors or tolerance lets a solve end early"
    if controller.shield:
        yield "the shield may change the inputs"
    if _waits(controller.traits) and not scenario.network.is_ideal:
        yield f"under the {controller.scheme} scheme agents wait for a network that is not ideal"
    if controller.traits.has_station and _saves_messages(fleet):
        yield "[messages] gives the station old or rounded states"


def _waits(traits: Traits) -> bool:
    """Whether a plan is made from what the others have planned for the same sample."""
    return traits.has_station or traits.takes_turns


def _saves_messages(fleet: Fleet) -> bool:
    messages = fleet.scenario.messages
    return bool(messages.interval or messages.drift or messages.bits < 64)


def _of_the_exchange(fleet: Fleet) -> Iterator[str]:
    controller, specs = fleet.scenario.controller, fleet.specs
    if any(spec.enters_at for spec in specs):
        yield "an agent that enters later is not seen coming"
    if not controller.traits.uses_network:
        return
    if not _waits(controller.traits):
        yield f"under the {controller.scheme} scheme coupled agents change their plans at once"
    elif controller.start == "alone":
        yield 'with controller.start = "alone" the first plans ignore each other'
    if controller.traits.takes_turns:
        if controller.prediction == "constant-velocity" or _saves_messages(fleet):
            yield "the messages do not carry whole plans"
        if any(not c.cooperative and c.compiled.constraints for c in fleet.couplings):
            yield "only one side keeps to the constraints of a coupling with cooperative = false"
    if any(not spec.settings.radio for spec in specs):
        yield "an agent has no radio"
    if any(spec.phase or spec.clock_offset for spec in specs):
        yield "the agents' phases or clocks differ"
    places = np.array([v.start_of(v.axes) for v in specs])
    if np.linalg.norm(np.ptp(places, axis=0)) > fleet.scenario.network.range:
        yield "the agents start farther apart than network.range"


def _of_an_agent(fleet: Fleet, spec: AgentSpec, reachable_sets: "ReachableSets") -> Iterator[str]:
    settings, period = spec.settings, spec.sample_time / SECOND
    plant = plant_name(fleet.scenario, settings)
    facts = {
        "has its own controller, which knows no margins": spec.custom,
        "has a plant that differs from its model": plant not in (None, spec.model_name)
        or settings.plant_parameters,
        "measures with noise": spec.noise.any(),
        "has a computing delay": spec.computing_delay,
        "fails": spec.fails_at < NEVER,
        "is driven by a coupling": spec.model.is_driven,
        "holds an input for longer than a step of the horizon": period
        > reachable_sets.step * 1.000001,
    }
    yield from (reason for reason, holds in facts.items() if holds)


def _of_a_model(
    fleet: Fleet, spec: AgentSpec, spread: "AgentSpread", reachable_sets: "ReachableSets"
) -> Iterator[str]:
    states, inputs = spread.b.shape
    if not spread.flow.shapes()[0].all():
        yield "has dynamics that are not linear"
    elif abs(np.linalg.eigvals(spread.a)).max() * reachable_sets.step > _FASTEST_MODE:
        yield "has a mode that is too fast for a step of the horizon"
    if reachable_sets.are_coupled and not spread.outputs.shapes()[0].all():
        yield "shares values that are not linear"
    uses = spread.bounds.uses()[spread.is_inequality]
    moving = np.arange(len(spread.names)) < states
    yield from (f"has {flaw}" for flaw in _flaws(spread.bounds, uses, moving, ~moving))
    causes = spread.flow.uses()
    has_inertia = (causes[:, moving].any(axis=1) & ~causes[:, ~moving].any(axis=1)).any()
    is_met = reachable_sets.are_coupled and spread.outputs.uses()[:, moving].any()
    if has_inertia and (is_met or uses[:, moving].any()) and not spec.model.module.ENDS_SAFELY:
        yield "has no terminal constraint, such as that of controller.rest_at_end"
    is_on_the_grid = abs(spec.sample_time / SECOND / reachable_sets.step - 1) < 1e-6
    if uses[:, states + inputs :].any() and not is_on_the_grid:
        yield "limits the rate of an input, and its sample time is not a step of the horizon"
    yield from _of_changes(fleet, spec, spread)


def _of_changes(fleet: Fleet, spec: AgentSpec, spread: "AgentSpread") -> Iterator[str]:
    """A new goal does no harm, and neither does a constraint that is seen to move."""
    block, began, kept = spread.block, spread.block.time, spread.block.parameters.copy()
    point = spread.flow.start + np.linspace(0.5, 1.5, len(spread.names))
    functions = [spread.flow, spread.outputs, spread.bounds]

    def values() -> np.ndarray:
        joint = _joint_functions(spec, spread)
        return np.concatenate(
            [f.at(point) for f in functions]
            + [f.at(f.start + np.arange(len(f.start))) for f in joint]
        )

    usual, rates = values(), spread.flow.at(point)
    for time, changed in spec.changes:
        spec.change(block.parameters, changed if time else {})
        if not np.array_equal(values(), usual, equal_nan=True):
            yield "has changes to its dynamics or constraints, which it does not see coming"
    block.parameters[:] = kept
    if any(change.plant_parameters for change in spec.settings.changes):
        yield "has a plant that differs from its model"
    corners = (schedule.times for schedule in spec.schedules.values())
    for time in np.concatenate([np.linspace(0, fleet.scenario.duration, 12), *corners]):
        block.time = float(time)
        if not np.array_equal(spread.flow.at(point), rates, equal_nan=True):
            yield "has dynamics that change with time"
    block.time = began


def _joint_functions(spec: AgentSpec, spread: "AgentSpread") -> list[probes.Function]:
    start, model = np.tile(spread.outputs.at(spread.outputs.start), 2), spec.model
    return [
        probes.of_model(kind, model.dynamics, spread.member, spread.block, start, count)
        for kind, count in zip((probes.PAIRS, probes.SUMS), model.margins[1:], strict=True)
        if count
    ]


def _of_couplings(fleet: Fleet, reachable_sets: "ReachableSets") -> Iterator[str]:
    first, edges = reachable_sets.each[0], fleet.graph.edges
    found = [(function, first, first) for function in _joint_functions(fleet.specs[0], first)]
    for kind, me, other in edges[np.unique(edges[:, 0], return_index=True)[1]].tolist():
        if (interaction := fleet.graph.interactions[kind]).constraints:
            pair = reachable_sets.each[me], reachable_sets.each[other]
            values = (end.outputs.at(end.outputs.start) for end in pair)
            found.append((probes.of_coupling(interaction, *values), *pair))
    for function, *ends in found:
        moving = np.concatenate([e.outputs.uses()[:, : len(e.a)].any(axis=1) for e in ends])
        stepwise = np.concatenate([end.member.shared.roughness == JUMPS for end in ends])
        for flaw in _flaws(function, function.uses(), moving, stepwise):
            yield f"the agents share {flaw}"


def _flaws(
    function: probes.Function, uses: np.ndarray, moving: np.ndarray, stepwise: np.ndarray
) -> Iterator[str]:
    if not function.shapes()[1].all():
        yield "a constraint that is neither convex nor a concave quadratic"
    if (uses[:, moving].any(axis=1) & uses[:, stepwise].any(axis=1)).any():
        yield "a constraint on states and inputs together, which holds only at the samples"
