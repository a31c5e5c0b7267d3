import numpy as np
import pytest

import sim
from sim.agent.wire.layout import get_numbers, put_numbers
from solvers.native import Floats1, Ints1, address_of, compiled, pointer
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


@compiled
def write_and_read(values: Floats1, words: Ints1, bits: int) -> None:
    put_numbers(address_of(words), pointer(values, 0), values.size, bits)
    get_numbers(address_of(words), pointer(values, 0), values.size, bits)


@pytest.mark.parametrize(("bits", "kind"), [(16, np.float16), (32, np.float32)])
def test_narrow_numbers_are_written_and_read_as_ieee_754_has_them(bits, kind):
    random = np.random.default_rng(0)
    values = random.normal(size=2000) * 10.0 ** random.uniform(-10, 4, 2000)
    values = np.append(values, [0.0, 1 + 2.0**-11, 1 + 3 * 2.0**-11, 1 + 2.0**-24])
    expected = np.append(values.astype(kind), np.finfo(kind).min)
    values, words = np.append(values, -1e300), np.zeros(len(values), np.int64)
    write_and_read(values, words, bits)
    assert words.tobytes()[: expected.nbytes] == expected.tobytes()
    assert values.tolist() == expected.tolist()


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
