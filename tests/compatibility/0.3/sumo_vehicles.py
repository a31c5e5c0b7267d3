"""SUMO's vehicles, one row each, and the ramps beside our road."""

import sumo

import sim

settings = {"duration": 4, "sumo.connected": "none", "sumo.spare_vehicles": 3}
run = sim.run(f"{sumo.SUMO_HOME}/tools/game/A10KW.sumocfg", settings)
vehicles = run.vehicles[["name", "type", "agent", "length", "width", "enters_at", "leaves_at"]]
assert set(vehicles.name) == set(run.agents.dropna(subset="enters_at").name)
assert len(vehicles) > 1 and not run.vehicles.ours_for.any()
assert len(run.ramps[["lane", "s", "y", "width"]]) > 0
