import numpy as np
import pytest

from support.networks import GAP, MS, Bench


def test_a_message_is_in_the_inbox_from_its_arrival_on():
    bench = Bench(delay=0.03)
    bench.send(0, 7)
    bench.wait_until(30 * MS - 1)
    assert bench.inbox(1) == {}
    bench.wait_until(30 * MS)
    assert (bench.inbox(1, same_instant=False), bench.inbox(0)) == ({0: 7}, {})


def test_a_message_of_this_instant_waits_unless_it_is_asked_for():
    bench = Bench()
    bench.send(0, 1)
    bench.wait_until(GAP)
    bench.send(0, 2)
    assert bench.inbox(1, same_instant=False) == {0: 1}
    assert bench.inbox(1, same_instant=True) == {0: 2}


@pytest.mark.parametrize("radio", [None, {}])
def test_inboxes_hold_the_newest_arrival_of_each_sender_in_order_of_rank(radio):
    random = np.random.default_rng(1)
    rank = random.permutation(12)
    bench = Bench(
        np.arange(12) * 40,
        rank=rank,
        range=200,
        loss=0.3,
        duplicate=0.3,
        reorder=0.2,
        radio=radio,
        delay=0.08,
        jitter=0.06,
        distribution="log-normal",
    )
    seen = []
    for step in range(1, 1500):
        bench.wait_until(step * MS)
        bench.send(int(random.integers(12)), step)
        if step % 15 == 0:
            receiver = int(random.integers(12))
            seen.append((bench.env.now, receiver, bench.inbox(receiver)))
    log = bench.log()
    for now, receiver, inbox in seen:
        arrived = log[(log.receiver == receiver) & ~log.lost & (log.arrived <= now)]
        assert inbox == (arrived.groupby("sender").sent.max() // MS).to_dict()
        assert list(inbox) == sorted(inbox, key=rank.__getitem__)


@pytest.mark.parametrize("radio", [None, {}])
def test_seeding_ignores_loss_is_not_logged_and_gives_way_to_a_real_message(radio):
    bench = Bench([0, 10, 20, 900], links=[{"receiver": 3, "loss": 1}], radio=radio)
    bench.post.payloads[bench.post.draft] = 0, 5
    bench.network.seed_inboxes(0)
    assert bench.post.inbox_size.tolist() == [0, 1, 1, 0]
    assert bench.network.statistics()["messages_sent"] == len(bench.network.take_log()["sent"]) == 0
    bench.send(0, 6)
    bench.wait_until(GAP)
    assert (bench.inbox(1), bench.inbox(2)) == ({0: 6}, {0: 5})


def test_memory_stops_growing():
    bench = Bench(np.arange(8), loss=0.2, delay=0.1, record=False)
    sizes = []
    for step in range(1000):
        bench.wait_until(step * GAP)
        for station in range(8):
            bench.inbox(station)
            bench.send(station)
        sizes.append((bench.post.payloads.size, bench.post.pending_slot.size))
    assert sizes[-1] == sizes[100]
