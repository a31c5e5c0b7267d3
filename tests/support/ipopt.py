"""The paper's centralized problem solved by IPOPT at every sample. It shares no code with ours."""

import itertools

import casadi
import numpy as np

PAPER_WEIGHTS = {"lateral": 0.55, "lateral_speed": 0.05, "speed": 9.0, "yaw_rate": 145.0}


def build_solver(cars, weights, horizon, steps, slack_weight):
    """Unknowns are each car's (s, y, θ, V, ω) at every node; the parameter is the start."""
    h = horizon / steps
    nodes = [casadi.SX.sym(f"car{i}", 5, steps) for i in range(len(cars))]
    start = casadi.SX.sym("start", 3, len(cars))
    cost, equations = 0, []
    for i, (car, path) in enumerate(zip(cars, nodes, strict=True)):
        _, y, heading, speed, yaw_rate = casadi.vertsplit(path)
        along, across = speed * casadi.cos(heading), speed * casadi.sin(heading)
        cost += h * weights["lateral"] * casadi.sumsqr(y - car["y"])
        cost += h * weights["lateral_speed"] * casadi.sumsqr(across)
        cost += h * weights["speed"] * casadi.sumsqr(along - car["speed"])
        cost += h * weights["yaw_rate"] * casadi.sumsqr(yaw_rate)
        moved = path[:3, :] + h * casadi.vertcat(along, across, yaw_rate)
        equations.append(casadi.vec(path[:3, :] - casadi.horzcat(start[:, i], moved[:, :-1])))
    for a, b in itertools.combinations(nodes, 2):
        clearance = (a[0, :] - b[0, :]) ** 2 / 8 + (a[1, :] - b[1, :]) ** 2 / 4 - 1
        # The logarithm is NaN inside the ellipse, which makes IPOPT shorten the step.
        cost += h * slack_weight * casadi.sum2(casadi.exp(-casadi.log(clearance)))
    problem = {
        "x": casadi.vertcat(*map(casadi.vec, nodes)),
        "p": casadi.vec(start),
        "f": cost,
        "g": casadi.vertcat(*equations),
    }
    options = {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "tol": 1e-7}
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": True}
    return casadi.nlpsol("reference", "ipopt", problem, {"ipopt": options, **quiet})


def drive_arc(state, speed, yaw_rate, duration):
    """The closed form of the point mass under a held input."""
    chord = speed * duration * np.sinc(yaw_rate * duration / (2 * np.pi))
    middle = state[2] + yaw_rate * duration / 2
    return state + np.array([chord * np.cos(middle), chord * np.sin(middle), yaw_rate * duration])


def closed_loop(scenario):
    """States as an array of (sample, car, [s, y, θ]). The cars must start well apart."""
    controller, cars = scenario.get("controller", {}), scenario["agents"]
    horizon, steps = controller.get("horizon", 2.0), controller.get("steps", 20)
    sample_time = controller.get("sample_time", 0.02)
    weights = PAPER_WEIGHTS | controller.get("weights", {})
    solver = build_solver(cars, weights, horizon, steps, controller.get("slack_weight", 7.0))
    states = np.array([[car["s"], car["y"], 0.0] for car in cars])
    times = np.arange(steps) * horizon / steps
    guess = [[[c["s"] + c["speed"] * t, c["y"], 0, c["speed"], 0] for t in times] for c in cars]
    solution, history = {"x": np.ravel(guess), "lam_g": 0}, [states]
    for _ in range(round(scenario["duration"] / sample_time)):
        solution = solver(
            x0=solution["x"], lam_g0=solution["lam_g"], p=states.ravel(), lbg=0, ubg=0
        )
        plans = np.array(solution["x"]).reshape(len(cars), steps, 5)
        states = np.array(
            [drive_arc(x, *u, sample_time) for x, u in zip(states, plans[:, 0, 3:], strict=True)]
        )
        history.append(states)
    return np.array(history)
