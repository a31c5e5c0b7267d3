"""Scenarios that mix schemes, models, sizes, timing, sensors, behaviours and channels.

`generate(case)` is a function of that number alone. The models are those that other tests compile.
"""

import copy
import functools
import warnings
from pathlib import Path

import numpy as np

import sim

OWN = Path(__file__).with_name("controllers.py")
MAPS = Path(__file__).with_name("maps.py")
HOPPER = f"{MAPS}:Hopper"
SCHEMES = ("decentralized", "sequential", "grouped", "centralized", "remote", "admm")
IN_TURNS, CENTRAL = SCHEMES[1:3], SCHEMES[3:5]
IN_PARALLEL = ("decentralized", "admm")

_USUAL_SAMPLE = 20


class Dice:
    def __init__(self, *seed):
        self._random = np.random.default_rng(seed)

    def chance(self, probability):
        return bool(self._random.random() < probability)

    def between(self, low, high, digits=3):
        return round(float(self._random.uniform(low, high)), digits)

    def whole(self, low, high):
        return int(self._random.integers(low, high, endpoint=True))

    def pick(self, *choices):
        return copy.deepcopy(choices[self.whole(0, len(choices) - 1)])

    def some(self, probability, **choices):
        return {key: value for key, value in choices.items() if self.chance(probability)}


def generate(case):
    """Schemes and families take turns, so that any 8 cases in a row have each, and 56 each pair."""
    dice, scheme = Dice(case), ("decentralized", *SCHEMES)[case % 7]
    controller = _controller(dice, scheme)
    period = controller["sample_time"]
    duration = round(period * dice.whole(20, 70) + dice.pick(0, 0, 0.007), 3)
    scenario = {"duration": duration, "seed": dice.whole(0, 10**6), "controller": controller}
    families = ("open", "shield", _coupled, "guard", _platoon, "shield", _gusts, _others)
    family = families[case % len(families)]
    _cars(dice, scenario, family != "open") if isinstance(family, str) else family(dice, scenario)
    for agent in scenario["agents"]:
        _timing(dice, agent, scenario)
    if controller["scheme"] != "centralized":
        scenario["network"] = _network(dice, scenario)
        scenario["messages"] = _messages(dice, controller)
        if "radio" in scenario["network"]:
            _radio(Dice(case, 17), scenario)
    if controller.get("guard"):
        _lanes(Dice(case, 16), scenario, family == "shield")
        if case >= _USUAL_SAMPLE:  # which has no time to compile these variants
            _exactly(Dice(case, 22), scenario)
    if case >= _USUAL_SAMPLE:
        _stepping(Dice(case, 24), scenario)
    return scenario


