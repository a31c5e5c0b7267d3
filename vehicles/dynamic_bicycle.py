"""A plant for the bicycle's controller: tyres that slip and saturate, and actuators that lag."""

from collections.abc import Sequence
from typing import ClassVar

from sympy import Abs, Max, Min, atan, cos, sin, tanh

from solvers.model import Expression, Symbols
from vehicles.bicycle import Bicycle
from vehicles.road_vehicle import RoadVehicle

_GRAVITY = 9.81
_CREEP = 1.0  # m/s; below this a tyre acts as a damper, since a slip angle has no meaning at rest
_STANDSTILL = 0.1  # m/s


class DynamicBicycle(RoadVehicle):
    states: ClassVar = {
        **Bicycle.states,
        "sideways_speed": "m/s",
        "yaw_rate": "rad/s",
        "traction": "m/s²",
        "wheel_angle": "rad",
    }
    inputs: ClassVar = Bicycle.inputs
    parameters: ClassVar = {
        "front_axle": 1.2,
        "rear_axle": 1.5,
        "mass": 1500.0,
        "yaw_inertia": 2500.0,
        "front_stiffness": 110e3,
        "rear_stiffness": 110e3,
        "friction": 1.0,
        "acceleration_lag": 0.2,
        "steering_lag": 0.1,
        "side_force": 0.0,
        "integration_step": 0.002,
    }

    def motion(self, v: Symbols) -> tuple[Expression, Expression, Expression]:
        return v.speed, v.sideways_speed, v.yaw_rate

    def dynamics(self, v: Symbols) -> Sequence[Expression]:
        grip = v.friction * _GRAVITY
        per_lever = grip * v.mass / (v.front_axle + v.rear_axle)
        front = _tyre_force(
            v, v.front_axle, v.wheel_angle, v.front_stiffness, per_lever * v.rear_axle
        )
        rear = _tyre_force(v, -v.rear_axle, 0, v.rear_stiffness, per_lever * v.front_axle)
        drag, turning = front * sin(v.wheel_angle), front * cos(v.wheel_angle)
        wanted = Min(Max(v.acceleration, -grip), grip)
        # Brakes oppose the motion: they stop a car, and never drive it backwards.
        braking = Min(v.traction, 0) * Min(Max(v.speed / _STANDSTILL, -1), 1)
        return [
            *self.road_rates(v),
            Max(v.traction, 0) + braking - drag / v.mass + v.yaw_rate * v.sideways_speed,
            (turning + rear + v.side_force) / v.mass - v.yaw_rate * v.speed,
            (v.front_axle * turning - v.rear_axle * rear) / v.yaw_inertia,
            # A lag shorter than the step would be unstable, so that is what zero means.
            (wanted - v.traction) / Max(v.acceleration_lag, v.integration_step),
            (v.steering - v.wheel_angle) / Max(v.steering_lag, v.integration_step),
        ]


def _tyre_force(
    v: Symbols, ahead: Expression, angle: Expression, stiffness: Expression, most: Expression
) -> Expression:
    """The force across the wheels of the axle that lies `ahead` of the centre of mass."""
    sideways = v.sideways_speed + ahead * v.yaw_rate
    along = v.speed * cos(angle) + sideways * sin(angle)
    across = sideways * cos(angle) - v.speed * sin(angle)
    return -most * tanh(stiffness * atan(across / Max(Abs(along), _CREEP)) / most)
