"""Seeded problems of the paper's car for the solver, and the same problems stated in CasADi."""

import itertools
import math

import casadi
import numpy as np

from solvers.blocks import Barrier
from solvers.problem import BARRIER_FLOOR, Tuning, make_problem, make_workspace
from vehicles.catalogue import bundled_model
from vehicles.features import Features


class Case:
    """`cars` solved jointly, among `neighbours` whose paths are fixed."""

    def __init__(self, seed, cars, neighbours, threshold=0.0, **tuning):
        self.random = random = np.random.default_rng(seed)
        self.steps, self.horizon = int(random.integers(5, 24)), random.uniform(1.0, 3.0)
        self.weights = np.array([0.55, 0.05, 9.0, 145.0]) * random.uniform(0.5, 2.0, 4)
        self.slack_weight = random.uniform(3.0, 14.0)
        self.ceiling = math.sqrt(self.slack_weight / threshold) if threshold else 1e150
        count = cars + neighbours
        # Lanes 3 m apart keep every pair outside the ellipse, yet strongly coupled.
        lanes = 3.0 * random.permutation(count) + random.uniform(-0.2, 0.2, count)
        places, headings = random.uniform(-8, 8, count), random.uniform(-0.003, 0.003, count)
        self.speeds = random.uniform(20, 26, count)
        self.starts = np.column_stack([places, lanes, headings])[:cars]
        self.target_ys = lanes[:cars] + random.uniform(-0.3, 0.3, cars)
        times = np.arange(self.steps) * self.horizon / self.steps
        fixed = zip(places[cars:], lanes[cars:], self.speeds[cars:], strict=True)
        paths = [[s + speed * times, y + 0.1 * np.sin(times)] for s, y, speed in fixed]
        self.paths = np.reshape(paths, (neighbours, 2, self.steps))
        self.problem = self._build(Tuning(zeta=10.0, correctors=8, tolerance=1e-4, **tuning))

    def _build(self, tuning):
        model, cars = bundled_model("point-mass", Features(), self.steps), len(self.starts)
        barrier = Barrier(weight=self.slack_weight, ceiling=self.ceiling, floor=BARRIER_FLOOR)
        names = (f"{name}_weight" for name in ("lateral", "lateral_speed", "speed", "yaw_rate"))
        weights = dict(zip(names, self.weights, strict=True))
        blocks = [
            model.block(
                steps=self.steps,
                horizon=self.horizon,
                sample_time=0.02,
                barrier=barrier,
                state=start,
                applied=[speed, 0.0],
                parameters=model.parameter_values(weights | {"target_y": y, "target_speed": speed}),
            )
            for start, y, speed in zip(self.starts, self.target_ys, self.speeds, strict=False)
        ]
        space = make_workspace([model] * cars, self.steps, 20, len(self.paths))
        space.neighbour_count = len(self.paths)
        space.neighbour_paths[:, :2, : self.steps] = self.paths
        return make_problem([model] * cars, blocks, tuning, space)

    def straight_plan(self):
        return np.concatenate(
            [[speed, 0.0] * self.steps for speed in self.speeds[: len(self.starts)]]
        )

    def stated(self, plan, starts=None, paths=None):
        """The tracking cost of a symbolic plan, and every pair's C at every node."""
        starts = self.starts if starts is None else starts
        paths = self.paths if paths is None else paths
        inputs, step = iter(casadi.vertsplit(plan)), self.horizon / self.steps
        cost, tracks = 0, []
        for (s, y, heading), target_y, target in zip(
            starts, self.target_ys, self.speeds, strict=False
        ):
            tracks.append([])
            for _ in range(self.steps):
                speed, yaw_rate = next(inputs), next(inputs)
                along, across = speed * casadi.cos(heading), speed * casadi.sin(heading)
                errors = y - target_y, across, along - target, yaw_rate
                cost += sum(w * error**2 for w, error in zip(self.weights, errors, strict=True))
                tracks[-1].append((s, y))
                s, y, heading = s + step * along, y + step * across, heading + step * yaw_rate
        pairs = [
            *itertools.combinations(tracks, 2),
            *itertools.product(tracks, paths.swapaxes(1, 2)),
        ]
        nodes = (node for mine, theirs in pairs for node in zip(mine, theirs, strict=True))
        return cost, casadi.vertcat(
            *((a[0] - b[0]) ** 2 / 8 + (a[1] - b[1]) ** 2 / 4 - 1 for a, b in nodes)
        )

    def gradient(self, plan, starts=None, paths=None):
        """F of the eliminated form, by automatic differentiation."""
        symbols = casadi.SX.sym("plan", len(plan))
        cost, constraints = self.stated(symbols, starts, paths)
        cost += self.slack_weight * casadi.sum1((constraints < self.ceiling) / constraints)
        return (
            casadi.Function("F", [symbols], [casadi.gradient(cost, symbols)])(plan).full().ravel()
        )
