"""The fleet and the world of a scenario, with the outside tools that it names."""

from collections.abc import Collection

from sim.scenario.schema import Scenario
from sim.setup.fleet import Fleet, FmuSearch
from sim.world import World
from vehicles.road import Road


def fleet_of(scenario: Scenario, stepped: Collection[int] = ()) -> Fleet:
    if scenario.sumo is None:
        return Fleet(scenario, None, _fmu_search, stepped)
    from sim.interop.sumo.demand import Demand

    return Fleet(scenario, Demand(scenario), _fmu_search, stepped)


def world_of(fleet: Fleet, level: str, stations: int) -> World:
    """See `World` for the arguments."""
    if not fleet.demand:
        return World(fleet, level, stations)
    from sim.interop.sumo.world import OpenWorld

    return OpenWorld(fleet, level, stations)


def _fmu_search(scenario: Scenario, road: Road) -> FmuSearch:
    from sim.interop.fmi.wiring import FmuFinder

    return FmuFinder(scenario, road)
