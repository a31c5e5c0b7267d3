"""When agents wake, where their controllers run, and what they send.

Each scheme is a subclass of `Scheme` in a file here, and a line in `sim.scenario.schemes`.
"""

import importlib

from sim.loop.loop import Scheme
from sim.scenario.schema import Scenario

__all__ = ["Scheme", "scheme_of"]


def scheme_of(scenario: Scenario) -> type[Scheme]:
    module, name = scenario.controller.traits.implementation.split(":")
    kind: type[Scheme] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
    return kind
