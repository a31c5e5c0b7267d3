"""The runs of the safety study."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import sim
from sim.clock import SECOND, nanoseconds
from sim.setup.traces import read_trace
from sim.sources.catalogue import bundled_scenarios
from studies.experiments.safety.crowded import crowded_scenario
from studies.experiments.safety.generated import generated_scenario
from studies.experiments.safety.reckless import Reckless

Overrides = Mapping[str, Any]

ROAD, NARROW_ROAD = 14.0, 3.5
IDEAL, WORST = "ideal", "50 %, bursts of 10, 300 ms"
NETWORKS: dict[str, Overrides] = {
    IDEAL: {},
    "10 %, 50 ms": {"loss": 0.1, "delay": 0.05},
    "30 %, bursts of 3, 100 ± 30 ms": {"loss": 0.3, "burst": 3, "delay": 0.1, "jitter": 0.03},
    "40 %, bursts of 5, 200 ms": {"loss": 0.4, "burst": 5, "delay": 0.2},
    WORST: {"loss": 0.5, "burst": 10, "delay": 0.3},
}
# The paper's controller knows no edges, so it gets an open road.
_UNGUARDED = {"controller.guard": False, "road.width": None}
CONTROLLERS: dict[str, Overrides] = {
    "derivative": _UNGUARDED | {"controller.prediction": "derivative"},
    "plan": _UNGUARDED,
    "guard": {},
}
TYRES = {"model": "bicycle", "plant": "dynamic-bicycle"}
ON_TYRES, GENERATED, HIGHWAY = "packs on tyres", "generated runs with the shield", "the highway"
_ON_THE_HIGHWAY: dict[str, Overrides] = {
    IDEAL: {},
    "ideal, no lane changes": {"controller.lane_changes": False},
    WORST: {"network": NETWORKS[WORST]},
    f"{WORST}, on tyres": {"network": NETWORKS[WORST], **TYRES},
    "2 s": {"network.delay": 2.0},
    "80 %, bursts of 100": {"network.loss": 0.8, "network.burst": 100},
    "blackout from 10 to 30 s": {"network.outages": [{"start": 10.0, "end": 30.0}]},
    "ideal, reckless": {"controller.custom": Reckless},
    f"{WORST}, reckless": {"network": NETWORKS[WORST], "controller.custom": Reckless},
}
_SENSOR = {"controller.sensor_range": 100.0}
# (s, y, speed) of each car; they are abreast after about 5 s.
_OVERTAKES = (
    ((0, 0.1, 30), (30, 0, 24)),
    ((0, 0.0, 32), (70, 0, 18)),
    ((0, -0.3, 26), (15, 0.3, 23)),
)
_LAST_START = 8.0
_BLACKOUTS = {"0.5 s": 0.5, "2 s": 2.0, "5 s": 5.0, "to the end": 1e3}
_BEYOND: dict[str, Overrides] = {
    "600 ms": {"network.delay": 0.6},
    "1 s": {"network.delay": 1.0},
    "2 s": {"network.delay": 2.0},
    "80 %": {"network.loss": 0.8},
    "bursts of 50": {"network.burst": 50},
    "80 %, bursts of 100": {"network.loss": 0.8, "network.burst": 100},
    "blackout from 2 s, no sensor": {"network.outages": [{"start": 2.0, "end": 1e3}]},
    "clocks off by 100 ms": {"controller.clock_error": 0.1},
    "samples of 100 ms": {"controller.sample_time": 0.1},
    "10 to 20 m apart": {"traffic.spacing": [10, 20]},
    "10 to 40 m/s": {"traffic.speed": [10, 40]},
    "20 cars": {"traffic.cars": 20},
    "9 m road": {"road.width": 9.0},
    "5.5 m road": {"road.width": 5.5},
    "3.5 m road": {"road.width": NARROW_ROAD},
    "constant-velocity rule": {"controller.prediction": "constant-velocity"},
    "remote scheme": {"controller.scheme": "remote"},
}


@dataclass(frozen=True)
class Case:
    part: str
    condition: str
    controller: str
    scenario: sim.Scenario


def _case(part: str, condition: str, controller: str, *changes: Overrides) -> Case:
    overrides: dict[str, Any] = {"record": "summary", **CONTROLLERS[controller]}
    for change in changes:
        overrides |= change
    return Case(part, condition, controller, sim.load_scenario(pack(), overrides))


@functools.cache
def _bundled(name: str) -> sim.Scenario:
    """By its path, since a file of that name in the working directory would hide it."""
    return sim.load_scenario(bundled_scenarios()[name])


def pack() -> sim.Scenario:
    return _bundled("pack")


def highway() -> sim.Scenario:
    return _bundled("highway")


def only(*cars: tuple[float, float, float]) -> Overrides:
    return {"traffic": None, "agents": [{"s": s, "y": y, "speed": v} for s, y, v in cars]}


def packs(seeds: range) -> Iterator[Case]:
    for seed, (name, network) in zip(seeds, itertools.cycle(NETWORKS.items())):
        for controller in CONTROLLERS:
            yield _case("packs", name, controller, {"seed": seed, "network": network})
        if name == WORST:
            yield _case("the worst network's packs again", IDEAL, "guard", {"seed": seed})


def packs_on_tyres(seeds: range) -> Iterator[Case]:
    for name, seed in itertools.product((IDEAL, WORST), seeds):
        settings = {"seed": seed, "network": NETWORKS[name]}
        yield _case(ON_TYRES, name, "guard", settings, TYRES)
        yield _case(ON_TYRES, name, "derivative", settings)


def generated_runs(seeds: range, scheme: str) -> Iterator[Case]:
    drawn = (
        ("crowded", crowded_scenario(seed)) if seed % 2 else generated_scenario(seed)
        for seed in seeds
    )
    for network, scenario in sorted(drawn, key=lambda entry: entry[0]):
        controller = "shield, reckless" if "custom" in scenario["controller"] else "shield"
        overrides = {"record": "summary", "controller.scheme": scheme}
        yield Case(GENERATED, network, controller, sim.load_scenario(scenario, overrides))


def highways(seeds: range, scheme: str) -> Iterator[Case]:
    for (name, change), seed in itertools.product(_ON_THE_HIGHWAY.items(), seeds):
        scenario = sim.load_scenario(
            highway(), {"record": "summary", "seed": seed, "controller.scheme": scheme, **change}
        )
        yield Case(HIGHWAY, name, "shield", scenario)


def _interrupted(starts: int, first_seed: int) -> Iterator[tuple[float, Overrides]]:
    """Each overtake, and a new pack, with each moment at which trouble may begin."""
    for number, start in enumerate(np.linspace(0.0, _LAST_START, starts).tolist()):
        for cars in (*(only(*pair) for pair in _OVERTAKES), {}):
            yield start, {"seed": first_seed + number, **_SENSOR, **cars}


def blackouts(starts: int, first_seed: int) -> Iterator[Case]:
    for name, length in _BLACKOUTS.items():
        for start, traffic in _interrupted(starts, first_seed):
            outage = {"network.outages": [{"start": start, "end": start + length}]}
            for controller in CONTROLLERS:
                yield _case("blackouts, with a sensor", name, controller, traffic, outage)


def stalls(file: str, starts: int, first_seed: int) -> Iterator[Case]:
    network = sim.load_scenario(pack(), {"network.trace.file": file}).network
    assert network.trace is not None
    recording = read_trace(network.trace, nanoseconds(pack().controller.sample_time))
    # What is sent first in a stall waits longest.
    longest = int(recording.delays.argmax())
    begins, name = recording.times[longest] / SECOND, f"{recording.delays[longest] / SECOND:.1f} s"
    for start, traffic in _interrupted(starts, first_seed):
        trace = {"network.trace": {"file": file, "offset": float(begins) - start}}
        for controller in CONTROLLERS:
            yield _case("the trace's stall, with a sensor", name, controller, traffic, trace)


def boundary(seeds: range) -> Iterator[Case]:
    for (name, change), seed in itertools.product(_BEYOND.items(), seeds):
        worst = {"seed": seed, "network": NETWORKS[WORST]}
        yield _case("the worst network, and further", name, "guard", worst, change)
