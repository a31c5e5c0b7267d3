"""A setting acts or speaks: set any key away from its default, and either the run changes, or a
warning or a refusal names the key. And a key that is said to have no effect has none.

The limits: `seed` never warns, since a sweep sets it in every run. Of a key's choices one may be
what holds anyway. A key that waits for an event, such as a limit that is never reached, is in
force though nothing differs; `WAITING` lists those.

Each key is tried in the plain setting and in one other; with `DMPC_ALL_SETTINGS=1`, in all.
"""

import os
import random
import re
import typing

import pytest

import sim
from sim.errors import collected
from sim.sources.catalogue import bundled_scenarios
from sim.sources.loading import read_scenario
from support.promises import fields_of

PLUGINS = """
import solvers

class Spring(getattr(solvers, "Coupling", object)):
    parameters = {"stiffness": 1.0}
    def cost(self, v, me, other):
        return v.stiffness * (me.y - other.y) ** 2

class Stiffer(Spring):
    parameters = {"stiffness": 3.0}

class Steer:
    def __init__(self, gain=0.01):
        self.gain = gain
    def control(self, view):
        seen = sum(other.path["y"][-1] + other.age for other in view.neighbours)
        error = view.parameters["target_y"] - view.state["y"] + 0.1 * seen
        return {"speed": view.parameters["target_speed"], "yaw_rate": self.gain * error}

class Slow:
    def __init__(self, seconds=0.03):
        self.seconds = seconds
    def delay(self, transmission):
        return self.seconds
"""
TRACE = "n,t(ms),u,delay(ms),other,bad\n" + "".join(
    f"{3 * row},{40 * row},{30 * row},{'' if row == 2 else 10 + 7 * row},{50 - row},{row % 2}\n"
    for row in range(9)
)
CARS = [
    {"s": 0, "y": 0.3, "speed": 28, "target_speed": 30, "target_y": 1},
    {"s": 13, "y": 0, "speed": 24},
    {"s": 30, "y": -1, "speed": 22},
]
ROAD = {"duration": 0.4, "agents": CARS}
LOSSY = {"loss": 0.3, "delay": 0.03, "jitter": 0.01, "reorder": 0.3, "bitrate": 1.5e5}
SETTINGS = {
    "plain": ROAD,
    **{
        scheme: ROAD | {"controller": {"scheme": scheme}}
        for scheme in ("centralized", "remote", "sequential", "grouped", "admm")
    },
    "custom": ROAD | {"controller": {"custom": "own.py:Steer"}},
    "constant-velocity": ROAD | {"controller": {"prediction": "constant-velocity"}},
    "lossy": ROAD | {"network": LOSSY},
    "lossy turns": ROAD | {"network": LOSSY, "controller": {"scheme": "sequential"}},
    "lossy remote": ROAD | {"network": LOSSY, "controller": {"scheme": "remote"}},
    "radio": ROAD | {"network": {"radio": {}}},
    "guard": ROAD | {"controller": {"guard": True}, "network": {"delay": 0.1}},
    "central guard": ROAD | {"controller": {"guard": True, "scheme": "centralized"}},
    "sensor": ROAD | {"controller": {"sensor_range": 40, "start": "alone"}, "network": {"loss": 1}},
    "channel": ROAD | {"network": {"channel": "own.py:Slow"}},
    "trace": ROAD | {"network": {"trace": {"file": "trace.csv", "empty": "lost"}}},
    "on drift": ROAD | {"messages": {"drift": 10, "heartbeat": 0.1}},
    "graph": ROAD | {"network": {"graph": [[1, 2], [2, 3]]}},
    "failing": ROAD | {"agents": [CARS[0] | {"fails_at": 0.3}, *CARS[1:]]},
    "bend": ROAD | {"road": {"arcs": [{"length": 5}, {"length": 100, "radius": 200}]}},
    "brief": ROAD | {"record": "states"},
    "silent": ROAD | {"agents": [car | {"radio": False} for car in CARS]},
    "charging": {"duration": 0.4, "model": "charging", "agents": [{}, {"state": {"energy": 9}}]},
    "parked": ROAD | {"agents": [{"s": 45, "behaviour": "parked"}, *CARS[1:]]},
    "scripted": ROAD | {"agents": [{"s": 0, "speed": 28, "behaviour": "scripted"}, *CARS[1:]]},
    "alone": ROAD | {"agents": CARS[:1]},
    "drones": {
        "duration": 0.4,
        "model": "drone",
        "agents": [
            {"state": {"x": x, "y": 0.1 * x}, "parameters": {"goal_x": -x}} for x in (-1, 2)
        ],
    },
}

# Where enough messages flow to tell the keys inside the network's own tables apart.
BUSY = ["centralized", "remote", "grouped", "lossy", "lossy remote", "channel", "guard", "silent"]

