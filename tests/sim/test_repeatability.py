import pytest

import sim
from support.runs import cars, track

PACK = [(0, 0.1, 30), (18, 0.0, 24), (40, -0.2, 22), (40, 3.0, 22)]
ROUGH = {"loss": 0.3, "delay": 0.08, "jitter": 0.03}


@pytest.mark.parametrize("scheme", ["decentralized", "centralized"])
def test_the_order_of_listing_changes_no_bit(scheme):
    order, settings = [2, 0, 3, 1], {"controller.scheme": scheme}
    listed = sim.run(cars(*PACK), settings)
    shuffled = sim.run(cars(*(PACK[index] for index in order)), settings)
    for place, index in enumerate(order):
        ours, theirs = track(shuffled, place + 1), track(listed, index + 1)
        assert ours.drop(columns="agent").equals(theirs.drop(columns="agent"))


def test_a_seed_gives_the_same_bits_and_another_seed_others():
    scenario = cars(*PACK, network=ROUGH, controller={"noise": {"y": 0.01}})
    first, again, other = (sim.run(scenario, {"seed": seed}) for seed in (7, 7, 8))
    for table in set(first.tables) - {"solver"}:
        assert first.table(table).equals(again.table(table))
    assert first.solver.drop(columns="solve_time").equals(again.solver.drop(columns="solve_time"))
    assert not first.states.equals(other.states)


def test_two_controllers_under_one_seed_meet_the_same_losses():
    plain = sim.run(cars(*PACK, network=ROUGH))
    other = sim.run(cars(*PACK, network=ROUGH), {"controller.weights.lateral": 2.0})
    assert not plain.states.equals(other.states)
    keys = ["sent", "sender", "receiver"]
    assert (
        plain.messages.set_index(keys)
        .arrived.sort_index()
        .equals(other.messages.set_index(keys).arrived.sort_index())
    )


@pytest.mark.parametrize(("loss", "is_unaffected"), [(1.0, True), (0.0, False)])
def test_only_messages_tell_an_agent_what_another_does(loss, is_unaffected):
    swerve = {"changes": [{"time": 0.5, "target_y": 3.0, "target_speed": 20}]}
    steady, swerving = (
        sim.run(cars(PACK[0], (*PACK[1], more), network={"loss": loss})) for more in ({}, swerve)
    )
    assert track(swerving, 2).y.iloc[-1] == pytest.approx(3.0, abs=0.3)
    assert track(steady, 1).equals(track(swerving, 1)) == is_unaffected


@pytest.mark.parametrize("level", ["states", "summary"])
def test_the_summary_is_exact_at_every_recording_level(level):
    full, less = (sim.run(cars(*PACK, network=ROUGH, record=name)) for name in ("full", level))
    for key in full.summary.keys() - {"record", "wall_time", "mean_solve_time"}:
        assert less.summary[key] == full.summary[key], key
    assert (len(less.messages), len(less.states) > 0) == (0, level == "states")
