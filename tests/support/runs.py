"""Small scenarios, and the measures by which runs are compared."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd


def cars(*agents, duration=10.0, **tables):
    """A scenario of agents, each given as (s, y, speed), with a table of further keys or not."""
    listed = [{"s": s, "y": y, "speed": speed, **dict(*more)} for s, y, speed, *more in agents]
    return {"duration": duration, "agents": listed, **tables}


def in_lanes(*agents, lanes=3, duration=10.0, **tables):
    """As `cars`, with each given as (s, lane, speed)."""
    listed = [{"s": s, "lane": lane, "speed": v, **dict(*more)} for s, lane, v, *more in agents]
    return {"duration": duration, "agents": listed, "road": {"lanes": lanes}, **tables}


def sideways(car):
    """The size of the acceleration across a track's way, from its places in the plane."""
    x, y = (car.plane_x, car.plane_y) if "plane_x" in car else (car.s, car.y)
    velocity = np.gradient((x + 1j * y).to_numpy(), car.index)
    across = (np.gradient(velocity, car.index) * velocity.conj()).imag
    return np.abs(across / np.maximum(np.abs(velocity), 0.1))[2:-2]


def track(run, agent):
    return run.states[run.states.agent == agent].set_index("time")


@functools.cache
def _reference(name):
    return pd.read_csv(Path(__file__).parents[1] / "data" / f"{name}.csv")


def distance_from(run, other):
    """The largest lateral and lengthwise distance from a run, or from a named reference."""
    theirs = _reference(other) if isinstance(other, str) else other.states
    ours, theirs = (table.set_index(["time", "agent"]) for table in (run.states, theirs))
    apart = (ours.loc[theirs.index, ["y", "s"]] - theirs[["y", "s"]]).abs()
    return tuple(apart.max(skipna=False))


def side_of_pass(run, passing=1, passed=2):
    """The lateral offset at the moment of the first overtake: positive on the left."""
    events = run.events
    (time, *_) = events.time[
        (events.event == "overtake") & (events.agent == passing) & (events.other == passed)
    ]
    return track(run, passing).y.asof(time) - track(run, passed).y.asof(time)


def assert_same_bits(run, other):
    """In every table and figure, but for how long the computing took."""
    for name in other.tables:
        first, second = (
            r.table(name).drop(columns="solve_time", errors="ignore") for r in (run, other)
        )
        pd.testing.assert_frame_equal(first, second, check_exact=True, obj=name)
    timed = dict.fromkeys(("wall_time", "mean_solve_time"))
    assert run.summary | timed == other.summary | timed
