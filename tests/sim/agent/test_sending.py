import numpy as np
import pytest

import sim
from sim.agent.messages import rounded
from support.runs import distance_from


def test_sending_on_drift_carries_five_cars_with_a_tenth_of_the_messages():
    run = sim.run("five-cars", {"messages.drift": 0.1})
    assert run.summary["messages_sent"] <= 0.1 * run.summary["solves"]
    assert max(distance_from(run, "five-cars")) < 0.05
    sent = run.messages[(run.messages.sender == 1) & (run.messages.receiver == 2)].sent
    assert sent[sent < 60].diff().max() == pytest.approx(1.0)  # the heartbeat


@pytest.mark.parametrize("interval", [0.1, 0.05])
def test_an_interval_sets_the_mean_rate(interval):
    messages = sim.run("overtake", {"messages.interval": interval}).messages
    assert messages[messages.sender == 1].sent.diff().mean() == pytest.approx(interval, rel=0.002)


@pytest.mark.parametrize(("bits", "kind"), [(16, np.float16), (32, np.float32)])
def test_rounding_is_that_of_ieee_754(bits, kind):
    random = np.random.default_rng(0)
    values = random.normal(size=2000) * 10.0 ** random.uniform(-10, 4, 2000)
    values = np.append(values, [0.0, 1 + 2.0**-11, 1 + 3 * 2.0**-11, 1 + 2.0**-24])
    assert [rounded(value, bits) for value in values] == values.astype(kind).tolist()
    assert rounded(-1e300, bits) == np.finfo(kind).min


def test_narrow_numbers_shrink_the_message_and_reach_the_receiver_rounded():
    runs = {bits: sim.run("overtake", {"messages.bits": bits}) for bits in (64, 32, 16)}
    # Time and three states at full width, then U and U̇ of 20 nodes and 2 inputs.
    assert [set(run.messages.bytes) for run in runs.values()] == [{672}, {352}, {192}]
    single, half = (distance_from(runs[bits], runs[64])[0] for bits in (32, 16))
    assert 0 < single < 1e-5 < half < 0.01


def test_constant_velocity_shares_no_plan():
    run = sim.run("overtake", {"controller.prediction": "constant-velocity"})
    assert set(run.messages.bytes) == {48}
    assert distance_from(run, "overtake")[0] > 0.03
