"""Stepping a run, and an agent that stands alone."""

import pickle

import sim

with sim.start("overtake", {"duration": 0.1}, controlled=[2], sends_plan=True) as live:
    while not live.finished:
        assert live.time == live.views[2].time
        live.step({number: view.inputs for number, view in live.views.items()})
assert live.result.complete

live = sim.start("overtake", output="early.h5", overwrite=True)
live.step()
live.close()
assert not live.result.complete

agent = pickle.loads(pickle.dumps(sim.make_agent("overtake", 2, {"controller.start": "alone"})))
inputs, outgoing = agent.step(0.0, {"s": 0.0, "y": 0.0, "heading": 0.0}, [(1, b"")])
assert set(inputs) == {"speed", "yaw_rate"} and outgoing[0][0] is None
assert (agent.number, agent.sample_time, agent.resumes_at, agent.status) == (2, 0.02, None, "ok")
assert (agent.dropped, agent.dropped_by_cause["too short"]) == (1, 1)
assert len(agent.leave()) == 1
