"""A drone as a double integrator in three dimensions, flying to a goal."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from solvers import Limit, Model
from solvers.model import Expression, Symbols


class Drone(Model):
    states: ClassVar = {"x": "m", "y": "m", "z": "m", "vx": "m/s", "vy": "m/s", "vz": "m/s"}
    inputs: ClassVar = {"ax": "m/s²", "ay": "m/s²", "az": "m/s²"}
    parameters: ClassVar = {
        "goal_x": 0.0,
        "goal_y": 0.0,
        "goal_z": 0.0,
        "radius": 0.5,
        "separation": 1.2,
        "max_acceleration": 6.0,
    }

    def dynamics(self, v: Symbols) -> Sequence[Expression]:
        return [v.vx, v.vy, v.vz, v.ax, v.ay, v.az]

    def running_cost(self, v: Symbols) -> Expression:
        away = (v.x - v.goal_x) ** 2 + (v.y - v.goal_y) ** 2 + (v.z - v.goal_z) ** 2
        return 4 * away + 8 * (v.vx**2 + v.vy**2 + v.vz**2) + 2 * (v.ax**2 + v.ay**2 + v.az**2)

    def limits(self, v: Symbols) -> Sequence[Limit]:
        most = v.max_acceleration
        return [Limit(a, -most, most, softness=0.02 * most) for a in (v.ax, v.ay, v.az)]

    def shared(self, v: Symbols) -> Mapping[str, Expression]:
        return {"x": v.x, "y": v.y, "z": v.z}

    def pair_constraints(self, v: Symbols, me: Symbols, other: Symbols) -> Sequence[Expression]:
        square = (me.x - other.x) ** 2 + (me.y - other.y) ** 2 + (me.z - other.z) ** 2
        return [square / v.separation**2 - 1]

    def resting_input(self, v: Symbols) -> Mapping[str, Expression]:
        return {"ax": -v.vx, "ay": -v.vy, "az": -v.vz}
