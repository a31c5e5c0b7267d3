"""A user's program, which touches every public name of version 0.1."""

from pathlib import Path

import sim
import solvers
import studies
import vehicles
from studies import figures
from studies.report import write_report

scenario = sim.load_scenario("scenario.toml", overrides={"seed": 4})
assert isinstance(scenario, sim.Scenario)
assert isinstance(scenario.controller, sim.Section)
run = sim.run(scenario, overrides={}, output="new.h5", overwrite=True, progress=lambda share: None)
run.save("copy.h5", overwrite=True)
assert isinstance(run, sim.Run)
assert (run.complete, run.path.name, run.files) == (True, "new.h5", {})
assert run.table("states").equals(next(run.blocks("states")))
assert "states" in run.tables and "numpy" in run.versions
assert sim.run(run.scenario).summary["cost"] == sim.load("copy.h5").summary["cost"]

for error, attempt in [
    (sim.ScenarioError, lambda: sim.run("scenario.toml", {"durations": 1})),
    (sim.ResultError, lambda: sim.load("scenario.toml")),
    (
        sim.ScenarioError,
        lambda: sim.run({"duration": 1, "model": "plugins.py:Aimless", "agents": [{}]}),
    ),
]:
    try:
        attempt()
    except error:
        continue
    raise AssertionError(f"no {error.__name__}")
assert issubclass(sim.ScenarioWarning, Warning) and issubclass(sim.SolverWarning, Warning)

cart = sim.run({"duration": 1, "model": "plugins.py:Cart", "agents": [{"parameters": {"goal": 9}}]})
assert abs(cart.states.x.iloc[-1] - 0.5) < 1e-9
for kind in (vehicles.PointMass, vehicles.Bicycle, vehicles.DynamicBicycle):
    assert issubclass(kind, vehicles.RoadVehicle) and issubclass(kind, solvers.Model)
own = {
    "controller.custom": "plugins.py:Cruise",
    "network": {"channel": "plugins.py:Slow", "channel_options": {"seconds": 0.01}},
}
assert set(sim.run("scenario.toml", own).states.speed) == {30, 24}

sweep = studies.sweep("sweep.toml", "new-sweep.h5", workers=1, scheduler=None, progress=None)
assert isinstance(sweep, sim.Sweep)
assert (sweep.keys, sweep.kept) == (("network.loss", "controller.prediction"), tuple(range(8)))
again = studies.rerun(
    "new-sweep.h5", 3, overrides=None, output=None, overwrite=False, progress=None
)
assert again.states.equals(sweep.run(3).states)
table = studies.summaries(
    [("scenario.toml", {"seed": 4})], workers=1, scheduler=None, progress=None
)
assert table.cost[0] == run.summary["cost"]

runs, analysis = sweep.runs, studies.analysis
for found in (
    analysis.collision_probability(runs, by=list(sweep.keys), confidence=0.9),
    analysis.mean(runs, column="cost", by=None, confidence=0.9),
    analysis.quantile(runs, column="min_gap", level=0.5, by=None, confidence=0.9),
    analysis.paired_difference(runs, column="cost", between="network.loss", baseline=0.0),
):
    assert (found.low <= found.estimate).all() and (found.estimate <= found.high).all()

for draw in (
    figures.constraint_value,
    figures.enforced_constraints,
    figures.gap,
    figures.lateral_position,
    figures.losses,
    figures.message_age,
    figures.paths,
    figures.residual,
    figures.solve_time,
    figures.speed,
):
    assert draw({"new": run, "old": sim.load("run.h5")}).axes
assert figures.variable([run], "heading").axes
assert figures.curves(sweep, "min_gap", x="network.loss", lines="controller.prediction").axes
assert figures.heat_maps(runs, "collisions", x="network.loss", y="controller.prediction").axes
write_report(["run.h5"], "page.html")
assert Path("page.html").stat().st_size
