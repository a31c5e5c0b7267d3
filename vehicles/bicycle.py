"""A kinematic bicycle: the wheels roll where they point, and the state is at the car's middle."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from sympy import Max, Min, atan, tan

from solvers import Limit
from solvers.model import Expression, Symbols
from vehicles.road_vehicle import RoadVehicle


class Bicycle(RoadVehicle):
    states: ClassVar = {"s": "m", "y": "m", "heading": "rad", "speed": "m/s"}
    inputs: ClassVar = {"acceleration": "m/s²", "steering": "rad"}
    parameters: ClassVar = {
        "front_axle": 1.2,
        "rear_axle": 1.5,
        "min_acceleration": -8.0,
        "max_acceleration": 3.0,
        "max_steering": 0.5,
        "acceleration_weight": 1.0,
        "steering_weight": 1.0,
    }

    def motion(self, v: Symbols) -> tuple[Expression, Expression, Expression]:
        yaw_rate = v.speed * tan(v.steering) / (v.front_axle + v.rear_axle)
        return v.speed, v.rear_axle * yaw_rate, yaw_rate

    def dynamics(self, v: Symbols) -> Sequence[Expression]:
        return [*self.road_rates(v), v.acceleration]

    def running_cost(self, v: Symbols) -> Expression:
        # At a standstill nothing else determines the steering.
        effort = v.acceleration_weight * v.acceleration**2 + v.steering_weight * v.steering**2
        return super().running_cost(v) + effort

    def limits(self, v: Symbols) -> Sequence[Limit]:
        return [
            Limit(v.acceleration, v.min_acceleration, v.max_acceleration, softness=0.3),
            Limit(v.steering, -v.max_steering, v.max_steering, softness=0.01),
            *super().limits(v),
        ]

    def input_limits(self, v: Symbols) -> Sequence[Limit]:
        return [
            Limit(v.speed, v.min_speed, v.max_speed, softness=0.1),
            Limit(self.motion(v)[2], -v.max_yaw_rate, v.max_yaw_rate, softness=0.01),
        ]

    def resting_input(self, v: Symbols) -> Mapping[str, Expression]:
        """Keep the speed, and straighten out along the road within about half a second."""
        bend = self.curvature(v) / (1 - self.curvature(v) * v.y)
        bend -= 2 * (v.heading + v.rear_axle * bend) / Max(v.speed, 2 * v.rear_axle)
        return {
            "acceleration": -Min(Max(v.speed, 0) / v.sample_time, v.resting_braking),
            "steering": atan((v.front_axle + v.rear_axle) * bend),
        }
