import numpy as np
import pytest
from scipy import stats

import sim
from network.radio.lte.scheduling import reservation_period
from support.networks import MS, Bench

LTE = {"standard": "lte-v2x"}
STEADY = LTE | {"shadowing": 0}
ERRORS = {
    4: (range(0, 21, 2), [1, 0.9, 0.7, 0.4, 0.13, 0.045, 0.017, 0.007, *[0.001] * 3]),
    2: (range(-2, 21, 2), [1, 0.9, 0.7, 0.3, 0.09, 0.02, 0.002, *[0.001] * 5]),
}


def mean_power(distance):
    """WINNER+ B1 beyond its breakpoint, with antennas at 1.5 m."""
    return 23 - (40 * np.log10(distance) + 7.56 + 2.7 * np.log10(5.91) - 6.09)


def success(ratio, subchannels=4):
    return 1 - np.interp(ratio, *ERRORS[subchannels], right=1e-4)


def on(log, sender, receiver):
    return log[(log.sender == sender) & (log.receiver == receiver)]


def runs_of(values):
    """The lengths of the stretches of equal values, but for the last."""
    return np.diff(np.flatnonzero(np.diff(values, prepend=-1)))


@pytest.mark.parametrize(
    ("subchannels", "size", "noise", "distance"),
    [(4, 190, -95, 550), (4, 191, -85, 400), (2, 100, -82, 450), (4, 760, -85, 300)],
)
def test_a_lone_link_delivers_what_the_link_budget_says(subchannels, size, noise, distance):
    shadows = stats.norm(0, 3).ppf((np.arange(2000) + 0.5) / 2000)
    signal = mean_power(distance) + shadows - 10 * np.log10(np.ceil(size / 190))
    floor = noise + 10 * np.log10({4: 10, 2: 12}[subchannels] / 50)
    expected = np.mean((signal >= -90.5) * success(signal - floor, subchannels))
    radio = LTE | {"subchannels": subchannels, "noise": noise}
    log = Bench([0, *[distance] * 30], radio=radio, range=1000).rounds(600, size=size)
    assert 0.2 < expected < 0.9 and (~log.lost).mean() == pytest.approx(expected, abs=0.015)
    assert set(log.cause) == {"delivered", "weak_signal"}


@pytest.mark.parametrize(("period", "fewest", "most"), [(20, 25, 75), (50, 10, 30), (100, 5, 15)])
def test_a_resource_is_kept_for_the_standards_number_of_messages(period, fewest, most):
    radio = STEADY | {"noise": -130}
    log = Bench(radio=radio, slot=period * MS).rounds(200 * most, gap=period * MS)
    waits = log.delay.ffill().to_numpy() // MS
    assert set(waits) <= set(range(2, period + 2)) and len(set(waits)) > 0.9 * period
    kept = runs_of(waits)
    assert fewest <= kept.min() <= 1.05 * fewest and 0.97 * most <= kept.max() <= most
    assert kept.mean() == pytest.approx((fewest + most) / 2, rel=0.06)


