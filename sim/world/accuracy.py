"""Warning of a prediction that is unstable, or far from the model's true flow.

The models are linearised at the true states, a few times in a run. The modes of the integrator's
step are then set against those of the flow. Nothing is compiled for it.
"""

import contextlib
from collections.abc import Sequence

import numpy as np
import simpy

from sim.clock import SECOND, Process, nanoseconds
from sim.errors import warn
from sim.scenario.reads import checking
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from solvers.runge_kutta import TABLEAUS, Tableau
from vehicles.plant import Plant

_CHECKS, _MOST_AGENTS = 4, 8
_WITHOUT_MODES = frozenset({"point-mass", "bicycle", "drone", "charging"})
_IN_A_STEP, _OVER_THE_HORIZON = 0.5, 1.0  # errors that are too large, as shares of a mode's size
_NUDGE = 1e-6


def watch_prediction(env: simpy.Environment, fleet: Fleet, plants: Sequence[Plant]) -> Process:
    """Warns once at most."""
    specs = [
        spec
        for spec in fleet.ranked
        if spec.is_controlled
        and not spec.custom
        and (spec.model.is_driven or spec.model_name not in _WITHOUT_MODES)
    ]
    with checking():
        controller, end = fleet.scenario.controller, nanoseconds(fleet.scenario.duration)
        method, steps, horizon = controller.integrator, controller.steps, controller.horizon
        if not specs or fleet.period or (controller.tightening and method == "euler"):
            return
    for number in range(_CHECKS):
        yield env.timeout(end * number // (_CHECKS - 1) - env.now)
        chosen = _unlike_first([spec for spec in specs if plants[spec.index].present])
        # Where a model has no derivative, the solver has more to say.
        with contextlib.suppress(ArithmeticError, ValueError, TypeError), np.errstate(all="ignore"):
            own, coupled = _linearised(fleet, chosen, plants, int(env.now))
            if fault := _fault(TABLEAUS[method], own, coupled, horizon, steps):
                break
    else:
        return
    with np.errstate(all="ignore"):
        better = (
            m for m, other in TABLEAUS.items() if not _fault(other, own, coupled, horizon, steps)
        )
        remedies = [f'set controller.integrator = "{name}"' for name in better][:1]
    warn(
        f'at {env.now / SECOND:g} s the prediction by "{method}" steps of {horizon / steps:.3g} s '
        f"{fault}, so the plans may be poor; {', or '.join([*remedies, 'raise controller.steps'])}"
    )


def _unlike_first(specs: list[AgentSpec]) -> list[AgentSpec]:
    """A few of them, among which are all the models and as many parameters as may be."""
    of_models = {spec.model: spec for spec in reversed(specs)}
    unlike = {(spec.model, spec.parameters.tobytes()): spec for spec in reversed(specs)}
    ranked = [*reversed(of_models.values()), *reversed(unlike.values()), *specs]
    return list(dict.fromkeys(ranked))[: max(_MOST_AGENTS, len(of_models))]


def _linearised(
    fleet: Fleet, specs: list[AgentSpec], plants: Sequence[Plant], now: int
) -> tuple[np.ndarray, np.ndarray]:
    """∂ẋ/∂x of these agents' models, and that of the forces on them while all others stand."""
    ends, seconds = np.cumsum([0, *(len(spec.model.states) for spec in specs)]), now / SECOND
    first = dict(zip((spec.index for spec in specs), ends.tolist(), strict=False))
    own, coupled = np.zeros((2, ends[-1], ends[-1]))
    edges = fleet.graph.edges[np.isin(fleet.graph.edges[:, 1], list(first))].tolist()
    edges = [e for e in edges if fleet.graph.interactions[e[0]].drives and plants[e[2]].present]
    points = {}
    for spec in (fleet.specs[i] for i in {*first, *(other for *_, other in edges)}):
        plant, parameters = plants[spec.index], next(spec.parameters_at([now])).tolist()
        state = plant.state[: len(spec.model.states)].tolist()
        points[spec.index] = state, plant.held.tolist(), parameters, seconds

    def forces(kind: int, *pair: int) -> list[float]:
        coupling, binding = fleet.graph.couplings[kind], fleet.graph.interactions[kind].binding
        shared = [fleet.specs[i].model.module.plain_shared(*points[i]) for i in pair]
        mine, rows = len(coupling.compiled.mine), binding.rows.tolist()
        values = [shared[place >= mine][row] for place, row in enumerate(rows)]
        given = zip(coupling.compiled.parameters, binding.parameters.tolist(), strict=True)
        parameters = [
            coupling.schedules[n].at(seconds) if n in coupling.schedules else p for n, p in given
        ]
        return coupling.compiled.module.plain_forces(values, parameters, seconds)

    for spec in specs:
        start, state = first[spec.index], points[spec.index][0]
        touched = [edge for edge in edges if spec.index in edge[1:]]
        for i, value in enumerate(state):
            nudge, sides = _NUDGE * max(abs(value), 1e-2), []
            for state[i] in (value + nudge, value - nudge):
                flow = spec.model.module.plain_flow(*points[spec.index])
                sides.append([flow, *(forces(*edge) for edge in touched)])
            state[i] = value
            slopes = [np.subtract(a, b) / (2 * nudge) for a, b in zip(*sides, strict=True)]
            own[start : start + len(state), start + i] = slopes[0]
            for (kind, me, _), slope in zip(touched, slopes[1:], strict=True):
                coupled[first[me] + fleet.graph.interactions[kind].binding.states, start + i] += (
                    slope
                )
    return own, coupled


def _fault(
    method: Tableau, own: np.ndarray, coupled: np.ndarray, horizon: float, steps: int
) -> str:
    """What is wrong with the method's steps, or nothing."""
    h = horizon / steps
    whole = h * (own + coupled)
    exponents = np.linalg.eigvals(whole)
    true = np.exp(exponents.astype(complex))
    stepped = 1 + np.linalg.eigvals(method.response(h * own) @ whole)
    distances = abs(stepped[:, None] - true)
    each = np.arange(len(true))
    ours = np.concatenate([stepped, stepped[distances.argmin(axis=0)]])
    theirs = np.concatenate([true[distances.argmin(axis=1)], true[each]])
    powers = np.arange(1, steps + 1)[:, None]
    errors = abs(ours**powers - theirs**powers) / np.maximum(abs(theirs) ** powers, 1.0)
    if not (errors[0] > _IN_A_STEP).any() and not (errors > _OVER_THE_HORIZON).any():
        return ""
    is_unstable = abs(stepped).max() > max(abs(true).max(), 1.0)
    state = "is unstable" if is_unstable else "is far from the model's true flow"
    return f"{state} (the fastest mode has a time scale of {h / abs(exponents).max():.3g} s)"
