"""Generated runs for the shield. Each is a function of its seed, made to keep the assumptions."""

import math
import random
from typing import Any

from studies.experiments.safety.reckless import Reckless

Settings = dict[str, Any]

ROADS = ("straight", "bends", "circuit")
_DURATION = 24.0
_EVERYWHERE = 1e5  # a range that covers any fleet


def generated_scenario(
    seed: int, roads: tuple[str, ...] = ROADS, tyres: float = 0.35, scheme: str = "decentralized"
) -> tuple[str, Settings]:
    """The name of its network, and the scenario. `tyres` is the share of runs with bicycles."""
    rng = random.Random(f"ordeal {seed}")
    lanes, shape = rng.choice([1, 2, 2, 3, 3, 4]), rng.choice(roads)
    road, fastest, length = _road(rng, shape)
    controller: Settings = {
        "scheme": scheme,
        "shield": True,
        "sample_time": rng.choice([0.02, 0.05, 0.05, 0.1]),
    }
    controller |= _some(
        rng,
        0.25,
        clock_error=rng.choice([0.05, 3.0, 500.0]),
        phases="spread",
        computing_delay=controller["sample_time"] / 2,
        noise={"s": 0.05, "y": 0.02, "heading": 0.001},
    )
    if rng.random() < 0.25:
        controller |= {"custom": Reckless, "options": {"seed": seed}}
        controller["sample_time"] = max(controller["sample_time"], 0.05)
    reach = _EVERYWHERE
    if rng.random() < 0.5:
        controller["sensor_range"], reach = rng.uniform(60, 150), rng.choice([40, 150, 500])
        fastest = min(fastest, 2.8 * math.sqrt(controller["sensor_range"]))
    cars = _cars(rng, lanes, rng.uniform(0, fastest), length, rng.random() < tyres)
    name, network = any_network(rng, len(cars))
    return name, {
        "duration": _DURATION,
        "seed": seed,
        "controller": controller,
        "road": road | {"lanes": lanes},
        "agents": cars,
        "network": network | {"range": reach},
        "messages": _some(rng, 0.15, interval=rng.choice([0.2, 0.5])),
    }


def _some(rng: random.Random, chance: float, **choices: Any) -> Settings:
    return {key: value for key, value in choices.items() if rng.random() < chance}


def _road(rng: random.Random, shape: str) -> tuple[Settings, float, float]:
    """The road, a speed that is safe near the start, and the length there is to start on."""
    if shape == "straight":
        return {}, 32.0, 400.0
    if shape == "bends":
        arcs: list[Settings] = [{"length": 450.0}]
        for radius in (rng.choice([40, 80, 150, 400]) for _ in range(4)):
            turn = {"length": radius * rng.uniform(0.4, 1.3), "radius": radius * (-1) ** len(arcs)}
            arcs.append(turn)
        return {"arcs": arcs}, 25.0, 300.0
    bend, straight = rng.uniform(35, 120), rng.uniform(1, 150)
    half = [{"length": straight}, {"length": math.pi * bend, "radius": bend}]
    return {"arcs": half * 2}, 1.4 * math.sqrt(bend - 7), 2 * (straight + math.pi * bend) - 60


def _cars(
    rng: random.Random, lanes: int, speed: float, length: float, on_tyres: bool
) -> list[Settings]:
    """All at one speed, with room within each lane. Those that enter later may come anywhere."""
    cars: list[Settings] = []
    free, s = [0.0] * lanes, 0.0
    for _ in range(rng.randint(2, 9)):
        lane = rng.randrange(lanes)
        s = max(s + rng.uniform(0, 25), free[lane])
        if s > length:
            break
        free[lane] = s + 16 + 0.6 * speed + 0.04 * speed**2
        car: Settings = {
            "s": s,
            "lane": lane + 1,
            "speed": speed,
            "target_speed": rng.uniform(5, 36),
        }
        car |= _some(rng, 0.2, length=rng.uniform(3, 9), width=rng.uniform(1.5, 2.5))
        car |= _some(rng, 0.12, leaves_at=rng.uniform(13, _DURATION), radio=False)
        if on_tyres and rng.random() < 0.8:
            car |= {"model": "bicycle"} | _some(rng, 0.85, plant="dynamic-bicycle")
        if rng.random() < 0.15:
            car |= {
                "fails_at": rng.uniform(0, 20),
                "failure_braking": rng.choice([3.0, 8.0, 30.0]),
            }
        if rng.random() < 0.3:
            car["changes"] = [
                {"time": rng.uniform(0, 20), "target_speed": rng.choice([0.0, 0.0, 36.0])},
                {"time": rng.uniform(0, 20), "target_y": rng.uniform(-2, 2) * lanes},
            ]
        if cars and rng.random() < 0.15:
            car |= {"enters_at": rng.uniform(0.1, 12), "s": rng.uniform(0, length)}
        cars.append(car)
    return cars


def any_network(rng: random.Random, count: int) -> tuple[str, Settings]:
    start, delay = rng.uniform(0, 15), rng.uniform(1, 4.9)
    pairs = [[a, b] for a in range(1, count + 1) for b in range(1, count + 1) if a != b]
    cut = rng.sample(pairs, (len(pairs) + 2) // 3)
    kinds: dict[str, Settings] = {
        "ideal": {},
        "50 %, bursts of 10, 300 ms": {"loss": 0.5, "burst": 10, "delay": 0.3},
        "60 to 100 % loss": {"loss": rng.choice([0.6, 0.9, 0.99, 1.0])},
        "long bursts": {"loss": rng.uniform(0.3, 0.9), "burst": rng.uniform(20, 300)},
        "seconds of delay": {"delay": delay, "jitter": rng.uniform(0, delay / 2)},
        "reordering, duplicates": {
            "delay": 0.1,
            "loss": 0.3,
            "duplicate": 0.5,
            "reorder": 0.5,
            "reorder_delay": delay,
        },
        "blackout": {"outages": [{"start": start, "end": start + rng.choice([2, 6, 100])}]},
        "one-way links": {
            "outages": [{"start": start, "end": 100, "links": cut, "directed": True}]
        },
    }
    name = rng.choice(list(kinds)[: None if cut else -1])
    return name, kinds[name]
