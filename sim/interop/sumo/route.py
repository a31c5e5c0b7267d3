"""How far a vehicle's route follows the carriageway, and so where we must stop driving it."""

from collections.abc import Sequence
from typing import NamedTuple

from sim.interop.sumo.arrivals import Arrival
from sim.interop.sumo.carriageway import links_between
from sim.interop.sumo.demand import Demand
from sim.interop.sumo.layout import Layout

_TO_CHANGE_LANES = 500.0  # m that SUMO's driver is given to reach an exit's lane,
_TO_CHANGE_LANES_SLOWLY = 18.0  # or so many seconds at the speed limit, if that is less
_BRAKING, _TO_SPARE = 3.0, 10.0  # m/s² and m, with which it can stop for what lies beyond our road


class Goal(NamedTuple):
    """Where a car's nose is when it stops being ours."""

    s: float
    goes_on: bool  # under SUMO, or else it has arrived
    is_final_from: float  # before this s, a rerouter may still send it further


def goal_of(
    demand: Demand, layout: Layout, route: Sequence[str], nose: float, arrival: Arrival
) -> Goal:
    """`route` is what is left of it, from the edge of the carriageway that the car is on."""
    survey, carriageway = demand.survey, demand.carriageway
    laps = (nose + 1.0 - layout.starts[route[0]]) // layout.lap if layout.lap else 0.0
    last, onward = route[0], None
    for edge in route[1:]:
        if not carriageway.follows(last, edge):
            onward = edge
            break
        last, laps = edge, laps + (edge == carriageway.edges[0])
    start, end = (places[last] + laps * layout.lap for places in (layout.starts, layout.ends))
    if onward is None:
        end = start + arrival.share_of(survey.edges[last].length) * (end - start)
        return Goal(end, False, start if survey.has_rerouters else -float("inf"))
    ours = {lane[carriageway.edges.index(last)] for lane in carriageway.lanes}
    limit = max(survey.lanes[name].speed_limit for name in ours)
    to_change = min(_TO_CHANGE_LANES, _TO_CHANGE_LANES_SLOWLY * limit)
    to_stop = limit**2 / (2 * _BRAKING) + _TO_SPARE
    if ours <= {name for name, _ in links_between(survey, last, onward)}:
        to_change = 0.0
    if not layout.lap:  # a short road leaves us half of its length
        half = (end - layout.starts[carriageway.edges[0]]) / 2
        to_change = min(to_change, half)
    return Goal(end - max(to_change, to_stop), True, -float("inf"))
