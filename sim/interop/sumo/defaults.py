"""The settings that follow from SUMO's files: the road, the duration and a controller to suit."""

import numpy as np

from sim.errors import ScenarioError
from sim.interop.sumo.carriageway import LEAST_SMOOTHING, find_carriageway
from sim.interop.sumo.centre_line import centre_line_of
from sim.interop.sumo.configuration import Configuration, read_configuration
from sim.interop.sumo.survey import survey
from sim.scenario.overrides import Settings
from sim.scenario.schema import Scenario
from sim.scenario.validation import validate
from sim.setup.roads import notable_miss
from solvers.native import Floats2
from vehicles.centre_lines import from_plane, road_from_points

_SENSOR = {"sensor_range": 200.0}  # SUMO's vehicles send nothing, so agents must see them
# The paper's threshold would couple a long lorry beyond the radio's range.
_GUARD = {"guard": True, "coupling_threshold": 1e-4}
_DURATION_WITHOUT_END = 300.0
_SMOOTHINGS = (120.0, 60.0, 30.0, LEAST_SMOOTHING)  # m


def complete(settings: Settings) -> Settings:
    """Fill in what is not set. This comes after the overrides, since the road depends on them."""
    table = settings["sumo"]
    asked = validate(Scenario, {"duration": 1, "sumo": table}).sumo
    assert asked
    configuration = read_configuration(asked.config)
    settings = _usual(configuration) | settings
    if isinstance(controller := settings.get("controller", {}), dict):
        settings["controller"] = _SENSOR | ({} if controller.get("shield") else _GUARD) | controller
    run = validate(Scenario, {key: settings[key] for key in ("duration", "seed", "sumo")})
    found = survey(configuration, asked.step, run.seed, run.duration)
    carriageway = find_carriageway(found, asked.carriageway)
    points = centre_line_of(found, carriageway).points
    given = settings.get("road", {})
    laid = {
        "centre_line": tuple(map(tuple, points.round(4).tolist())),
        "lanes": len(carriageway.lanes),
        "lane_width": carriageway.lane_width,
        "closed": carriageway.is_ring,
    }
    if isinstance(road := given, dict):
        # A stored scenario has the road of its own carriageway, which an override may change.
        if not given.get("centre_line"):
            for key in sorted(given.keys() & {*laid, "arcs", "width"}):
                raise ScenarioError(f"road.{key}: the road is that of SUMO's map")
        road = {"smoothing": _smoothing(points, carriageway.is_ring)} | given | laid
    return settings | {"road": road, "sumo": table | {"carriageway": carriageway.edges}}


def _usual(configuration: Configuration) -> Settings:
    begin, end = configuration.begin, configuration.seconds("end")
    seed = configuration.options.get("seed", "")
    return {
        "duration": end - begin if end is not None and end >= 0 else _DURATION_WITHOUT_END,
        "seed": int(seed) if seed.isdecimal() else 0,
    }


def _smoothing(points: Floats2, is_ring: bool) -> float:
    """As much as keeps the road near the map's, or cars would brake for each of its corners."""
    for smoothing in _SMOOTHINGS:
        road = road_from_points(points, smoothing, is_ring)
        if np.abs(from_plane(road, points)[:, 1]).max() < 0.9 * notable_miss(smoothing):
            break
    return smoothing