# What a table needs before one of its keys can be set.
TABLES = {
    "agents.changes": [{"time": 0.1, "target_speed": 20}],
    "agents.path": [{"time": 0.3, "s": 8, "y": 0.5}],
    "traffic": {"cars": 3, "start": 60},
    "road.arcs": [{"length": 100}],
    "road.lane_ranges": [{"lane": 1, "end": 500}],
    "network.gilbert_elliott": {"p": 0.3, "r": 0.3},
    "network.trace": {"file": "trace.csv", "empty": "lost"},
    "network.outages": [{"start": 0.1, "end": 0.3}],
    "network.links": [{"sender": 1, "duplicate": 0.3}],
    "network.links.gilbert_elliott": {"p": 0.3, "r": 0.3},
    "network.links.trace": {"file": "trace.csv", "empty": "lost"},
    "network.radio": {"power": -19},
    "network.radio.background": {"density": 0.2, "margin": 200},
    "limits": {},
    "bounded_disturbance": {"bound": {"y": 0.3}},
    "couplings": [{"kind": "own.py:Spring", "pairs": [[2, 1]]}],
}
# By the end of a key. Flags, choices and numbers with a default need no entry.
VALUES = {
    "duration": 0.3,
    "model": "drone",
    "plant": "drone",
    "parameters": {"speed_weight": 3.0},
    "plant_parameters": {"length": 5.0},
    "plant_state": {"s": 1.0},
    "plant_variables": {"s": "x"},
    "plant_starts": {"s": "x0"},
    "sumo.config": "absent.sumocfg",
    "sumo.carriageway": ["in"],
    "sumo.spare_vehicles": 1,
    "state": {"heading": 0.02},
    "disturbance": {"y": 0.1},
    "bound": {"y": 0.5},
    "hold": 0.05,
    "noise": {"y": 0.1},
    "radio.noise": -50,
    "steps": 15,  # more than 23 would be compiled anew
    "zeta": 3,
    "gmres_iterations": 1,
    "tolerance": 1e-5,
    "correctors": 0,
    "coupling_threshold": 1,
    "sensor_range": 50,
    "station": [900, 0],
    "turn_timeout": 0.001,
    "penalty": 3,
    "round_tolerance": 10,
    "custom": "own.py:Steer",
    "kind": "own.py:Stiffer",
    "pairs": "ring",
    "couplings.parameters": {"stiffness": 9.0},
    "options": {"gain": 0.1},
    "channel": "own.py:Slow",
    "channel_options": {"seconds": 0.1},
    "interval": 0.06,
    "drift": 0.05,
    "limits.speed": [0, 28.1],
    "limits.acceleration": [-0.5, 0.5],
    "limits.yaw_rate": 0.001,
    "limits.lateral_acceleration": 0.1,
    "lanes": 3,
    "shield.braking": 1,
    "lane": 2,
    "smoothing": 3,
    "start_speed": 20,
    "trusted_age": 0.01,
    "silence": 0.05,
    "name": "Ada",
    "s": 1,
    "y": 0.6,
    "heading": 0.02,
    "agents.speed": 26,
    "target_y": -1,
    "target_speed": 25,
    "agents.length": 5,
    "agents.width": 2.4,
    "road.width": 5,
    "time": 0.2,
    "enters_at": 0.1,
    "leaves_at": 0.2,
    "fails_at": 0.2,
    "failure_braking": 3,
    "agents.sample_time": 0.04,
    **dict.fromkeys(["phase", "clock_offset", "clock_error", "computing_delay"], 0.013),
    "cars": 2,
    "spacing": 18,
    "traffic.speed": 20,
    "traffic.lateral": 1,
    "start": 0.05,
    "traffic.start": 70,
    "end": 0.2,
    "seed": 5,
    "arcs.length": 5,
    "radius": 300,
    "centre_line.file": "line.csv",
    "sheet": 1,
    "x_column": 2,
    "y_column": 1,
    **dict.fromkeys(["loss", "reorder", "duplicate", "p", "r", "bad_loss", "good_loss"], 0.5),
    "burst": 5,
    "delay": 0.05,
    "jitter": 0.005,
    "reorder_delay": 0.1,
    "range": 15,
    "graph": [[2, 1]],
    "outages.agents": [2],
    "outages.links": [[1, 2]],
    "network.bitrate": 2e5,
    "radio.bitrate": 12,
    "queue": 0,
    "sender": 2,
    "receiver": 2,
    "trace.file": "other.csv",
    "column": "other",
    "unit": "ms",
    "time_column": "u",
    "time_unit": "ms",
    "lost_column": "bad",
    "lost_value": 17,
    "sequence_column": "n",
    **dict.fromkeys(["offset", "trace_offset", "spread"], 0.1),
    "power": -25,
    "sensing_threshold": -40,
    "path_loss_exponent": 7,
    "nakagami": 0.5,
    "density": 0.4,
    "header_bytes": 300,
}
# For each end of a key, the settings in which it waits; with none given, in all.
WAITING = {
    "seed": (),
    "turn_timeout": ("sequential", "grouped"),  # for a turn that is late
    "sensor_range": (),  # for a neighbour that is not heard
    "silence": (),
    "blend": (),
    "correctors": (),  # for a jump in the residual
    "gmres_iterations": ("charging",),  # for a problem that one does not solve
    "controller.start": ("remote",),  # for a first report that is late
    "limits.speed": ("parked", "scripted"),  # to be reached
    "queue": ("lossy turns", "lossy remote", "radio"),  # to fill
    "access_category": (),  # for two to send at once
    "range": ("drones",),  # to be exceeded
    "trace.loop": (),  # for the trace to end
    "length": (),  # for a vehicle to come near
    "width": (),
    "plant_parameters": (),
    # For a message that arrives, or one more than these few.
    **dict.fromkeys(["prediction", "clock_error", "clock_offset"], ("sensor", "parked")),
    **dict.fromkeys(["duplicate", "reorder"], ("sensor", "brief", "lossy turns")),
    **dict.fromkeys(["interval", "drift", "outages.start"], ("on drift", "lossy turns")),
    # These say again what holds already.
    **dict.fromkeys(["unit", "time_unit", "trace.empty"], ()),
    **dict.fromkeys(["model", "plant", "graph", "agents", "links"], ("drones", "charging")),
}


