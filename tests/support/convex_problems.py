"""Generated convex problems: linear masses, joined by springs, dampers and quadratic costs.

All that varies is a run-time parameter, so they share two compiled models.
"""

import numpy as np

from solvers import Coupling, Limit, Model


class Load(Model):
    """It has no input, and only its ties move it."""

    states = ("place", "speed")
    parameters = {"spring": 0.0, "friction": 0.0, "goal": 0.0}
    parameters |= {"on_place": 1.0, "on_speed": 0.0, "at_end": 0.0}

    def dynamics(self, v):
        return [v.speed, -v.spring * v.place - v.friction * v.speed]

    def running_cost(self, v):
        return v.on_place * (v.place - v.goal) ** 2 + v.on_speed * v.speed**2

    def terminal_cost(self, v):
        return v.at_end * ((v.place - v.goal) ** 2 + v.speed**2)

    def shared(self, v):
        return {"place": v.place, "speed": v.speed}


class Mass(Load):
    inputs = ("push",)
    parameters = Load.parameters | {"on_push": 0.01, "most": 1e3}

    def dynamics(self, v):
        return [v.speed, v.push + super().dynamics(v)[1]]

    def running_cost(self, v):
        return super().running_cost(v) + v.on_push * v.push**2

    def limits(self, v):
        return [Limit(v.push, -v.most, v.most)]


class Tie(Coupling):
    parameters = {"spring": 0.0, "damper": 0.0, "weight": 0.0}

    def dynamics(self, v, me, other):
        stretch, rate = other.place - me.place, other.speed - me.speed
        return {"speed": v.spring * stretch + v.damper * rate}

    def cost(self, v, me, other):
        return v.weight * (other.place - me.place) ** 2


def convex_problem(case, strength=None):
    """The scenario, and overrides with an imperfect network for it."""
    dice = np.random.default_rng([25, case])

    def between(low, high):
        return float(np.exp(dice.uniform(np.log(low), np.log(high))))

    def maybe(value, chance=0.5):
        return value if dice.random() < chance else 0.0

    count, sample_time = int(dice.integers(2, 6)), float(dice.choice([0.05, 0.1]))
    at_end, most = maybe(between(0.1, 10)), maybe(between(1, 5), 0.3) or 1e3
    has_goals = dice.random() < 0.3
    agents = [
        {
            "state": {"place": dice.uniform(-1, 1), "speed": dice.uniform(-0.5, 0.5)},
            "parameters": {
                "spring": maybe(dice.uniform(-0.5, 2)),
                "friction": maybe(dice.uniform(0, 1)),
                "goal": dice.uniform(-1, 1) * has_goals,
                "on_place": between(0.3, 3),
                "on_speed": maybe(between(0.01, 1)),
                "on_push": between(0.003, 0.3),
                "most": most,
            },
        }
        for _ in range(count)
    ]
    # Every third is in the last decade, where a coupling matters.
    drawn = between(0.1 if case % 3 == 0 else 1e-4, 1)
    terms = [["spring"], ["weight"], ["spring", "weight"], ["spring", "damper"]][dice.integers(4)]
    tie = {
        "kind": Tie,
        "pairs": "ring" if count > 2 and dice.random() < 0.3 else "chain",
        "both_ways": bool(dice.random() < 0.7),
        "parameters": dict.fromkeys(terms, drawn if strength is None else strength),
    }
    controller = {"constraints": "exact", "sample_time": sample_time}
    controller |= {"horizon": float(dice.choice([1, 1.5, 2])), "steps": int(dice.choice([10, 20]))}
    scenario = {"duration": 8, "model": Mass, "agents": agents, "couplings": [tie]}
    scenario |= {"controller": controller, "parameters": {"at_end": at_end}}
    late = min(dice.uniform(0, 5), 4) * sample_time
    network = {"network.delay": round(late, 3), "network.loss": maybe(dice.uniform(0, 0.3), 0.7)}
    if dice.random() < 0.25:
        agents[dice.integers(count)] |= {"model": Load, "parameters": {"spring": 1, "friction": 1}}
    return scenario | {"seed": case}, network
