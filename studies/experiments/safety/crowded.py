"""Generated runs with lorries, tight bends, obstacles, merges, jams and radios."""

import math
import random

from studies.experiments.safety.generated import Settings, any_network
from studies.experiments.safety.reckless import Reckless

LORRY = {"length": 16.5, "width": 2.55}
_BUS = {"length": 12.0, "width": 2.55}
_CAR = {"length": 4.5, "width": 1.8}
_RADIOS = [{"radio": {"standard": standard}} for standard in ("802.11p", "lte-v2x")]


def crowded_scenario(seed: int, is_kind: bool = False, tyres: float = 0.3) -> Settings:
    """With `is_kind` the channel works, a lane is free, and the run is long enough to get by.

    Else the network may be any, and so may the controller. `tyres` is the share with bicycles.
    """
    rng = random.Random(f"crowd {seed}")
    lanes, is_jam = rng.choice([1, 2, 2, 2, 3, 3]), rng.random() < 0.3
    speed = rng.uniform(0, 3) if is_jam else rng.uniform(8, 22)
    cars = _queue(rng, lanes, speed)
    clear = max(car["s"] for car in cars) + 90 + 0.3 * speed**2
    road: Settings = {"lanes": lanes}
    if is_bent := rng.random() < 0.5:
        radii = [rng.choice([25, 40, 80, 200]) * rng.choice([-1, 1]) for _ in range(2)]
        bends = [{"length": abs(r) * rng.uniform(0.5, 1.2), "radius": r} for r in radii]
        road["arcs"] = [{"length": clear}, *bends]
    # In a tight bend a lorry needs two lanes, so a kind road closes one only after the bends.
    closure = clear + rng.uniform(0, 80)
    closure += sum(arc["length"] for arc in road["arcs"][1:]) + 120 if is_kind and is_bent else 0
    side, hindrance = rng.choice([1, lanes]), rng.choice(["none", "parked", "drop", "ramp"])
    if hindrance == "parked" and (lanes > 1 or not is_kind):
        parked = {"s": closure, "lane": rng.randint(1, lanes), "behaviour": "parked"}
        cars.append(parked | rng.choice([_CAR, LORRY]))
    elif hindrance == "drop" and lanes > 1:
        road["lane_ranges"] = [{"lane": side, "end": closure}]
    elif hindrance == "ramp" and lanes > 1:
        road["lane_ranges"] = [{"lane": side, "start": closure, "end": closure + 200}]
        joining = {
            "s": closure + 10,
            "lane": side,
            "speed": 5 if is_bent else 15,
            "target_speed": 22,
        } | _CAR
        cars = [car for car in cars if car["lane"] != side]
        cars += [joining | {"enters_at": rng.uniform(1, 25)} for _ in range(3)]
    if is_kind and is_bent and lanes - (hindrance == "ramp") <= 1:
        cars = [car | _CAR for car in cars]
    controller: Settings = {"shield": True, "sample_time": rng.choice([0.05, 0.1])}
    network: Settings = rng.choice([{}, *_RADIOS])
    if not is_kind and rng.random() < 0.4:
        network = any_network(rng, len(cars))[1] | {"range": 1e5}
    if not is_kind and rng.random() < 0.25:
        controller |= {"custom": Reckless, "options": {"seed": seed}}
    if rng.random() < 0.3:
        controller["sensor_range"] = 150.0
    plant = {"model": "bicycle", "plant": "dynamic-bicycle"} if rng.random() < tyres else {}
    return plant | {
        "duration": math.ceil(90 + closure / 5) if is_kind else 40.0,
        "seed": seed,
        "controller": controller,
        "messages": {"interval": 0.1},
        "network": network,
        "road": road,
        "agents": cars,
    }


def _queue(rng: random.Random, lanes: int, speed: float) -> list[Settings]:
    """Each lane has a vehicle, and room for all to stop."""
    cars, free = [], [rng.uniform(0, 20) for _ in range(lanes)]
    for number in range(rng.randint(lanes + 1, 12)):
        lane, size = number % lanes, rng.choice([_CAR, _CAR, _CAR, _CAR, _BUS, LORRY])
        s = free[lane] + size["length"] / 2
        free[lane] = s + 0.7 * size["length"] + 3 + speed * rng.uniform(1.0, 2.5)
        wanted = rng.uniform(15, 30 if size is _CAR else 23)
        cars.append({"s": s, "lane": lane + 1, "speed": speed, "target_speed": wanted} | size)
    return cars
