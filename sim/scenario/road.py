"""The table `[road]`."""

from sim.scenario.bounds import Size
from sim.scenario.fields import Section


class RoadSettings(Section):
    width: Size | None = None
