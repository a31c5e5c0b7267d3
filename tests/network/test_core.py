import random

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from support.networks import GAP, MS, Bench

FURTHER_RADIOS = {"standard": "lte-v2x"}, {"congestion_control": True}


def links(log):
    return set(zip(log.sender + 1, log.receiver + 1, strict=True))


def test_receivers_are_those_in_range_however_the_stations_move():
    random = np.random.default_rng(0)
    bench = Bench(np.zeros(150), range=100)
    bench.positions[:] = random.uniform(0, 500, (150, 3))
    for step, stride in enumerate([0, *[4] * 20, 300, 0, 30]):
        bench.wait_until(step * GAP)
        bench.positions += random.normal(0, stride, (150, 3))
        near = (cdist(bench.positions, bench.positions) <= 100) & ~np.eye(150, dtype=bool)
        assert links(bench.rounds(1, range(150))) == set(map(tuple, np.argwhere(near) + 1))


def test_stations_out_of_range_or_not_listening_do_not_count():
    bench = Bench([0, 500, 501, 20])
    bench.network.set_listening(3, False)
    assert links(bench.rounds(1)) == {(1, 2)}
    bench.network.set_listening(3, True)
    assert links(bench.rounds(1)) == {(1, 2), (1, 4)}
    assert bench.network.statistics()["delivery_ratio"] == 1


@pytest.mark.parametrize("radio", [None, {}, *FURTHER_RADIOS])
def test_a_station_out_of_range_counts_for_a_message_to_it_as_little_as_for_a_broadcast(radio):
    bench = Bench([0, 10, 20, 900], radio=radio)
    bench.send(0, to=2)
    bench.send(0, to=3)
    log, figures = bench.log(), bench.network.statistics()
    assert list(zip(log.receiver, log.cause, strict=True)) == [(2, "delivered")]
    assert (figures["messages_sent"], figures["delivery_ratio"]) == (2, 1)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"graph": [[1, 2], [3, "station"], [2, 1]]}, {(1, 2), (2, 1), (3, 4), (4, 3)}),
        ({"graph": [[1, 2], [1, 3]], "directed": True}, {(1, 2), (1, 3)}),
        ({"graph": [[1, 2], [1, 3]], "range": 15}, {(1, 2), (2, 1)}),
        ({"graph": []}, set()),
    ],
)
def test_a_graph_says_who_hears_whom(settings, expected):
    bench = Bench([0, 10, 20, 30], has_station=True, **settings)
    assert links(bench.rounds(1, range(4))) == expected


@pytest.mark.parametrize(
    ("whom", "expected"),
    [
        ({}, {(1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2)}),
        ({"agents": [3]}, {(1, 3), (3, 1), (2, 3), (3, 2)}),
        ({"links": [[1, 2]]}, {(1, 2), (2, 1)}),
        ({"links": [[1, 2]], "directed": True}, {(1, 2)}),
    ],
)
def test_an_outage_loses_what_is_sent_during_it(whom, expected):
    log = Bench([0, 1, 2], outages=[{"start": 0.04, "end": 0.08, **whom}]).rounds(6, range(3))
    down = log[log.lost]
    assert (links(down), set(down.sent), set(down.cause)) == (
        expected,
        {40 * MS, 60 * MS},
        {"outage"},
    )


def test_outages_may_overlap_and_come_in_any_order():
    draw, outages = random.Random(0), []
    for _ in range(40):
        start, pair = draw.randrange(100), draw.sample([1, 2, 3, 4], 2)
        whom = draw.choice([{}, {"agents": pair[:1]}, *[{"links": [pair], "directed": True}] * 4])
        outages.append({"start": start / 50, "end": (start + draw.randint(1, 8)) / 50, **whom})
    log = Bench([0, 1, 2, 3], outages=outages).rounds(110, range(4))
    log[["sender", "receiver"]] += 1
    for sender, receiver, sent, lost in log[["sender", "receiver", "sent", "lost"]].to_numpy():
        assert lost == any(
            outage["start"] <= sent / 1e9 < outage["end"]
            and {sender, receiver} >= set(outage.get("agents", ()))
            and [sender, receiver] == outage.get("links", [[sender, receiver]])[0]
            for outage in outages
        )
    assert 0.2 < log.lost.mean() < 0.8


