"""The solver's settings, where the scenario leaves them open."""

import math

from sim.clock import SECOND
from sim.setup.fleet import Fleet
from solvers.kernels import needs_multipliers
from solvers.problem import Tuning

_TOLERANCE = 0.02
_GUARD_TOLERANCE = 0.1  # its margins jump with every late message, and cover a rougher optimum
_RELATIVE_TOLERANCE, _EXACT_TOLERANCE = 1e-3, 1e-4
_WEIGHED_FOR_THE_BARRIER = frozenset({"drone", "charging"})


def tuning_for(fleet: Fleet, sample_time: int) -> Tuning:
    controller, names = fleet.scenario.controller, {v.model_name for v in fleet.specs}
    has_multipliers = needs_multipliers(fleet.models)
    is_general = has_multipliers or bool(fleet.couplings)
    # The paper's plain car is well conditioned. Limits, and most other models, are not.
    plain = not (fleet.features.bounded or is_general) and names == {"point-mass"}
    # The absolute tolerance is chosen for the barrier's weight, and so are these models' costs.
    has_known_scale = not is_general and (fleet.on_road or names <= _WEIGHED_FOR_THE_BARRIER)
    relative = _EXACT_TOLERANCE if has_multipliers else _RELATIVE_TOLERANCE
    absolute = (
        math.inf if fleet.exact else _GUARD_TOLERANCE if fleet.features.guarded else _TOLERANCE
    )
    return Tuning(
        # A higher gain rings, because each U̇ feeds the neighbour's next one.
        zeta=controller.zeta or min(10.0, 0.2 * SECOND / sample_time),
        correctors=controller.correctors,
        tolerance=controller.tolerance or absolute,
        relative_tolerance=0.0 if controller.tolerance or has_known_scale else relative,
        curvature=0.0 if fleet.features.bounded and not fleet.exact else 1.0,
        preconditioned=not plain
        if controller.preconditioner is None
        else controller.preconditioner,
        # The slack covers plans that bend between their ends. On a circuit, any s may be near.
        reach=math.inf if fleet.road.lap else 1.1 * fleet.reach,
    )
