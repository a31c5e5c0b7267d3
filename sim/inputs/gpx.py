"""The points of a GPX file, as rows of latitude and longitude."""

import re

from sim.errors import brief
from sim.inputs.files import MAX_ROWS

TITLES = ["latitude (deg)", "longitude (deg)"]


def read_gpx(text: str) -> tuple[list[list[str]], int]:
    """The first track, or else the first route, or else the waypoints; and how many there were.

    Raises `ValueError` with the cause.
    """
    if re.search("<!(DOCTYPE|ENTITY)", text):  # Without a definition, no entity can be expanded.
        raise ValueError("a GPX file with a DOCTYPE or entities is not read; remove them")
    if sum(map(text.count, ("<trkpt", "<rtept", "<wpt"))) > MAX_ROWS:
        raise ValueError(f"the GPX file has more than the limit of {MAX_ROWS:,} points")
    import gpxpy

    try:
        # The text is decoded already, whatever encoding it declares.
        content = gpxpy.parse(re.sub(r"\A\s*(<\?xml[^>]*>\s*)*", "", text))
    except Exception as error:
        raise ValueError(
            f"a GPX file that is damaged or cut short: {brief(str(error), 120)}"
        ) from None
    tracks = [[p for part in track.segments for p in part.points] for track in content.tracks]
    routes = [route.points for route in content.routes]
    for kind in (tracks, routes, [content.waypoints]):
        if lines := [line for line in kind if line]:
            return [[repr(p.latitude), repr(p.longitude)] for p in lines[0]], len(lines)
    raise ValueError("the GPX file has no track, route or waypoint")
