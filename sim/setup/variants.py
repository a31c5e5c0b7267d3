"""What a scenario asks of each model, which must be known before the model is compiled."""

from collections import defaultdict
from collections.abc import Sequence

from sim.scenario.agents import AgentSettings
from sim.scenario.parameters import OverTime
from sim.scenario.reads import Key, checking, entries
from sim.scenario.schema import Scenario
from sim.setup.pairs import CoupledPairs
from solvers.variant import Variant
from vehicles.catalogue import USUAL_PLANTS


def model_name(scenario: Scenario, agent: AgentSettings) -> str:
    return (agent.model or scenario.model) if agent.behaviour == "cooperative" else "point-mass"


def plant_name(scenario: Scenario, agent: AgentSettings) -> str | None:
    """None if the model serves as the plant."""
    return agent.plant or scenario.plant or USUAL_PLANTS.get(model_name(scenario, agent))


def variants_of(
    scenario: Scenario,
    agents: Sequence[AgentSettings],
    couplings: Sequence[CoupledPairs],
    is_discrete: bool,
) -> dict[str, Variant]:
    """All agents of a model share one variant, so that it is compiled once."""
    with checking():
        names = [model_name(scenario, agent) for agent in agents]
        scheduled = {name: _over_time(entries(scenario, "parameters")) for name in set(names)}
        for name, agent in zip(names, agents, strict=True):
            if agent.behaviour == "cooperative":
                targets = {target: Key(agent, target) for target in ("target_y", "target_speed")}
                scheduled[name] |= _over_time(entries(agent, "parameters") | targets)
    coupled: set[str] = set()
    driven: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for coupling in couplings:
        coupled |= {names[agent] for agent in set(coupling.pairs.ravel().tolist())}
        for name in {names[me] for me in set(coupling.pairs[:, 0].tolist())}:
            for state, values in coupling.compiled.driven.items():
                driven[name][state] |= values
    return {
        name: Variant(
            exact=scenario.controller.constraints == "exact",
            coupled=name in coupled or scenario.controller.traits.negotiates,
            driven=tuple(sorted((s, tuple(sorted(values))) for s, values in driven[name].items())),
            scheduled=tuple(sorted(over_time)),
            rests=scenario.controller.rest_at_end,
            tightened=bool(scenario.controller.tightening),
            integrator="euler" if is_discrete else scenario.controller.integrator,
        )
        for name, over_time in scheduled.items()
    }


def _over_time(keys: dict[str, Key]) -> set[str]:
    return {name for name, key in keys.items() if isinstance(key.peek(), OverTime)}
