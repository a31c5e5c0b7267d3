"""From a CommonRoad recording to the settings of a scenario."""

import dataclasses
import math

import numpy as np

from sim.errors import ScenarioError, warn
from sim.interop.commonroad.carriageway import lane_offset, lay_road
from sim.interop.commonroad.connecting import SENSOR
from sim.interop.commonroad.reading import Recording, Trajectory, read_recording
from sim.interop.commonroad.replay import fill_in
from sim.scenario.controller import Limits
from sim.scenario.overrides import Settings
from sim.scenario.road import RoadSettings
from sim.scenario.schema import LATERAL_ACCELERATION
from sim.scenario.validation import blaming, validate
from sim.setup.roads import MOST_HEADING, build_road
from solvers.native import Floats2
from vehicles.centre_lines import from_plane
from vehicles.road import Road

_CONTROLLER = {
    "guard": True,
    SENSOR[0]: SENSOR[1],
    "coupling_threshold": 1e-4,  # the paper's would couple a long lorry beyond the radio's range
}
_DURATION_WITHOUT_RECORD = 10.0
_MOST_WAYPOINTS = 1_000_000
_CORNERING_MARGIN = 1.5  # so that a connected vehicle may take the bends as it was recorded to
_STANDING = 0.5  # metres that a measured position may wander


def convert(path: str) -> Settings:
    """The settings of a CommonRoad file, in which `connect` has yet to choose the agents."""
    recording = read_recording(path)
    with blaming(path):
        if not recording.tracks:
            raise ScenarioError("there are no vehicles and no planning problem")
        points, width = lay_road(recording.lanes, recording.tracks)
        road = {"width": width, "centre_line": points}
        built = build_road(validate(RoadSettings, road))
        tracks = [_parked_if_astray(track, built) for track in recording.tracks]
        agents = _agents(dataclasses.replace(recording, tracks=tracks), built)
        if recording.has_traffic_lights:
            warn(f"{path}: agents do not obey its traffic lights")
        lowest, highest = Limits().speed
        speeds = [(a["speed"], a["commonroad"]["target_speed"]) for a in agents if "speed" in a]
        limits: Settings = {"speed": [lowest, float(np.max(speeds, initial=highest))]}
        cornering = max(_cornering(track, built, recording.step) for track in tracks)
        if _CORNERING_MARGIN * cornering > LATERAL_ACCELERATION:
            limits["lateral_acceleration"] = round(_CORNERING_MARGIN * cornering, 2)
        return {
            "duration": round(recording.last_step * recording.step, 9) or _DURATION_WITHOUT_RECORD,
            "controller": dict(_CONTROLLER),
            "limits": limits,
            "road": road,
            "agents": agents,
            "commonroad": {},
        }


def _agents(recording: Recording, road: Road) -> list[Settings]:
    tracks, step = recording.tracks, recording.step
    steps = np.arange(max(recording.last_step, *(t.rows[-1, 0] for t in tracks)) + 1)
    if len(steps) * len(tracks) > _MOST_WAYPOINTS:
        raise ScenarioError(f"vehicles × time steps exceeds the limit of {_MOST_WAYPOINTS:,}")
    frames = {track: _in_road_frame(track, road, step) for track in tracks}
    others = [track for track in tracks if track.kind != "ego"]
    poses = np.zeros((3, len(steps), len(others)))
    for column, track in enumerate(others):
        times, outside = track.rows[:, 0], None if track.is_static else math.nan
        poses[0, :, column] = np.interp(steps, times, frames[track][:, 0], outside, outside)
        poses[1:, :, column] = [np.interp(steps, times, frames[track][:, i]) for i in (1, 2)]
    if others:
        speeds = np.array([frames[track][[0, -1], 3] for track in others]).T
        fill_in(poses[0], poses[1], speeds, np.array([[t.length, t.width] for t in others]), step)
    agents = []
    for track in tracks:
        path = poses[:, :, others.index(track)].T if track in others else frames[track][:, :3]
        points = [dict(zip(("s", "y", "heading"), p, strict=True)) for p in path.round(5).tolist()]
        agent = {"name": track.name, **points[0], "length": track.length, "width": track.width}
        speeds = frames[track][:, 3].clip(0).round(5)
        targets = {
            "target_y": round(lane_offset(recording.lanes, road, track), 5),
            "target_speed": round(float(speeds.mean()), 5),
        }
        agent["commonroad"] = {"id": track.number, "ego": track.kind == "ego", **targets}
        if track.is_static:
            del agent["commonroad"]
            agent |= {"behaviour": "parked", "radio": False}
        elif track.kind == "ego":
            if track.rows[0, 0] > 0:
                raise ScenarioError(f"planning problem {track.number} starts after time 0")
            agent |= {"speed": float(speeds[0])}
        else:
            waypoints = [{"time": round(k * step, 9), **p} for k, p in enumerate(points)][1:]
            agent |= {"speed": float(speeds[0]), "behaviour": "scripted", "radio": False}
            agent |= {"path": waypoints}
            for ego in (one for one in tracks if one.kind == "ego" and _is_twin(track, one)):
                agent["commonroad"]["twin"] = ego.number
        agents.append(agent)
    return agents


def _cornering(track: Trajectory, road: Road, step: float) -> float:
    """The lateral acceleration that the road's bends asked of it, on average."""
    s, _, direction = from_plane(road, track.rows[:, 1:3]).T
    turned, seconds = np.abs(np.diff(np.unwrap(direction))).sum(), step * np.ptp(track.rows[:, 0])
    return float(np.ptp(s) * turned / seconds**2) if seconds else 0.0


def _is_twin(track: Trajectory, ego: Trajectory) -> bool:
    """Data sets make a planning problem from a recorded car, and some leave that car in."""
    apart = math.dist(track.rows[0, 1:3], ego.rows[0, 1:3])
    return track.rows[0, 0] <= 1 and apart < min(track.width, ego.width)


def _parked_if_astray(track: Trajectory, road: Road) -> Trajectory:
    """A vehicle that never moves is no crossing or oncoming traffic, whichever way it faces."""
    direction = from_plane(road, track.rows[:1, 1:3])[0, 2]
    is_astray = math.cos(track.rows[0, 3] - direction) < math.cos(MOST_HEADING)
    stands = np.ptp(track.rows[:, 1:3], axis=0).max() < _STANDING and not track.rows[0, 4] > 0.1
    if is_astray and stands and track.kind != "ego":
        return dataclasses.replace(track, is_static=True, rows=track.rows[:1])
    return track


def _in_road_frame(track: Trajectory, road: Road, step: float) -> Floats2:
    """Rows of s, y, heading and speed."""
    s, y, direction = from_plane(road, track.rows[:, 1:3]).T
    heading = (track.rows[:, 3] - direction + math.pi) % math.tau - math.pi
    if track.is_static:
        return np.column_stack([s, y, heading, np.zeros_like(s)])
    times = step * track.rows[:, 0]
    if (astray := np.flatnonzero(np.abs(heading) > MOST_HEADING)).size:
        angle = abs(heading[astray[0]])
        what = "oncoming" if angle > math.pi - MOST_HEADING else "crossing"
        raise ScenarioError(
            f"{track.name} is {what} traffic, at {math.degrees(angle):.0f}° to the main "
            f"carriageway at {times[astray[0]]:g} s; all vehicles must follow one road, one way"
        )
    moved = np.hypot(*np.gradient(track.rows[:, 1:3], times, axis=0).T) if len(s) > 1 else 0.0
    speed = np.where(np.isfinite(track.rows[:, 4]), track.rows[:, 4], moved)
    return np.column_stack([s, y, heading, speed])
