"""ADMM with a fixed penalty, and with rounds that stop at a tolerance."""

import sim

admm = {"controller.scheme": "admm", "controller.rounds": 50, "duration": 0.5}
run = sim.run("oscillators", admm | {"controller.penalty": 5, "controller.round_tolerance": 0.01})
assert run.solver.rounds.mean() < 50
assert "unsettled" not in set(run.solver.status)
