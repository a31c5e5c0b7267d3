"""A user's program with a tuned driver, a lane that ends, and the measures of traffic."""

import sim
from studies import analysis

run = sim.run(
    {
        "duration": 20,
        "controller": {"shield": True, "sample_time": 0.1},
        "driver": {"time_gap": 1.2, "standstill_gap": 3, "braking": 2, "lane_change_interval": 5},
        "road": {"lanes": 2, "lane_ranges": [{"lane": 1, "start": -50, "end": 250}]},
        "agents": [{"s": 0, "lane": 1, "speed": 20}, {"s": 60, "lane": 2, "speed": 20}],
    }
)
assert [run.summary[key] for key in ("stalled", "lane_changes", "hard_brakings")] == [0, 1, 0]
assert run.summary["rms_jerk"] < 1 and "min_time_to_collision" in run.summary
assert analysis.trips(run).distance.min() > 350
assert analysis.flow(run, 300) == 360