def simulate(scenario, overrides=None):
    """The run, with its warnings in `told`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", sim.ScenarioWarning)
        warnings.simplefilter("always", sim.SolverWarning)
        warnings.simplefilter("always", sim.MotionWarning)
        run = sim.run(scenario, overrides)
    run.told = " ".join(str(warning.message) for warning in caught)
    return run


@functools.lru_cache(maxsize=64)
def run_of(case):
    return simulate(generate(case))


def is_controlled(agent):
    return "behaviour" not in agent


def _controller(dice, scheme):
    period = dice.pick(0.02, 0.05, 0.033, 0.1, 0.25)
    controller = {"scheme": scheme, "sample_time": period}
    controller |= dice.some(
        0.25,
        horizon=dice.between(1, 3),
        steps=dice.whole(6, 23),
        computing_delay=dice.between(0, period / 2, 4),
        correctors=dice.whole(2, 5),
    )
    if scheme != "centralized":
        controller |= dice.some(
            0.25, start="alone", phases="spread", clock_error=0.03, share_derivative=False
        )
    if scheme == "admm":
        controller["rounds"] = dice.pick(1, 3, 10)
    elif scheme not in CENTRAL:
        controller["prediction"] = dice.pick("plan", "plan", "derivative", "constant-velocity")
    if dice.chance(0.2):
        controller["custom"] = f"{OWN}:Nervous"
    return controller


def _others(dice, scenario):
    dice.pick(_drones, _chargers, _coupled)(dice, scenario)


def _cars(dice, scenario, is_guarded):
    controller = scenario["controller"]
    road = dice.pick("guard", "guard", "bends") if is_guarded else "open"
    if road != "open":
        controller["guard"], scenario["road"] = True, {"width": 14.0}
    if road == "bends":
        arcs = [{"length": 30.0}, {"length": 200.0, "radius": dice.pick(120.0, -200.0)}]
        scenario["road"]["arcs"] = arcs
    controller |= dice.some(0.4, sensor_range=dice.between(20, 120))
    controller |= dice.some(0.2, noise={"y": 0.03, "heading": 0.002})
    scenario |= dice.some(0.2, disturbance={"s": 0.1, "y": 0.05})
    scenario["agents"], s = [], 0.0
    for number in range(dice.whole(1, 5)):
        size = dice.some(0.25, length=dice.between(2, 9), width=dice.between(1, 2.6))
        car = {"s": s, "y": dice.between(-1.5, 1.5), "speed": dice.between(8, 34 - 5 * number)}
        if number and dice.chance(0.3):
            car |= _uncontrolled(dice, car, scenario["duration"])
        else:
            car |= _controlled(dice, scenario["duration"], road == "guard")
        scenario["agents"].append(car | size)
        s = round(s + dice.between(11, 30), 3)


def _lanes(dice, scenario, is_shielded):
    """Put some guarded cars on lanes, on a circuit, or behind the shield."""
    controller, road = scenario["controller"], scenario["road"]
    if not (is_shielded or dice.chance(0.4)):
        return
    del road["width"]
    road["lanes"] = 4
    if is_shielded:
        controller |= {"shield": True, "guard": dice.chance(0.25)}
    controller |= dice.some(0.2, lane_changes=dice.chance(0.5))
    lap = round(2 * np.pi * 400, 6)
    for number, agent in enumerate(scenario["agents"]):
        if "path" not in agent and dice.chance(0.7):
            del agent["y"]
            agent["lane"] = dice.whole(1, 4)
        if "arcs" in road and "path" not in agent:  # near the line, and in any lap
            agent["s"] += dice.pick(0, lap, -lap) * (number > 0)
    if "arcs" in road:
        road["arcs"] = [{"length": lap, "radius": dice.pick(400.0, -400.0)}]


def _exactly(dice, scenario):
    """Put the guard or the shield over exact constraints, and perhaps over tightening."""
    is_plain = all("model" not in agent for agent in scenario["agents"])
    if is_plain and "arcs" not in scenario["road"] and dice.chance(0.3):
        scenario["controller"]["constraints"] = "exact"
        if dice.chance(0.4):
            scenario["controller"]["tightening"] = dice.pick("growing", "tube")
            scenario["bounded_disturbance"] = {"bound": {"s": 0.2, "y": 0.03}}


def _stepping(dice, scenario):
    """Predict by another integrator, or turn oscillators into maps."""
    controller, model = scenario["controller"], scenario.get("model")
    if model == "oscillator" and dice.chance(0.5):
        scenario["model"], scenario["couplings"][0]["kind"] = HOPPER, f"{MAPS}:Band"
        del controller["horizon"]
        for agent in scenario["agents"]:
            agent.pop("sample_time", None)
    elif model in ("oscillator", "tank", "drone") and dice.chance(0.5):
        controller["integrator"] = dice.pick("rk4", "implicit")


def _controlled(dice, duration, may_be_bicycle):
    car = dice.some(0.3, target_y=dice.between(-3.5, 3.5), target_speed=dice.between(5, 35))
    if may_be_bicycle and dice.chance(0.3):
        car |= {"model": "bicycle"} | dice.some(0.5, plant="dynamic-bicycle")
    car |= dice.some(0.15, plant_parameters={"width": 2.8, "length": dice.between(3, 10)})
    changes = [
        {"target_y": dice.between(-4, 4)},
        {"target_speed": dice.between(5, 35)},
        {"parameters": {"width": dice.between(1.5, 3), "length": dice.between(3, 8)}},
        {"plant_parameters": {"width": dice.between(1.5, 3.5)}},
    ]
    return car | _changes(dice, duration, changes)


def _uncontrolled(dice, car, duration):
    if dice.chance(0.3):
        return {"behaviour": "parked", "speed": 0.0}
    times = np.array([0.8, 1.1, 2.0]) * duration + 0.5
    path = [
        {"time": time, "s": car["s"] + car["speed"] * time / 2, "y": dice.between(-3.5, 3.5)}
        for time in times.round(3).tolist()
    ]
    return {"behaviour": "scripted"} | dice.some(0.6, path=path)


def _drones(dice, scenario):
    scenario |= {"model": "drone", "agents": []} | dice.some(0.2, disturbance={"vx": 0.2})
    scenario["controller"] |= dice.some(0.2, noise={"x": 0.02})
    count, speed = dice.whole(2, 4), dice.pick(0, 2, 15)
    for angle in 2 * np.pi * np.arange(count) / count:
        x, y, z = 3 * float(np.cos(angle)), 3 * float(np.sin(angle)), dice.between(-0.3, 0.3)
        goal = {"goal_x": -x, "goal_y": -y, "radius": dice.between(0.1, 0.6)}
        state = {"x": x, "y": y, "z": z, "vx": -speed * x / 3, "vy": -speed * y / 3}
        changes = [{"parameters": {"goal_z": 2.0}}, {"parameters": {"radius": 0.8}}]
        drone = {"state": state, "parameters": goal}
        scenario["agents"].append(drone | _changes(dice, scenario["duration"], changes))


def _chargers(dice, scenario):
    scenario |= {"model": "charging", "parameters": {"feeder_limit": dice.between(10, 30)}}
    scenario["controller"]["horizon"] = dice.between(600, 3600)
    changes = [{"parameters": {"urgency": 3.0}}, {"parameters": {"target_energy": 10.0}}]
    scenario["agents"] = [
        {"state": {"energy": dice.between(5, 30)}} | _changes(dice, scenario["duration"], changes)
        for _ in range(dice.whole(2, 5))
    ]


def _coupled(dice, scenario):
    """Couplings, exact constraints and schedules, in the variants of the bundled scenarios."""
    controller, count = scenario["controller"], dice.whole(2, 4)
    controller |= {"constraints": "exact", "horizon": dice.between(1, 2)}
    pairs = [[me, dice.whole(1, me - 1)] for me in range(2, count + 1)]
    coupling = {"pairs": pairs} | dice.some(0.4, cooperative=False)
    scenario["couplings"] = [
        coupling | dice.pick(_oscillators, _tanks, _flyers)(dice, scenario, count)
    ]


def _oscillators(dice, scenario, count):
    scenario |= {"model": "oscillator"} | dice.some(0.2, disturbance={"rate": 0.05})
    scenario["agents"] = [{"state": {"position": dice.between(-1, 1)}} for _ in range(count)]
    return {"kind": "spring", "parameters": {"stiffness": dice.between(0.3, 2)}} | dice.some(
        0.7, both_ways=True
    )


def _tanks(dice, scenario, count):
    scenario["model"], scenario["controller"]["steps"] = "tank", dice.whole(24, 30)
    changes = [{"parameters": {"target": 1.0}}, {"parameters": {"area": 0.2}}]
    scenario["agents"] = [
        {"state": {"level": dice.between(0.5, 2.9)}, "parameters": {"weight": dice.between(0, 2)}}
        | _changes(dice, scenario["duration"], changes)
        for _ in range(count)
    ]
    scenario["agents"][0]["model"] = "pumped-tank"
    return {"kind": "pipe", "both_ways": True}


def _flyers(dice, scenario, count):
    scenario["model"], scenario["controller"]["steps"] = "flyer", dice.whole(24, 30)
    scenario["agents"] = [
        {"state": {"x": 7.0 - number, "y": dice.between(-1, 1)}} for number in range(count)
    ]
    goal = {"time": [0, dice.between(0.5, 5)], "value": [[7, 0], [12, dice.between(-2, 2)]]}
    scenario["agents"][0]["parameters"] = {"goal": goal, "goal_weight": 4.0}
    return {"kind": "offset", "parameters": {"offset": [-0.8, dice.between(-0.5, 0.5)]}}


def _platoon(dice, scenario):
    """Under the classical laws or under MPC."""
    controller, count, speed = scenario["controller"], dice.whole(2, 5), dice.between(0.5, 30)
    scenario |= {"model": "platoon-car", "agents": []}
    for place in range(count):
        car = {"s": -20.0 * place + dice.between(-2, 2), "speed": speed + dice.between(0, 1)}
        scenario["agents"].append(car | {"parameters": {"place": place}})
    controller.pop("custom", None)
    if dice.chance(0.5):
        controller |= {"custom": dice.pick("acc", "ploeg", "rajamani"), "sensor_range": 100.0}
        options = dice.pick({"swing": 2.0, "frequency": 0.5}, {"braking": 8.0, "start": 0.3})
        scenario["agents"][0] |= {"custom": "cruise", "options": options}
        return
    scenario["agents"][0]["target_speed"] = dice.between(0, 30)
    graphs = dice.pick(["chain"], ["chain", "leader"])
    spacing = {"kind": "spacing"} | dice.some(0.7, cooperative=False)
    scenario["couplings"] = [spacing | {"pairs": graph} for graph in graphs]


def _gusts(dice, scenario):
    controller, count = scenario["controller"], dice.whole(1, 3)
    controller |= {"constraints": "exact", "rest_at_end": True}
    controller["tightening"] = dice.pick("growing", "tube")
    controller.pop("custom", None)
    bound = {"vx": dice.between(0, 0.8), "vy": dice.between(0.1, 0.8)} | dice.some(0.3, x=0.05)
    draws = dice.some(0.5, draw="uniform", hold=dice.between(0.05, 2))
    scenario |= {"model": "flyer", "bounded_disturbance": {"bound": bound} | draws}
    scenario |= {"parameters": {"goal_weight": 2.0, "pillar": [0.0, 0.0, 0.6]}, "agents": []}
    for angle in dice.between(0, 1) + 2 * np.pi * np.arange(count) / count:
        x, y = 2 * float(np.cos(angle)), 2 * float(np.sin(angle))
        goal = [dice.between(-0.5, 0.5) - x, dice.between(-0.5, 0.5) - y]
        scenario["agents"].append({"state": {"x": x, "y": y}, "parameters": {"goal": goal}})


def _changes(dice, duration, possible):
    chosen = [{"time": dice.between(0, duration), **one} for one in possible if dice.chance(0.25)]
    return {"changes": chosen} if chosen else {}


def _timing(dice, agent, scenario):
    duration, scheme = scenario["duration"], scenario["controller"]["scheme"]
    period, digits = scenario["controller"]["sample_time"], dice.pick(1, 3)
    agent |= dice.some(
        0.15,
        enters_at=dice.between(0, 0.45 * duration, digits),
        leaves_at=dice.between(0.6 * duration, duration, digits) + 0.1,
    )
    if is_controlled(agent):
        agent |= dice.some(0.08, fails_at=dice.between(0, duration))
    if scheme != "centralized":
        agent |= dice.some(0.08, radio=False, clock_offset=dice.between(-0.3, 0.3))
    if scheme in IN_PARALLEL:
        agent |= dice.some(0.2, sample_time=round(period * dice.pick(0.5, 1.3, 2), 4))
    is_free = is_controlled(agent) and "custom" not in agent
    if is_free and dice.chance(0.3 if scheme in IN_PARALLEL else 0.15):
        options = {"agents": len(scenario["agents"]), "sends_plan": dice.chance(0.5)}
        agent |= {"custom": f"{OWN}:Talkative", "options": options}


def _network(dice, scenario):
    if dice.chance(0.15):
        return {}
    duration, count = scenario["duration"], len(scenario["agents"])
    delay, start = dice.pick(0.001, 0.02, dice.between(0.01, 0.5)), dice.between(0, duration)
    network = dice.some(
        0.25,
        range=dice.pick(5.0, 40.0, 100.0),
        duplicate=0.3,
        reorder=0.2,
        outages=[{"start": start, "end": start + dice.between(0.05, duration)}],
        links=[{"sender": dice.whole(1, count), "duplicate": 0.5, "reorder": 0.5}],
    )
    network |= dice.pick(
        {}, {"loss": dice.between(0, 0.9)}, {"loss": 0.4, "burst": 6}, {"loss": 0.3}, {"loss": 1.0}
    )
    network |= dice.pick(
        {}, {"delay": delay}, {"delay": delay, "jitter": delay / 2, "distribution": "log-normal"}
    )
    network |= dice.pick(
        {}, {}, {}, {"radio": {}}, {"bitrate": dice.pick(3e4, 2e5, 5e6), "queue": dice.whole(0, 5)}
    )
    if count > 2 and scenario["controller"]["scheme"] != "remote" and dice.chance(0.15):
        network["graph"] = [[number, number + 1] for number in range(1, count)]
        network["directed"] = dice.chance(0.5)
    return network


def _radio(dice, scenario):
    radio = dice.pick({}, {"congestion_control": True}, *[{"standard": "lte-v2x"}] * 2)
    if "standard" in radio:
        scenario["messages"]["bits"] = 16  # a subframe holds only 760 bytes
    traffic = {"density": 0.05, "rate": 50.0, "margin": 100.0}
    radio |= dice.some(0.25, power=-10.0, nakagami=1.0, background=traffic)
    scenario["network"]["radio"] = radio


def _messages(dice, controller):
    messages = dice.some(0.2, bits=dice.pick(16, 32))
    if controller["scheme"] not in (*IN_TURNS, "admm"):
        messages |= dice.some(0.25, interval=dice.pick(0.1, 0.13, 0.4))
    if controller["scheme"] == "decentralized":
        messages |= dice.some(0.2, drift=dice.pick(0.02, 0.2))
    return messages
