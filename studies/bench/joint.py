"""The bundled problems with exact constraints, in closed loop with IPOPT or fatrop."""

import itertools
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import casadi
import numpy as np

from sim.sources.loading import read_scenario
from studies.bench.optimisers import warm_solver

_SCATTER = 0.01  # of the first guess, since the robots of `swap` rest on a saddle
_COLD = {"print_time": False, "error_on_fail": True, "ipopt": {"print_level": 0, "sb": "yes"}}
_PARTS = 10  # Runge-Kutta steps of the plant in a sample


class JointProblem(NamedTuple):
    """The functions take the joint state x, the joint input u and the time t."""

    start: list[float]
    low: list[float]
    high: list[float]
    flow: Callable[..., Any]  # (x, u)
    cost: Callable[..., Any]  # (x, u, t)
    terminal_cost: Callable[..., Any]  # (x, t)
    constraints: Callable[..., list[Any]]  # (x), each at least 0


def _tanks(_scenario: Any) -> JointProblem:
    def flow(x: Any, u: Any) -> Any:
        net = [u[0], 0, 0, -0.01]
        for upper, lower in (0, 1), (0, 2), (1, 3), (2, 3):
            head = x[upper] - x[lower]
            through = 0.005 * np.sqrt(2 * 9.81) * head / (head**2 + 1e-4) ** 0.25
            net[upper], net[lower] = net[upper] - through, net[lower] + through
        return casadi.vertcat(*net) / 0.1

    return JointProblem(
        start=[0.5] * 4,
        low=[0.0],
        high=[0.2],
        flow=flow,
        cost=lambda x, u, _: (x[3] - 2) ** 2 + 0.1 * u[0] ** 2,
        terminal_cost=lambda x, _: (x[3] - 2) ** 2,
        constraints=lambda x: casadi.vertsplit(3 - x),
    )


def _wheeled(x: Any, u: Any) -> Any:
    speed, heading = u[0::2].T, x[2::3].T
    return casadi.vec(
        casadi.vertcat(speed * casadi.cos(heading), speed * casadi.sin(heading), u[1::2].T)
    )


def _robot(_scenario: Any) -> JointProblem:
    def away(x: Any, time: Any) -> Any:
        return 10 * (x[0] - 0.4 * time) ** 2 + x[1] ** 2 + 0.01 * x[2] ** 2

    discs = (1.0, 0.25), (2.0, -0.25)
    return JointProblem(
        start=[0.0] * 3,
        low=[-1.0] * 2,
        high=[1.0] * 2,
        flow=_wheeled,
        cost=lambda x, u, time: away(x, time) + 0.1 * casadi.sumsqr(u),
        terminal_cost=away,
        constraints=lambda x: [(x[0] - a) ** 2 + (x[1] - b) ** 2 - 0.5**2 for a, b in discs],
    )


def _swap(scenario: Any) -> JointProblem:
    agents = scenario.agents
    goals, count = np.ravel([agent.parameters["goal"] for agent in agents]), len(agents)
    on_states, on_inputs = np.tile([1, 5, 0.1], count), np.tile([0.5, 0.05], count)
    pairs = list(itertools.combinations(range(0, 3 * count, 3), 2))
    return JointProblem(
        start=[agent.state[name] for agent in agents for name in ("x", "y", "heading")],
        low=[-0.22, -2.84] * count,
        high=[0.22, 2.84] * count,
        flow=_wheeled,
        cost=lambda x, u, _: casadi.dot(on_states, (x - goals) ** 2) + casadi.dot(on_inputs, u**2),
        terminal_cost=lambda *_: 0,
        constraints=lambda x: [casadi.sumsqr(x[a : a + 2] - x[b : b + 2]) - 0.09 for a, b in pairs],
    )


PROBLEMS = {"tanks": _tanks, "swap": _swap, "robot": _robot}


class Outcome(NamedTuple):
    mean_solve_time: float
    cost: float
    unconverged: int


