"""The numbers of a replayed car's problem, for the solvers that it is compared with."""

from solvers.native import Struct
from studies.bench.replay import Replay


class CarProblem(Struct):
    steps: int
    step: float
    sample_time: float
    zeta: float
    slack_weight: float
    target_y: float
    target_speed: float
    lateral_weight: float
    lateral_speed_weight: float
    speed_weight: float
    yaw_rate_weight: float
    ellipse_length: float
    ellipse_width: float


def car_problem(replay: Replay) -> CarProblem:
    controller = replay.controller
    return CarProblem(
        steps=controller.steps,
        step=controller.horizon / controller.steps,
        sample_time=controller.sample_time,
        zeta=replay.state.problem.tuning.zeta,
        slack_weight=controller.slack_weight,
        **{n: v for n, v in replay.parameters.items() if n in CarProblem.native_type.fields},
    )
