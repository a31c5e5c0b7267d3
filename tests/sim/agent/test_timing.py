import numpy as np
import pytest

import sim
from support.runs import cars, distance_from, track


def ages(run, agent=1):
    return run.couplings[(run.couplings.agent == agent) & (run.couplings.time > 0.5)].age


@pytest.mark.parametrize(("delay", "age"), [(0, 0.02), (0.1, 0.1), (0.101, 0.12)])
def test_a_message_is_used_at_the_first_later_sample_after_it_arrives(delay, age):
    assert ages(sim.run("overtake", {"network.delay": delay})).to_numpy() == pytest.approx(age)


def test_times_are_the_decimal_numbers_that_a_user_would_type():
    run = sim.run("overtake")
    typed = {float(f"{2 * sample}e-2") for sample in range(501)}
    assert set(run.states.time) == set(run.solver.time) == set(run.messages.sent) == typed
    assert set(run.plans.ahead) | set(run.couplings.age) <= typed


def test_each_agent_keeps_its_own_sample_time_and_phase():
    run = sim.run("overtake", {"agents.2.sample_time": 0.05, "agents.2.phase": 0.007})
    times = run.solver[run.solver.agent == 2].time.to_numpy()
    assert times == pytest.approx(0.007 + 0.05 * np.arange(200))
    assert len(run.solver[run.solver.agent == 1]) == 501
    assert run.summary["peak_lateral"] == pytest.approx(1.657, abs=0.05)


@pytest.mark.parametrize(("radio", "distinct"), [({"network.radio": {}}, 2), ({}, 1)])
def test_phases_are_spread_on_the_radio_only(radio, distinct):
    assert sim.run("overtake", {"duration": 0.1, **radio}).agents.phase.nunique() == distinct


def test_a_wrong_clock_misleads_the_agent_but_not_the_tables():
    run = sim.run("overtake", {"network.delay": 0.1, "agents.2.clock_offset": 0.06})
    assert ages(run).to_numpy() == pytest.approx(0.1)
    assert (run.messages.arrived - run.messages.sent).dropna().to_numpy() == pytest.approx(0.1)
    believed = run.beliefs[(run.beliefs.agent == 1) & (run.beliefs.time > 8)].set_index("time").s
    behind = track(run, 2).s.loc[believed.index] - believed
    assert behind.to_numpy() == pytest.approx(0.06 * 24, abs=0.01)


def test_a_computing_delay_holds_back_the_input_and_the_message():
    step = {"changes": [{"time": 1.0, "target_speed": 25}]}
    scenario = cars((0, 0, 20, step), (400, 0, 20), duration=2)
    prompt, slow = (sim.run(scenario, {"controller.computing_delay": d}) for d in (0, 0.015))
    assert slow.messages.sent.min() == pytest.approx(0.015)
    assert track(prompt, 1).s[2.0] - track(slow, 1).s[2.0] == pytest.approx(5 * 0.015, rel=0.01)


def test_noise_is_in_the_measurement_and_not_in_the_true_state():
    run = sim.run(
        cars((0, 0, 20), duration=40, snapshot_interval=0.02), {"controller.noise.y": 0.1}
    )
    true = track(run, 1).y
    error = run.plans[run.plans.ahead == 0].set_index("time").y - true
    assert error.std() == pytest.approx(0.1, rel=0.06)
    assert true.diff().abs().max() < 0.01


def test_through_a_stall_the_run_goes_on_and_the_tables_show_the_age(tmp_path):
    # As in a mobile network: what is sent during the stall arrives in a heap when it ends.
    times = np.arange(0, 12, 0.02)
    delays = np.where((times >= 1) & (times < 9), 9 - times, 0) + 0.015
    rows = (f"{time:.3f},{delay:.3f}" for time, delay in zip(times, delays, strict=True))
    (tmp_path / "stall.csv").write_text("\n".join(["time (s),delay (s)", *rows]))
    run = sim.run("overtake", {"network.trace.file": str(tmp_path / "stall.csv")})
    assert ages(run).max() == pytest.approx(8.02)
    assert run.solver.oldest.max() == pytest.approx(8.02)
    assert ages(run).iloc[-1] == pytest.approx(0.02)
    assert (run.complete, run.summary["solver_failures"]) == (True, 0)
    assert distance_from(run, "overtake")[0] > 0.05
