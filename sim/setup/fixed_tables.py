"""The tables that do not change during a run, and the one that the network writes."""

from collections.abc import Mapping

import numpy as np

from network.statistics import CAUSES
from sim.clock import NEVER, SECOND
from sim.results import Column
from sim.results.columns import Rows, as_rows
from sim.setup.fleet import Fleet

_SIZES = {"length": "m", "width": "m", "radius": "m", "target_y": "m", "target_speed": "m/s"}
_TIMES = ("sample_time", "phase", "clock_offset", "computing_delay")

COLUMNS = {
    "messages": [
        Column("sender", np.int32),
        Column("receiver", np.int32),
        Column("sent", np.float64, "s"),
        Column("arrived", np.float64, "s"),
        Column("bytes", np.int32, "B"),
        Column("cause", np.int8, labels=tuple(CAUSES)),
        Column("duplicate", np.bool_),
        Column("on_the_way", np.bool_),
    ],
    "agents": [
        Column("agent", np.int32),
        *(Column(name, "str") for name in ("name", "model", "behaviour")),
        Column("radio", np.bool_),
        *(Column(name, np.float64, unit) for name, unit in _SIZES.items()),
        *(Column(name, np.float64, "s") for name in (*_TIMES, "enters_at", "leaves_at")),
    ],
    "margins": [
        Column("agent", np.int32),
        Column("variable", "str"),
        Column("ahead", np.float64, "s"),
        *(Column(name, np.float64) for name in ("radius", "sag")),
    ],
    "road": [
        *(Column(name, np.float64, "m") for name in ("s", "plane_x", "plane_y")),
        Column("direction", np.float64, "rad"),
        Column("curvature", np.float64, "1/m"),
    ],
}


def message_rows(log: Rows, agents: int) -> Rows:
    """The network's log in the user's terms: seconds, agents from 1, and 0 for the station."""
    numbers = {end: (log[end] + 1) % (agents + 1) for end in ("sender", "receiver")}
    arrived = np.where(log["arrived"] < 0, np.nan, log["arrived"] / SECOND)
    rows = {**log, **numbers, "sent": log["sent"] / SECOND, "arrived": arrived}
    return {column.name: rows[column.name].astype(column.dtype) for column in COLUMNS["messages"]}


def fixed_tables(fleet: Fleet, observed: Mapping[str, list[float]]) -> dict[str, Rows]:
    """`observed` are the columns of `agents` that the world knows better than the scenario."""
    vehicles = fleet.specs
    agents = {
        "agent": [v.index + 1 for v in vehicles],
        "name": [v.settings.name or f"agent {v.index + 1}" for v in vehicles],
        "model": [v.model_name.rpartition(":")[2] for v in vehicles],
        "behaviour": [v.settings.behaviour for v in vehicles],
        "radio": [v.settings.radio for v in vehicles],
        **{name: [v.parameter(name) for v in vehicles] for name in _SIZES},
        **observed,
        "leaves_at": [v.leaves_at / SECOND if v.leaves_at < NEVER else np.nan for v in vehicles],
        **{name: [getattr(v, name) / SECOND for v in vehicles] for name in _TIMES},
    }
    tables: dict[str, Rows] = {
        "agents": {c.name: c.array(agents[c.name]) for c in COLUMNS["agents"]}
    }
    if fleet.reachable_sets:
        tables["margins"] = as_rows(COLUMNS["margins"], list(fleet.reachable_sets.rows()))
    if fleet.road.curved:
        start, spacing, curvature = fleet.road.start, fleet.road.spacing, fleet.road.curvature[2:]
        values = start + spacing * np.arange(len(curvature)), *fleet.road.stations.T, curvature
        tables["road"] = {c.name: c.array(v) for c, v in zip(COLUMNS["road"], values, strict=True)}
    return tables
