"""An electric vehicle that charges from a feeder which all of them share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from solvers import Limit, Model
from solvers.model import Expression, Symbols


class Charging(Model):
    states: ClassVar = {"energy": "kWh"}
    inputs: ClassVar = {"power": "kW"}
    parameters: ClassVar = {
        "target_energy": 50.0,
        "urgency": 1.0,
        "power_weight": 1.0,
        "max_power": 11.0,
        "efficiency": 0.92,
        "feeder_limit": 40.0,
        "integration_step": 3600.0,  # the energy is linear in time, so one step is exact
    }

    def dynamics(self, v: Symbols) -> Sequence[Expression]:
        return [v.efficiency * v.power / 3600]

    def running_cost(self, v: Symbols) -> Expression:
        # The size of the cost against the barrier's sets how much of the feeder stays unused.
        return (v.urgency * (v.energy - v.target_energy) ** 2 + v.power_weight * v.power**2) / 25

    def limits(self, v: Symbols) -> Sequence[Limit]:
        return [Limit(v.power, 0, v.max_power, softness=0.01 * v.max_power)]

    def shared(self, v: Symbols) -> Mapping[str, Expression]:
        return {"power": v.power}

    def sum_constraints(self, v: Symbols, total: Symbols) -> Sequence[Expression]:
        return [v.feeder_limit - total.power]
