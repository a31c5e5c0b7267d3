"""The bundled models written again for IPOPT, with hard limits. Nothing here comes from ours."""

import itertools
from dataclasses import dataclass

import casadi
import numpy as np

SLACK_WEIGHT = 7.0
STEPS = 20


@dataclass
class Agent:
    """`motion(x, u)` gives the rates and the running cost; `guess` is a first input."""

    motion: object
    start: list
    guess: list
    low: tuple = (-np.inf, -np.inf)
    high: tuple = (np.inf, np.inf)


def curvature_of(arcs, clothoid=10.0):
    """κ(s), which changes linearly over a clothoid centred on each joint."""
    joints = np.cumsum([0.0, *(arc["length"] for arc in arcs)])
    jumps = np.diff([0.0, *(1 / arc.get("radius", np.inf) for arc in arcs), 0.0])
    return lambda s: sum(
        jump * casadi.fmin(casadi.fmax((s - joint) / clothoid + 0.5, 0), 1)
        for joint, jump in zip(joints, jumps, strict=True)
    )


def _on_road(car, curvature, x, speed, course, yaw_rate):
    along = speed * casadi.cos(course) / (1 - curvature(x[0]) * x[1])
    across, turning = speed * casadi.sin(course), yaw_rate - curvature(x[0]) * along
    cost = 0.55 * (x[1] - car["y"]) ** 2 + 0.05 * across**2 + 145 * turning**2
    return [along, across, turning], cost + 9 * (along - car.get("target_speed", car["speed"])) ** 2


def point_mass(car, curvature):
    def motion(x, u):
        return _on_road(car, curvature, x, u[0], x[2], u[1])

    return Agent(motion, [car["s"], car["y"], 0], [car["speed"], 0])


def bicycle(car, curvature):
    def motion(x, u):
        # The textbook form, in the slip angle of the centre of mass.
        slip = casadi.atan(1.5 / 2.7 * casadi.tan(u[1]))
        speed = x[3] / casadi.cos(slip)
        yaw_rate = speed * casadi.sin(slip) / 1.5
        rates, cost = _on_road(car, curvature, x, speed, x[2] + slip, yaw_rate)
        return [*rates, u[0]], cost + casadi.sumsqr(u)

    return Agent(motion, [car["s"], car["y"], 0, car["speed"]], [0, 0], (-8, -0.5), (3, 0.5))


def drone(start, goal):
    def motion(x, u):
        cost = 4 * casadi.sumsqr(x[:3] - goal) + 8 * casadi.sumsqr(x[3:]) + 2 * casadi.sumsqr(u)
        return [x[3:], u], cost

    return Agent(motion, [*start, 0, 0, 0], [0, 0, 0], (-6,) * 3, (6,) * 3)


def charger(energy, target, urgency):
    def motion(x, u):
        return [0.92 * u / 3600], (urgency * (x - target) ** 2 + u**2) / 25

    return Agent(motion, [energy], [0], (0,), (11,))


def ellipses(states, _inputs):
    pairs = itertools.combinations(states, 2)
    return [(a[0, :] - b[0, :]) ** 2 / 8 + (a[1, :] - b[1, :]) ** 2 / 4 - 1 for a, b in pairs]


def spheres(states, _inputs):
    pairs = itertools.combinations(states, 2)
    return [casadi.sum1((a[:3, :] - b[:3, :]) ** 2) / 1.2**2 - 1 for a, b in pairs]


def feeder(limit):
    return lambda _states, inputs: [limit - sum(inputs)]


def _functions(agent, sample_time):
    x, u = casadi.SX.sym("x", len(agent.start)), casadi.SX.sym("u", len(agent.guess))
    rates, cost = agent.motion(x, u)
    rates = casadi.vertcat(*rates)
    plant = casadi.integrator("plant", "rk", {"x": x, "p": u, "ode": rates}, 0, sample_time)
    return casadi.Function("stage", [x, u], [rates, cost]), plant


def closed_loop(agents, constraints, duration, sample_time=0.02, horizon=2.0):
    """For each agent, an array of (sample, state) under the centralized optimum."""
    h = horizon / STEPS
    stages, plants = zip(*(_functions(agent, sample_time) for agent in agents), strict=True)
    starts = [casadi.SX.sym("start", len(agent.start)) for agent in agents]
    states = [casadi.SX.sym("x", len(agent.start), STEPS) for agent in agents]
    inputs = [casadi.SX.sym("u", len(agent.guess), STEPS) for agent in agents]
    cost, equations, guess, low, high = 0, [], [], [], []
    for agent, stage, start, x, u in zip(agents, stages, starts, states, inputs, strict=True):
        rates, costs = stage.map(STEPS)(x, u)
        cost += casadi.sum2(costs)
        equations.append(casadi.vec(x - casadi.horzcat(start, (x + h * rates)[:, :-1])))
        drift = stage(agent.start, agent.guess)[0].full().ravel()
        guess += [*np.ravel([agent.start + h * k * drift for k in range(STEPS)])]
        guess += agent.guess * STEPS
        low += [-np.inf] * x.numel() + [*agent.low] * STEPS
        high += [np.inf] * x.numel() + [*agent.high] * STEPS
    for clearance in constraints(states, inputs):
        # The logarithm is NaN past the constraint, which makes IPOPT shorten the step.
        cost += SLACK_WEIGHT * casadi.sum2(casadi.exp(-casadi.log(clearance)))
    unknowns = casadi.veccat(*itertools.chain(*zip(states, inputs, strict=True)))
    first_inputs = casadi.Function("first", [unknowns], [u[:, 0] for u in inputs])
    problem = {"x": unknowns, "p": casadi.vcat(starts), "f": cost, "g": casadi.vcat(equations)}
    options = {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-6}
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": True}
    solver = casadi.nlpsol(
        "reference", "ipopt", problem, {"ipopt": options | {"tol": 1e-6}} | quiet
    )
    found = {"x": guess, "lam_g": 0, "lam_x": 0}
    history = [[np.array(agent.start, float)] for agent in agents]
    for _ in range(round(duration / sample_time)):
        warm = {f"{name}0": found[name] for name in ("x", "lam_g", "lam_x")}
        now = np.concatenate([path[-1] for path in history])
        found = solver(**warm, p=now, lbx=low, ubx=high, lbg=0, ubg=0)
        for path, plant, u in zip(history, plants, first_inputs(found["x"]), strict=True):
            path.append(plant(x0=path[-1], p=u)["xf"].full().ravel())
    return [np.array(path) for path in history]
