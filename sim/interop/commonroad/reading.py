"""A CommonRoad file as plain arrays. Only this module knows commonroad-io."""

import logging
import math
import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sim.errors import ScenarioError, brief, missing_extra, silenced
from sim.inputs import read_text
from sim.interop.commonroad.tidying import tidy
from solvers.native import Floats2

_VERSIONS = ("2018b", "2020a")
_EGO_SIZE = 4.5, 1.8  # a planning problem gives none
_NOT_TRAFFIC = ("roadBoundary", "building", "pillar", "median_strip")


@dataclass(frozen=True, eq=False)
class Lane:
    """A lanelet. `left` and `right` name its neighbours that run the same way."""

    centre: Floats2
    left_edge: Floats2
    right_edge: Floats2
    before: list[int]
    after: list[int]
    left: int | None
    right: int | None
    opposite: list[int]


@dataclass(frozen=True, eq=False)
class Trajectory:
    kind: str  # the obstacle's type, or "ego" for a planning problem
    number: int
    length: float
    width: float
    is_static: bool
    rows: Floats2  # time step, x, y, direction and speed, at the middle of the footprint

    @property
    def name(self) -> str:
        return f"{self.kind} {self.number}"


@dataclass(frozen=True)
class Recording:
    step: float
    last_step: int  # of any record, or else of any goal
    lanes: dict[int, Lane]
    tracks: list[Trajectory]
    has_traffic_lights: bool


def read_recording(path: str) -> Recording:
    try:
        from commonroad.common.reader.file_reader_xml import XMLFileReader
    except ImportError as error:
        raise missing_extra(
            f"{path}: reading a CommonRoad file", "commonroad-io", "commonroad"
        ) from error
    root = _checked_xml(path)
    has_lights = root.find("trafficLight") is not None
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))  # it remarks on names and tags that we ignore
    try:
        tidy(root)
        with silenced("commonroad|shapely"):
            scenario, planning = XMLFileReader(ElementTree.tostring(root)).open()
            return _recording(scenario, planning, has_lights)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    except Exception as error:
        problem = brief(f"{type(error).__name__}: {error}", 200)
        raise ScenarioError(
            f"{path}: a part is missing or malformed; commonroad-io says {problem}"
        ) from error
    finally:
        logging.disable(disabled)


def _checked_xml(path: str) -> ElementTree.Element:
    # The text is decoded already, and the declaration may name another encoding.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ScenarioError(f"{path}: not valid XML: {error}") from None
    if root.tag != "commonRoad":
        raise ScenarioError(f"{path}: not a CommonRoad file: its root is {brief(root.tag)}")
    if (version := root.get("commonRoadVersion")) not in _VERSIONS:
        known = " and ".join(_VERSIONS)
        raise ScenarioError(f"{path}: the format is {brief(version)}; {known} can be read")
    return root


def _recording(scenario: Any, planning: Any, has_lights: bool) -> Recording:
    if not 0 < scenario.dt < math.inf:
        raise ScenarioError(f"timeStepSize must be a positive number, not {scenario.dt:g}")
    for phantom in scenario.phantom_obstacle:
        raise ScenarioError(f"obstacle {phantom.obstacle_id} is a phantom, with no trajectory")
    fixed = [o for o in scenario.static_obstacles if o.obstacle_type.value not in _NOT_TRAFFIC]
    tracks = [_track(obstacle, False) for obstacle in scenario.dynamic_obstacles]
    tracks += [_track(obstacle, True) for obstacle in fixed]
    ends = [track.rows[-1, 0] for track in tracks if len(track.rows) > 1]
    problems = planning.planning_problem_dict
    goals = [state.time_step for p in problems.values() for state in p.goal.state_list]
    tracks += [
        Trajectory("ego", number, *_EGO_SIZE, False, np.array([_row(problem.initial_state)]))
        for number, problem in problems.items()
    ]
    for track in tracks:
        if not np.isfinite([*track.rows[:, :4].flat, track.length, track.width]).all():
            raise ScenarioError(f"{track.name} has a value that is not a finite number")
        if (np.diff(track.rows[:, 0]) <= 0).any() or track.rows[0, 0] < 0:
            raise ScenarioError(f"the time steps of {track.name} must start from 0 and increase")
    network = scenario.lanelet_network
    return Recording(
        step=scenario.dt,
        last_step=int(max(ends or [getattr(goal, "end", goal) for goal in goals], default=0)),
        lanes={lanelet.lanelet_id: _lane(lanelet) for lanelet in network.lanelets},
        tracks=tracks,
        has_traffic_lights=has_lights,
    )


def _lane(lanelet: Any) -> Lane:
    lines = lanelet.center_vertices, lanelet.left_vertices, lanelet.right_vertices
    if not np.isfinite(lines).all():
        raise ScenarioError(f"lanelet {lanelet.lanelet_id} has a point that is not finite")
    return Lane(
        centre=lines[0][:, :2],
        left_edge=lines[1][:, :2],
        right_edge=lines[2][:, :2],
        before=lanelet.predecessor,
        after=lanelet.successor,
        left=lanelet.adj_left if lanelet.adj_left_same_direction else None,
        right=lanelet.adj_right if lanelet.adj_right_same_direction else None,
        opposite=[
            getattr(lanelet, f"adj_{side}")
            for side in ("left", "right")
            if getattr(lanelet, f"adj_{side}_same_direction") is False
        ],
    )


def _track(obstacle: Any, is_static: bool) -> Trajectory:
    kind, shape = obstacle.obstacle_type.value, obstacle.obstacle_shape
    name, states = f"{kind} {obstacle.obstacle_id}", [obstacle.initial_state]
    if (prediction := getattr(obstacle, "prediction", None)) is not None:
        if not hasattr(prediction, "trajectory"):
            raise ScenarioError(
                f"{name} has a set-based prediction, and a replay needs a trajectory"
            )
        states += prediction.trajectory.state_list
    rows = np.array([_row(state) for state in states])
    if hasattr(shape, "radius"):
        lowest, highest = np.full(2, -shape.radius), np.full(2, shape.radius)
    elif hasattr(shape, "vertices"):
        lowest, highest = np.min(shape.vertices, axis=0), np.max(shape.vertices, axis=0)
    elif hasattr(size := getattr(shape, "truck_dims", shape), "length"):
        half, shift = np.array([size.length, size.width]) / 2, np.array([shape.origin_x_shift, 0])
        lowest, highest = -half - shift, half - shift
    else:
        raise ScenarioError(f"{name} is articulated, and a footprint is one rectangle")
    middle = complex(*(lowest + highest) / 2) * np.exp(1j * rows[:, 3])
    rows[:, 1:3] += np.column_stack([middle.real, middle.imag])
    length, width = (highest - lowest).tolist()
    return Trajectory(kind, obstacle.obstacle_id, length, width, is_static, rows)


def _row(state: Any) -> list[float]:
    """Uncertain values count as the middle of their interval or region."""
    position = state.position
    if hasattr(position, "center"):
        position = position.center.x, position.center.y
    step, direction, speed = (
        _middle(getattr(state, name, None)) for name in ("time_step", "orientation", "velocity")
    )
    return [round(step), *position[:2], direction, speed]


def _middle(value: Any) -> float:
    if value is None:
        return math.nan
    return (value.start + value.end) / 2 if hasattr(value, "start") else value