@pytest.mark.parametrize(
    ("slot", "gap", "lapses"),
    [(100, 1000, False), (1000, 1000, False), (100, 1200, True), (2000, 2000, True)],
)
def test_a_reservation_lapses_after_a_second_without_use(slot, gap, lapses):
    bench = Bench(radio=STEADY | {"noise": -130}, slot=slot * MS)
    kept = runs_of(bench.rounds(200, gap=gap * MS).delay.ffill().to_numpy() // MS)
    # Chosen anew from 100 subframes, it is the same one only by chance.
    assert kept.mean() < 1.05 if lapses else kept.min() >= 5


@pytest.mark.parametrize(
    ("interval", "period"),
    [(5, 20), (30, 20), (60, 20), (125, 100), (150, 50), (300, 300), (333, 100), (2000, 1000)],
)
def test_the_period_is_one_of_the_standards_that_keeps_in_step(interval, period):
    assert reservation_period(interval * MS) == period


@pytest.mark.parametrize(("size", "width"), [(2, 1), (190, 1), (191, 2), (672, 4)])
def test_a_large_message_takes_more_subchannels(size, width):
    bench = Bench(radio=STEADY)
    bench.rounds(500, size=size)
    assert bench.network.statistics()["channel_busy_ratio"] == pytest.approx(width / 80, rel=0.01)


def test_sensing_keeps_stations_apart_that_chance_would_not():
    log = Bench(np.arange(12) * 5, radio=STEADY).rounds(1000, range(12), size=700)
    blind, later = log[log.sent == 0], log[log.sent > 2000 * MS]
    # A station's subframe is that of a given other with probability 1/20, if both choose blindly.
    assert (blind.cause == "half_duplex").any()
    assert (later.cause == "half_duplex").mean() < 0.2 / 20


def test_stations_in_one_subframe_miss_each_other_and_interfere_only_on_shared_subchannels():
    # The senders are hidden from each other, so that chance alone decides.
    radio = STEADY | {"sensing_threshold": -80}
    outcomes = []
    for seed in range(40):
        bench = Bench([-300, 300, 0], radio=radio, range=1000, seed=seed, slot=20 * MS)
        for sender in (0, 1):
            for _ in range(20):  # every subframe of the window
                bench.send(sender)
        outcomes.append(bench.log())
        assert set(on(outcomes[-1], 0, 1).cause) == {"half_duplex"}
    between = np.concatenate([log.cause[log.receiver == 2] for log in outcomes])
    assert (between == "collision").mean() == pytest.approx(1 / 4, abs=0.05)


def test_the_powers_of_interferers_add():
    bench = Bench([200, 0, 0, 0], radio=STEADY, range=250, slot=20 * MS)
    bench.positions[2:, 1] = 340, -340
    for step in range(150):
        bench.wait_until(step * 20 * MS)
        for sender in (0, 2, 3):
            for _ in range(20):
                bench.send(sender, size=760)
    one = 10 ** (mean_power(340) / 10)
    ratios = mean_power(200) - 10 * np.log10(4 * 10**-10.2 + np.array([one, 2 * one]))
    assert success(ratios[0]) > success(ratios[1]) + 0.1
    assert (~on(bench.log(), 0, 1).lost).mean() == pytest.approx(success(ratios[1]), abs=0.03)


@pytest.mark.parametrize(("queue", "carried"), [(100, 20), (2, 3)])
def test_messages_beyond_the_window_or_the_queue_are_dropped(queue, carried):
    bench = Bench(radio=STEADY, queue=queue)
    for number in range(25):
        assert bool(bench.network.busy_for(0)) == (number >= carried)
        bench.send(0, number)
    log = bench.log()
    assert (log.cause == "queue").sum() == 25 - carried
    assert log.arrived[~log.lost].nunique() == carried and log.delay.max() <= 21 * MS


def test_the_background_is_there_from_the_start_and_moves_along():
    bench = Bench(radio=STEADY | {"background": {"density": 0.02}})
    sensed = 2 * 10 ** ((mean_power(1) + 90.5) / 40) * 0.02
    for step in range(1, 40):
        bench.positions[:, 0] += 100
        bench.wait_until(step * 100 * MS)
        bench.network.hand_out(0, bench.outbox)
        busy = bench.network.statistics()["channel_busy_ratio"]
        assert busy == pytest.approx(sensed * 10 / 4000, rel=0.15)


@pytest.mark.parametrize("scheme", ["decentralized", "remote", "sequential"])
def test_the_overtake_works_under_each_scheme_and_repeats(scheme):
    settings = {"network.radio": LTE, "controller.scheme": scheme, "record": "full"}
    run = sim.run("overtake", settings)
    summary = run.summary
    assert (summary["overtakes"], summary["collisions"]) == (1, 0)
    assert summary["delivery_ratio"] > 0.8
    assert summary["messages_offered"] - summary["messages_sent"] <= 4
    assert run.messages.equals(sim.run("overtake", settings).messages)


@pytest.mark.parametrize(
    ("radio", "complaint"),
    [
        (
            {"subchannels": 2},
            "672 bytes is too large for a subframe of 2 subchannels, which .* 380",
        ),
        ({"header_bytes": 100}, "which carries 660; send fewer steps"),
        ({"background": {"density": 0.1, "bytes": 761}}, "background.bytes: a message of 761"),
        ({"subchannels": 3}, "known for 2 or 4 subchannels, not for 3"),
    ],
)
def test_what_a_subframe_cannot_carry_is_refused(radio, complaint):
    with pytest.raises(sim.ScenarioError, match=complaint):
        sim.run("overtake", {"network.radio": LTE | radio})


def test_a_message_that_grows_too_large_names_its_sender_and_time():
    bench = Bench(radio=LTE)
    bench.wait_until(40 * MS)
    with pytest.raises(sim.ScenarioError, match=r"at 0\.04 s, agent 2's message of 761 bytes"):
        bench.send(1, size=761)


@pytest.mark.parametrize("radio", [LTE | {"bitrate": 12}, {"subchannels": 2}])
def test_a_key_of_the_other_standard_brings_a_warning(radio):
    with pytest.warns(sim.ScenarioWarning, match=f"network.radio.{list(radio)[-1]}"):
        sim.run("overtake", {"duration": 0.1, "network.radio": radio})


def test_a_plan_that_is_never_sent_is_not_refused():
    radio = {"standard": "lte-v2x", "subchannels": 2}
    settings = {"traffic.cars": 4, "duration": 0.5, "record": "full", "network.radio": radio}
    assert 0 < sim.run("highway", settings).messages.bytes.max() <= 380
    with pytest.raises(sim.ScenarioError, match="672 bytes is too large"):
        sim.run("highway", settings | {"controller.guard": True})