def test_the_last_matching_link_entry_holds_and_inherits_the_rest():
    entries = [
        {"sender": 1, "receiver": 3, "delay": 0.009},
        {"sender": 1, "delay": 0.002},
        {"receiver": 2, "delay": 0.003},
        {"sender": 2, "receiver": 3, "both_ways": True, "duplicate": 0},
    ]
    log = Bench([0, 1, 2], delay=0.001, links=entries).rounds(1, range(3))
    assert (log.delay / MS).tolist() == [3, 2, 1, 1, 1, 1]


@pytest.mark.parametrize("radio", [None, {}])
def test_statistics_leave_out_what_is_on_its_way_and_need_no_rows(radio):
    settings = {"loss": 0.3, "delay": 0.5, "end": 1000 * MS + MS, "radio": radio}
    logged, silent = Bench(np.arange(9), **settings), Bench(np.arange(9), record=False, **settings)
    log = logged.rounds(50)
    assert silent.rounds(50).empty
    assert (log.on_the_way == (log.sent > 500 * MS)).all()
    statistics = logged.network.statistics()
    assert statistics == silent.network.statistics()
    assert statistics["delivery_ratio"] == (~log.lost[log.on_the_way == 0]).mean()
    assert (statistics["messages_sent"], statistics["bytes_sent"]) == (50, 5000)


def count_events(env):
    count = 0
    while env.peek() < float("inf"):
        env.step()
        count += 1
    return count


@pytest.mark.parametrize("settings", [{"delay": 0.1, "jitter": 0.01}, {"radio": {}}])
def test_a_broadcast_needs_no_scheduler_event(settings):
    bench = Bench(np.arange(30), **settings)
    bench.send()
    assert count_events(bench.env) == 0


@pytest.mark.parametrize(
    ("settings", "arrival", "events"),
    [({}, 0, 1), ({"delay": 0.1}, 100 * MS, 1), ({"radio": {}}, 224_000, 2)],
)
def test_waiting_stations_share_one_event_and_find_the_message(settings, arrival, events):
    bench, woken = Bench(np.arange(6), **settings), []
    for i in range(6):
        bench.network.on_arrival(i, lambda i=i: woken.append((i, bench.env.now, bench.inbox(i))))
    bench.send(0, 4)
    assert not woken
    assert count_events(bench.env) == events
    assert woken == [(i, arrival, [(0, 4)]) for i in range(1, 6)]


@pytest.mark.parametrize("radio", [None, {"background": {"density": 0.02}}, *FURTHER_RADIOS])
def test_a_waiting_station_wakes_at_every_arrival_and_changes_nothing(radio):
    settings = {"loss": 0.3, "delay": 0.01, "jitter": 0.003, "radio": radio}
    bench, woken = Bench(np.arange(4), **settings), []
    bench.network.on_arrival(3, lambda: woken.append(bench.env.now))
    log = bench.rounds(40, range(3))
    bench.env.run()
    assert woken == sorted(set(log.arrived[(log.receiver == 3) & ~log.lost]))
    assert log.equals(Bench(np.arange(4), **settings).rounds(40, range(3)))


@pytest.mark.parametrize("radio", [None, {}, *FURTHER_RADIOS])
def test_the_order_of_senders_within_an_instant_changes_no_fate(radio):
    def fates(senders):
        bench = Bench(np.arange(6) ** 2 * 15, loss=0.2, delay=0.05, jitter=0.01, radio=radio)
        log = bench.rounds(30, senders, gap=MS // 4)
        return log.sort_values(["sent", "sender", "receiver"], ignore_index=True)

    assert fates([0, 1, 3, 5]).equals(fates([5, 1, 0, 3]))
