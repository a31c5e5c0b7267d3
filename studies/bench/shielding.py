"""A shielded step against a guarded one, as they are taken in a closed loop."""

from collections.abc import Callable, Iterator, Mapping
from time import perf_counter
from typing import Any

from sim.clock import nanoseconds
from sim.simulation import Simulation
from sim.sources.loading import read_scenario
from studies.bench.findings import Finding
from studies.bench.timing import Trial, alternate
from studies.experiments.safety.cases import highway

_GUARDED = {"controller.shield": False, "controller.guard": True}


def shield(rounds: int = 7, duration: float = 8.0) -> Iterator[Finding]:
    for cars in (5, 30):
        size = {"traffic.cars": cars, "duration": duration}
        shielded, guarded = alternate(_mean_step(size), _mean_step(size | _GUARDED), rounds=rounds)
        yield Finding(f"shielded step / guarded step, {cars} cars", shielded / guarded, at_most=2.0)


def _mean_step(overrides: Mapping[str, Any]) -> Trial:
    """All that an agent does for a sample, from reading its messages to writing its own."""
    scenario = read_scenario(highway(), {**overrides, "record": "summary"})

    def trial() -> float:
        simulation, spent, samples = Simulation(scenario), 0.0, 0

        def clocked(name: str, step: Callable[..., Any]) -> Callable[..., Any]:
            def call(*arguments: Any) -> Any:
                nonlocal spent, samples
                began = perf_counter()
                answer = step(*arguments)
                spent += perf_counter() - began
                samples += name == "sample"
                return answer

            return call

        for node in simulation.loop.nodes:
            node.stops_at = nanoseconds(scenario.duration)  # which keeps it out of any batch
            for part, name in ((node.controller, "sample"), (node.agent.shield, "protect")):
                if part:
                    setattr(part, name, clocked(name, getattr(part, name)))
        simulation.start()
        simulation.advance(nanoseconds(scenario.duration))
        return spent / samples

    return trial
