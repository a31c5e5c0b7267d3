"""The points of a centre line, from a table or a GPX file."""

import numpy as np

from sim.errors import warn
from sim.inputs import Table, read_table, remembered, units
from sim.scenario.road import CentreLineFile
from solvers.native import Floats1, Floats2

# One of our own tables has a y too, which is the offset.
_PLANE = (("plane_x",), ("plane_y",)), (("x", "easting"), ("y", "northing"))
_GLOBE = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
_ADVICE = "name the columns with x_column and y_column"
_EQUATOR, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # of WGS 84
_LEAST_STEP = 2.0  # metres; a receiver that stands still wanders about this far


@remembered
def read_points(given: CentreLineFile) -> Floats2:
    """Rows of x and y in metres. From latitude and longitude, x is east and y is north."""
    named = [name for name in (given.x_column, given.y_column) if isinstance(name, str)]
    table = read_table(given.file, ("x", "y", *_GLOBE[0], *_GLOBE[1], *named), given.sheet)
    if given.x_column is not None and given.y_column is not None:
        columns = [table.column(given.x_column), table.column(given.y_column)]
    else:
        columns = _named_columns(table) if table.headings else _unnamed_columns(table)
    if columns[0] == columns[1]:
        raise table.error("x_column and y_column name the same column")
    on_globe = [table.find(*names) for names in _GLOBE]
    if set(columns) == set(on_globe):
        longitudes, latitudes = (table.numbers(c or 0, units.ANGLE, unit="deg") for c in on_globe)
        for row in np.flatnonzero((abs(latitudes) > np.pi / 2) | (abs(longitudes) > 2 * np.pi)):
            raise table.error("the latitude or the longitude is no angle in degrees", int(row))
        return _without_standstills(_projected(latitudes, longitudes))
    return np.column_stack([table.numbers(column, units.LENGTH, unit="m") for column in columns])


def _named_columns(table: Table) -> list[int]:
    for axes in (*_PLANE, _GLOBE):
        if len(found := [c for names in axes if (c := table.find(*names)) is not None]) == 2:
            return found
    raise table.error(
        f"no columns are named x and y, or latitude and longitude; the header has {table.titles}; "
        f"{_ADVICE}"
    )


def _unnamed_columns(table: Table) -> list[int]:
    if any(table.cells(2)):
        if table.holds_dates(0) or (np.diff(table.numbers(0, units.LENGTH, unit="m")) == 1).all():
            raise table.error(f"the first column may be a count or a time; {_ADVICE}")
        warn(f"{table.path}: has no header, so its first two columns are x and y; or {_ADVICE}")
    return [0, 1]


def _projected(latitudes: Floats1, longitudes: Floats1) -> Floats2:
    """Onto the plane that touches the earth amid the points, with the first as the origin."""
    sines, cosines = np.sin(latitudes), np.cos(latitudes)
    normals = np.column_stack([cosines * np.cos(longitudes), cosines * np.sin(longitudes), sines])
    squashed = (1 - _FLATTENING) ** 2
    radii = _EQUATOR / np.sqrt(cosines**2 + squashed * sines**2)
    places = radii[:, None] * normals * [1, 1, squashed]
    up = normals.mean(axis=0)
    turn = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(turn), np.cos(turn), 0.0])
    north = np.cross(up / np.linalg.norm(up), east)
    return (places - places[0]) @ np.column_stack([east, north])


def _without_standstills(points: Floats2) -> Floats2:
    """Each point that lies a step from the last one that was kept, and the very last."""
    places, kept = (points @ [1, 1j]).tolist(), [0]
    for number, place in enumerate(places):
        if abs(place - places[kept[-1]]) >= _LEAST_STEP:
            kept.append(number)
    return points[[*(kept[:-1] or kept), len(points) - 1]]
