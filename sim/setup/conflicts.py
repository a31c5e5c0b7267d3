"""What cannot combine by its nature. The refusals and `docs/schemes.md` both use this list."""

from collections.abc import Callable
from typing import NamedTuple

from sim.errors import ScenarioError
from sim.scenario.schemes import SCHEMES, Traits
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec


class Conflict(NamedTuple):
    setting: str
    beside: str
    """With "{}" for the schemes, if it is only under some."""
    reason: str
    under: Callable[[Traits], bool] = lambda _: True
    in_fleet: Callable[[Fleet], object] = lambda _: True
    in_agent: Callable[[AgentSpec], object] | None = None

    def schemes(self) -> list[str]:
        return [name for name, traits in SCHEMES.items() if self.under(traits)]


def _has_own_period(fleet: Fleet) -> bool:
    period = round(fleet.scenario.controller.sample_time * 1e9)
    return any(spec.is_controlled and spec.sample_time != period for spec in fleet.specs)


def _spaces_only_plans(fleet: Fleet) -> bool:
    has_other_messages = fleet.scenario.controller.shield or fleet.has_own_controllers
    return fleet.scenario.messages.interval is not None and not has_other_messages


_TURN = "every plan is sent, because it passes the turn"
CONFLICTS = (
    Conflict(
        "an agent's own sample_time",
        "{}",
        "one solver serves all agents; set controller.sample_time instead",
        lambda traits: traits.solves_jointly,
        in_agent=lambda spec: spec.settings.sample_time is not None and not spec.is_foreign,
    ),
    Conflict(
        "an agent's own computing_delay",
        "{}",
        "one solver serves all agents; set controller.computing_delay instead",
        lambda traits: traits.solves_jointly,
        in_agent=lambda spec: spec.settings.computing_delay is not None,
    ),
    Conflict(
        "a computing_delay longer than the sample_time",
        "{}",
        "every sample begins on time",
        lambda traits: not (traits.has_station or traits.takes_turns),
        in_agent=lambda spec: spec.computing_delay > spec.sample_time and not spec.is_foreign,
    ),
    Conflict(
        "an agent's own sample_time",
        "{}",
        "all agents take one turn in a round; set controller.sample_time instead",
        lambda traits: traits.takes_turns,
        _has_own_period,
        lambda spec: spec.is_controlled and spec.settings.sample_time is not None,
    ),
    Conflict(
        "messages.interval",
        "{}, unless a shield or an own controller sends too",
        _TURN,
        lambda traits: traits.takes_turns,
        _spaces_only_plans,
    ),
    Conflict(
        "messages.drift",
        "{}",
        _TURN,
        lambda traits: traits.takes_turns,
        lambda fleet: fleet.scenario.messages.drift is not None,
    ),
    Conflict(
        "controller.tightening",
        "the barrier",
        'a margin needs a constraint that holds; set controller.constraints = "exact"',
        in_fleet=lambda fleet: fleet.scenario.controller.tightening and not fleet.exact,
    ),
    Conflict(
        "a tube",
        "a coupling that drives the agent's states",
        'it has no motion of its own to lay a tube around; set controller.tightening = "growing"',
        in_fleet=lambda fleet: fleet.scenario.controller.tightening == "tube",
        in_agent=lambda spec: spec.model.is_driven,
    ),
)

STANDING_ALONE = (
    Conflict(
        "sim.make_agent",
        "{}",
        "its agents wait for each other or for a solver, and one that stands alone never waits",
        lambda traits: not traits.is_self_contained,
    ),
    Conflict(
        "sim.make_agent",
        "[sumo]",
        "SUMO's vehicles are known only during a run",
        in_fleet=lambda fleet: fleet.demand,
    ),
)


def refuse_conflicts(fleet: Fleet, conflicts: tuple[Conflict, ...] = CONFLICTS) -> None:
    controller = fleet.scenario.controller
    for conflict in conflicts:
        if not (conflict.under(controller.traits) and conflict.in_fleet(fleet)):
            continue
        beside = conflict.beside.format(f"the {controller.scheme} scheme")
        problem = f"{conflict.setting} cannot be used with {beside}: {conflict.reason}"
        if conflict.in_agent is None:
            raise ScenarioError(problem)
        for spec in filter(conflict.in_agent, fleet.specs):
            raise ScenarioError(f"agent {spec.index + 1}: {problem}")
