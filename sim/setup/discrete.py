"""What follows for a scenario from models in discrete time."""

import math
from collections.abc import Sequence

from sim.clock import nanoseconds
from sim.errors import ScenarioError
from sim.scenario.agents import AgentSettings
from sim.scenario.reads import checking, replaced
from sim.scenario.schema import Scenario
from sim.setup.models import is_discrete
from sim.setup.variants import model_name


@checking()
def period_of(scenario: Scenario, agents: Sequence[AgentSettings]) -> float:
    """The seconds of one step if the models are in discrete time, and else 0."""
    names = dict.fromkeys(
        model_name(scenario, agent) for agent in agents if agent.behaviour == "cooperative"
    )
    kinds = {is_discrete(name): name.rpartition(":")[2] for name in names}
    if True not in kinds:
        return 0.0
    controller, cause = scenario.controller, f"{kinds[True]} is in discrete time"
    if False in kinds:
        raise ScenarioError(f"{cause} and {kinds[False]} is not; all models must be of one kind")
    if controller.tightening:
        raise ScenarioError(f"controller.tightening needs `dynamics`, and {cause}")
    period = controller.sample_time
    for number, agent in enumerate(agents, 1):
        if nanoseconds(agent.sample_time or period) != nanoseconds(period):
            raise ScenarioError(f"agent {number}: sample_time must be the controller's, as {cause}")
    horizon = controller.steps * period
    if "horizon" in controller.model_fields_set and not math.isclose(controller.horizon, horizon):
        raise ScenarioError(
            f"controller.horizon is {controller.horizon:g} s, but {cause}, so it is "
            f"{controller.steps} steps of one sample, {horizon:g} s; leave it out"
        )
    return period


@checking()
def with_horizon(scenario: Scenario, period: float) -> Scenario:
    horizon = {"horizon": scenario.controller.steps * period}
    return replaced(scenario, {"controller": replaced(scenario.controller, horizon)})