class ClosedLoop:
    """Calling it runs the scenario. Each solve starts from the last solution and its multipliers.

    As in a run of ours, the solve from nothing that comes before the first sample is not timed.
    """

    def __init__(self, optimiser: str, name: str, duration: float | None = None) -> None:
        scenario = read_scenario(name, {})
        self._problem = problem = PROBLEMS[name](scenario)
        controller, self._period = scenario.controller, scenario.controller.sample_time
        self._samples = round((duration or scenario.duration) / self._period)
        program, is_equation = _multiple_shooting(problem, controller.horizon, controller.steps)
        self._solver = warm_solver(optimiser, program, is_equation, may_fail=True)
        self._plant, free = _plant(problem, self._period), [np.inf] * len(problem.start)

        def staged(states: list[float], inputs: list[float]) -> Any:
            return casadi.DM([*states, *inputs] * controller.steps + states)

        self._bounds = {
            "lbx": staged([-bound for bound in free], problem.low),
            "ubx": staged(free, problem.high),
            "lbg": casadi.DM.zeros(len(is_equation)),
            "ubg": casadi.DM(np.where(is_equation, 0.0, np.inf)),
        }
        guess, given = staged(problem.start, [0.0] * len(problem.low)), [*problem.start, 0.0]
        guess += np.random.default_rng(0).normal(0.0, _SCATTER, guess.numel())
        cold = casadi.nlpsol("cold", "ipopt", program, _COLD)
        self._first = cold(x0=guess, p=given, **self._bounds)

    def __call__(self) -> Outcome:
        problem, last, state = self._problem, self._first, casadi.DM(self._problem.start)
        seconds, cost, unconverged = 0.0, 0.0, 0
        for time in self._period * np.arange(self._samples):
            warm = {"x0": last["x"], "lam_x0": last["lam_x"], "lam_g0": last["lam_g"]}
            given, began = casadi.vertcat(state, time), perf_counter()
            solution = self._solver(p=given, **warm, **self._bounds)
            seconds += perf_counter() - began
            last, unconverged = solution, unconverged + (not self._solver.stats()["success"])
            inputs = last["x"][len(problem.start) : len(problem.start) + len(problem.low)]
            state, spent = self._plant(state, inputs, time)
            cost += float(spent)
        return Outcome(seconds / self._samples, cost, unconverged)


def _multiple_shooting(
    problem: JointProblem, horizon: float, steps: int
) -> tuple[dict[str, Any], list[bool]]:
    """Stage by stage, as fatrop needs it. Also says which rows of g are equations."""
    states, inputs, step = len(problem.start), len(problem.low), horizon / steps
    start, now = casadi.SX.sym("start", states), casadi.SX.sym("now")
    x, u = casadi.SX.sym("x", states, steps + 1), casadi.SX.sym("u", inputs, steps)
    cost, rows = problem.terminal_cost(x[:, steps], now + horizon), []
    for k in range(steps + 1):
        if k < steps:
            cost += step * problem.cost(x[:, k], u[:, k], now + k * step)
            rows.append((x[:, k + 1] - x[:, k] - step * problem.flow(x[:, k], u[:, k]), True))
        rows.append(
            (casadi.vertcat(*problem.constraints(x[:, k])), False) if k else (x[:, 0] - start, True)
        )
    program = {
        "x": casadi.vertcat(casadi.vec(casadi.vertcat(x[:, :steps], u)), x[:, steps]),
        "p": casadi.vertcat(start, now),
        "f": casadi.cse(cost),
        "g": casadi.cse(casadi.vertcat(*(row for row, _ in rows))),
    }
    return program, [is_equation for row, is_equation in rows for _ in range(row.numel())]


def _plant(problem: JointProblem, period: float) -> Any:
    """(state, input, time): the state after a sample, and the cost on the way."""
    start, u = casadi.SX.sym("x", len(problem.start)), casadi.SX.sym("u", len(problem.low))
    began, step = casadi.SX.sym("time"), period / _PARTS

    def slope(point: Any) -> Any:
        x, time = point[:-2], point[-2]
        return casadi.vertcat(problem.flow(x, u), 1, problem.cost(x, u, time))

    point = casadi.vertcat(start, began, 0)
    for _ in range(_PARTS):
        a = slope(point)
        b = slope(point + step / 2 * a)
        c = slope(point + step / 2 * b)
        point = point + step / 6 * (a + 2 * b + 2 * c + slope(point + step * c))
    return casadi.Function("plant", [start, u, began], [point[:-2], point[-1]])