def ends_of(key):
    return [".".join(key.split(".")[start:]) for start in range(key.count(".") + 1)]


def values_for(key, field):
    kinds = [field.annotation, *typing.get_args(field.annotation)]
    literals = [kind for kind in kinds if typing.get_origin(kind) is typing.Literal]
    if literals or bool in kinds:
        choices = typing.get_args(literals[0]) if literals else (True, False)
        return [choice for choice in choices if choice != field.default]
    for end in ends_of(key):
        if end in VALUES:
            return [VALUES[end]]
    assert isinstance(field.default, int | float) and field.default, f"add {key} to VALUES"
    return [field.default * 2]


def with_tables(key):
    """The overrides that make the tables around `key`, and the key for their first items."""
    parts, numbered, tables = key.split("."), [], {}
    for depth, part in enumerate(parts[:-1], 1):
        table = TABLES.get(place := ".".join(parts[:depth]))
        if table is not None:
            tables[".".join([*numbered, part])] = table
        numbered += [part, "1"] if isinstance(table, list) or place == "agents" else [part]
    return tables, ".".join([*numbered, parts[-1]])


def outcome(setting, overrides):
    """What happened in the run, or None if it was refused; and what the user was told."""
    with collected() as told:
        try:
            run = sim.run(SETTINGS[setting], overrides)
        except sim.ScenarioError as error:
            return None, str(error)
    timed = ("wall_time", "solve_time", "mean_solve_time", "real_time_factor")
    found = {name: value for name, value in run.summary.items() if name not in timed}
    for table in run.tables:
        for name, values in run._store.read(table).items():
            # The table of agents only repeats their settings.
            if name not in timed and (table != "agents" or name == "name"):
                found[table, name] = values.tolist() if values.dtype == object else values.tobytes()
    return found, "\n".join(map(str, told))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(PLUGINS)
    (tmp_path / "trace.csv").write_text(TRACE)
    (tmp_path / "other.csv").write_text(TRACE.replace(",10,", ",90,"))
    (tmp_path / "line.csv").write_text("x,y\n0,0\n50,1\n100,5\n")


def breaches(key, field, setting):
    tables, numbered = with_tables(key)
    if (usual := outcome(setting, tables)[0]) is None:
        return
    silent = []
    for value in (values := values_for(key, field)):
        overrides = tables | {numbered: value}
        found, told = outcome(setting, overrides)
        is_named = re.search(rf"no effect.*{re.escape(numbered)}\b", told)
        if found is not None and found != usual and is_named:
            yield f"{setting}: {value!r} acts, but: {told}"
        if found == usual and not is_named:
            scenarios = (read_scenario(SETTINGS[setting], given) for given in (tables, overrides))
            silent += [value] * (next(scenarios) != next(scenarios))
    waits = next((WAITING[end] for end in ends_of(key) if end in WAITING), None)
    if silent and silent == values and not (waits == () or setting in (waits or ())):
        yield f"{setting}: {silent} changes nothing, without a word"


@pytest.mark.filterwarnings("ignore::sim.SolverWarning")
@pytest.mark.parametrize("key", dict(fields_of(sim.Scenario)))
def test_a_setting_acts_or_speaks(key):
    field, others = dict(fields_of(sim.Scenario))[key], list(SETTINGS)[1:]
    if key.startswith("network.") and key.count(".") > 1:
        others = BUSY
    if not os.environ.get("DMPC_ALL_SETTINGS"):
        others = random.Random(key).sample(others, 1)
    assert not [found for name in ("plain", *others) for found in breaches(key, field, name)]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_bundled_scenario_sets_nothing_in_vain(name):
    with collected() as told:
        sim.run(name, {"duration": 2 * read_scenario(name).controller.sample_time})
    assert [w for w in told if "after the run" not in str(w)] == []  # which is cut short here


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network.burst": 4}, "no effect while loss is 0: network.burst"),
        (
            {"controller.scheme": "centralized", "controller.clock_error": 0.5, "network.loss": 1},
            "no effect under the centralized scheme, which has one clock and no network: "
            "controller.clock_error, network.loss",
        ),
    ],
)
def test_a_key_is_named_once_and_with_the_reason(overrides, message):
    assert outcome("plain", overrides)[1] == message
