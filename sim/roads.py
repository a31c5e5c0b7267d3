"""From the `[road]` table to a road."""

from sim.scenario.road import RoadSettings
from vehicles.road import Road, straight_road


def build_road(settings: RoadSettings) -> Road:
    return straight_road()
