"""Run a scenario, and read its results."""

from typing import TYPE_CHECKING

from sim.errors import MotionWarning, ResultError, ScenarioError, ScenarioWarning, SolverWarning
from sim.lazy import lazy_names

if TYPE_CHECKING:
    from sim.results import Run, Sweep, load
    from sim.running import load_scenario, run
    from sim.scenario.fields import Section
    from sim.scenario.schema import Scenario
    from sim.standalone import make_agent
    from sim.stepping import start
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "Run": "sim.results",
            "Scenario": "sim.scenario.schema",
            "Section": "sim.scenario.fields",
            "Sweep": "sim.results",
            "load": "sim.results",
            "load_scenario": "sim.running",
            "make_agent": "sim.standalone",
            "run": "sim.running",
            "start": "sim.stepping",
        },
    )

__all__ = [
    "MotionWarning",
    "ResultError",
    "Run",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "Section",
    "SolverWarning",
    "Sweep",
    "load",
    "load_scenario",
    "make_agent",
    "run",
    "start",
]


def __dir__() -> list[str]:
    return __all__
