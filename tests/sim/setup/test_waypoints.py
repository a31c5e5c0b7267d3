import gzip

import numpy as np
import pytest

from sim.errors import ScenarioError, collected
from sim.inputs import carried
from sim.scenario.road import CentreLineFile, RoadSettings
from sim.setup.roads import build_road
from sim.setup.waypoints import read_points

POINTS = [[0, 0], [10, 1], [20, 4]]


def points_of(content, **keys):
    content = content.encode() if isinstance(content, str) else content
    with carried({"/line": content}), collected() as told:
        return read_points(CentreLineFile(file="/line", **keys)), " ".join(map(str, told))


def table(row, header=""):
    return header + "".join(row.format(*point, n=n) + "\n" for n, point in enumerate(POINTS))


def gpx(places, around="<trk><trkseg>{}</trkseg></trk>", tag="trkpt", above=""):
    marks = "".join(f'<{tag} lat="{lat}" lon="{lon}"><ele>9</ele></{tag}>' for lat, lon in places)
    root = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{above}{root}{around.format(marks)}</gpx>"


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (table("{0},{1},0.3,left"), {}, "its first two columns are x and y"),
        (table("{n} {0} {1}"), {"x_column": 2, "y_column": 3}, ""),
        (table("{1},{0}", "b,a\n"), {"x_column": "a", "y_column": "b"}, ""),
        (table("48,11,{0},{1}", "lat,lon,x,y\n"), {}, ""),
    ],
)
def test_further_columns_do_no_harm(text, keys, warning):
    points, told = points_of(text, **keys)
    assert points.tolist() == POINTS and warning in told and bool(told) == bool(warning)


# At 45° a degree of latitude is 111,132 m on WGS 84, and one of longitude 78,847 m.
CORNER = [(44.995, 179.995), (45.005, 179.995), (45.005, -179.995)]


@pytest.mark.parametrize(
    "content",
    [
        gpx(CORNER),
        gpx(CORNER, "<trk/><rte>{}</rte>", "rtept"),
        gpx(CORNER, "{}", "wpt"),
        gpx(CORNER, above='<?xml version="1.0" encoding="UTF-16"?>\n').encode("utf-16"),
        gzip.compress(gpx(CORNER).encode(), mtime=0),
        "Lat;Lng\n" + "".join(f"{lat};{lon}\n" for lat, lon in CORNER),
    ],
    ids=range(6),
)
def test_latitude_and_longitude_become_metres_north_and_east(content):
    points, told = points_of(content)
    assert points == pytest.approx(np.array([[0, 0], [0, 1111.32], [788.47, 1111.32]]), abs=0.15)
    assert not told


def test_a_stop_on_the_way_makes_no_bend():
    east = np.sort([*range(0, 300, 8), *[150] * 60])
    north, east = np.random.default_rng(0).normal([0 * east, east], 0.3)
    content = gpx(zip(north / 110_574, east / 111_319, strict=True)).encode()
    with carried({"/line": content}), collected():
        road = build_road(RoadSettings(centre_line="/line", lanes=2))
    assert np.abs(road.curvature[2:]).max() < 1 / 10


def test_the_first_of_several_tracks_is_read():
    points, told = points_of(gpx(CORNER, "<trk><trkseg>{0}</trkseg></trk>" * 2))
    assert len(points) == 3 and "holds 2 tracks" in told


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (table("{n},{0},{1}"), "may be a count or a time; name the columns with x_column"),
        (table("{0},{1}", "a,b\n"), "the header has 'a, b'; name the columns with x_column"),
        (gpx(CORNER)[:-20], "GPX file that is damaged or cut short"),
        (gpx([]), "has no track, route or waypoint"),
        (gpx([(1, 2), (91, 2)]), "GPX point 2: the latitude or the longitude is no angle"),
        (gpx([("nan", 2)]), "GPX point 1: .* is not a number"),
        (gpx([("&a;", 2)], above='<!DOCTYPE gpx [<!ENTITY a "1">]>'), "entities is not read"),
    ],
    ids=range(7),
)
def test_bad_points_are_refused_in_one_line(text, complaint):
    with pytest.raises(ScenarioError, match=complaint) as caught:
        points_of(text)
    assert "\n" not in str(caught.value)


def test_gpx_has_the_limit_of_a_table(monkeypatch):
    monkeypatch.setattr("sim.inputs.gpx.MAX_ROWS", 3)
    with pytest.raises(ScenarioError, match="more than the limit of 3 points"):
        points_of(gpx(CORNER * 2))
