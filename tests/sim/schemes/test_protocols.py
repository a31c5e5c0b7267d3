import copy
import pickle

import numpy as np
import pytest

import sim
from support.runs import cars, track

HOLD = [20, 0]


def convoy(control, count=2, duration=0.1, **settings):
    """Cars far apart, at samples of 20 ms, whose controller has this method."""
    kind = type("Mine", (), {"control": control})
    scenario = cars(*((100 * k, 0, 20) for k in range(count)), duration=duration)
    return sim.run(scenario, {"controller.custom": kind, **settings})


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\x00\xffabc",
        bytearray(b"abc"),
        np.arange(24.0).reshape(2, 3, 4).T,
        np.arange(300, dtype=">i2"),
        np.zeros((0, 200_000, 3), np.float16),
        np.array([1 + 2j], np.complex64),
        np.array([[True], [False]]),
        np.array(["é", "wide"]),
        np.array(2.5),
        np.float32(0.1),
    ],
    ids=lambda data: f"{type(data).__name__}-{getattr(data, 'dtype', len(bytes(data)))}",
)
def test_data_arrives_as_it_was_sent_and_is_billed_at_its_size(data):
    got = []

    def control(_, view):
        got.extend(view.inbox)
        view.send(data)
        return HOLD

    run = convoy(control, **{"agents.1.clock_offset": -5})
    assert {message.sent for message in got if message.sender == 1} == {
        round(0.02 * k - 5, 9) for k in range(5)
    }
    for message in got:
        assert type(message.data) is type(data) and np.array_equal(message.data, data)
        assert getattr(message.data, "dtype", None) == getattr(data, "dtype", None)
    (size,) = set(run.messages.bytes)  # and so no plan
    assert 8 < size - getattr(data, "nbytes", len(bytes(data))) <= 24


def test_a_message_to_one_reaches_no_other():
    got = []

    def control(_, view):
        got.extend((message.sender, view.agent) for message in view.inbox)
        view.send(b"x", to=np.int64(view.agent % 3 + 1))
        return HOLD

    run = convoy(control, 3)
    links = {(1, 2), (2, 3), (3, 1)}
    assert set(got) == set(zip(run.messages.sender, run.messages.receiver, strict=True)) == links


@pytest.mark.parametrize(
    ("wait", "delay"), [(0, 0), (0.002, 0), (0.002, 0.002), (0.02 / 6, 0.02 / 6)]
)
def test_rounds_of_consensus_follow_the_matrix_power(wait, delay):
    ends = {}

    def control(_, view):
        value = float(view.agent**2)
        for _ in range(6):
            view.send(np.array([value]))
            arrived = yield wait
            value += 0.3 * sum(message.data[0] - value for message in arrived)
        ends[view.agent] = value
        return HOLD

    chain = {"network.graph": [[1, 2], [2, 3], [3, 4]], "network.delay": delay}
    run = convoy(control, 4, duration=0.019 if wait < 0.003 else 0.02, **chain)
    laplacian = np.diag([1, 2, 2, 1]) - np.eye(4, k=1) - np.eye(4, k=-1)
    expected = np.linalg.matrix_power(np.eye(4) - 0.3 * laplacian, 6) @ [1, 4, 9, 16]
    assert run.summary["overruns"] == 0
    if wait < 0.003:
        assert [ends[agent] for agent in (1, 2, 3, 4)] == pytest.approx(expected)


def test_each_message_is_handed_over_once_in_the_wait_in_which_it_arrives():
    seen = []

    def control(_, view):
        view.send(b"a")
        early, late = (yield 0.004), (yield 0.004)
        view.send(b"b")
        seen.append([[m.data for m in part] for part in (view.inbox, early, late)])
        return HOLD

    convoy(control, **{"network.delay": 0.005})
    assert seen[0] == [[], [], [b"a"]]
    assert seen[-1] == [[b"b"], [], [b"a"]]


def test_the_input_begins_when_the_wait_ends_and_a_missed_sample_is_an_overrun():
    def control(_, view):
        yield 0.05
        return [20 + 100 * view.time + 10, 0]

    run = convoy(control, 1, duration=0.12)
    # Samples at 0 and 0.06 s: 20 m/s until 0.05 s, 30 m/s until 0.11 s, and then 36 m/s.
    assert track(run, 1).s.iloc[-1] == pytest.approx(20 * 0.05 + 30 * 0.06 + 36 * 0.01)
    assert run.events.query("event == 'overrun'").time.tolist() == [0.02, 0.04, 0.08, 0.1]


def test_the_papers_controller_passes_a_car_that_has_its_own():
    class Cruise:
        def __init__(self, speed):
            self.speed = speed

        def control(self, view):
            return [self.speed, 0]

    own = sim.run("overtake", {"agents.2.custom": Cruise, "agents.2.options.speed": 24})
    scripted = sim.run("overtake", {"agents.2.behaviour": "scripted"})
    assert track(own, 1).y.max() > 2.5
    assert track(own, 1).y.to_numpy() == pytest.approx(track(scripted, 1).y.to_numpy(), abs=1e-6)


def test_an_agents_options_add_to_the_controllers():
    class Steady:
        def __init__(self, speed, more=0):
            self.speed = speed + more

        def control(self, view):
            return [self.speed, 0]

    settings = {"controller.custom": Steady, "controller.options.speed": 9}
    run = sim.run("overtake", settings | {"agents.2.options.more": 3, "duration": 0.1})
    assert run.states.groupby("agent").speed.last().tolist() == [9, 12]


def test_a_view_can_still_be_copied_and_pickled():
    kept = []
    convoy(lambda _, view: kept.append(pickle.loads(pickle.dumps(copy.deepcopy(view)))) or HOLD)
    assert kept[-1].state["s"] == pytest.approx(102)


def test_the_guard_lowers_an_own_controllers_target_speed():
    class Obedient:
        def control(self, view):
            return [view.parameters["target_speed"], 0]

    queue = cars((0, 0, 30), (150, 0, 0, {"behaviour": "parked"}), duration=15, road={"width": 3.5})
    run = sim.run(queue, {"controller.custom": Obedient, "controller.guard": True})
    assert run.summary["collisions"] == 0 and track(run, 1).speed.iloc[-1] < 0.5


def test_the_sensor_shows_every_quantity_of_the_motion_with_its_noise():
    seen = []

    def control(_, view):
        seen.extend(d for d in view.detections if d.agent == 2)
        return HOLD

    noise = {"position": 0.2, "speed": 0.5}
    convoy(
        control, duration=20, **{"controller.sensor_range": 150, "controller.sensor_noise": noise}
    )
    errors = np.array([[d.y, d.s_rate - 20, d.y_rate, d.heading] for d in seen])
    assert errors.std(0) == pytest.approx([0.2, 0.5, 0.5, 2**0.5 * 0.2 / 4], rel=0.08)


def waits(seconds):
    def control(_, view):
        while view.time > 0.05:
            yield seconds
        return HOLD

    return control


def sends(*arguments, times=1):
    def control(_, view):
        for _ in range(times * (view.time > 0.05)):
            view.send(*arguments)
        return HOLD

    return control


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (sends([1.0]), "bytes or a numpy array, not list"),
        (sends("text"), "not str"),
        (sends(np.array([None])), "not of .*object"),
        (sends(np.ma.masked_all(2)), "not MaskedArray"),
        (sends(np.zeros([1] * 20)), "does not fit a header"),
        (sends(np.zeros(2**22)), "at most 16,777,216 bytes"),
        (sends(b"", 3), "there is no agent 3"),
        (sends(b"", 0), "there is no agent 0"),
        (sends(b"", 1), "cannot send to itself"),
        (sends(b"", [2]), "the number of one agent"),
        (sends(b"", times=10**9), "messages at one instant"),
        (waits(-0.1), "yielded -0.1"),
        (waits(None), "yielded None"),
        (waits(float("nan")), "yielded nan"),
        (waits(0), "waited 100,000 times"),
    ],
)
def test_a_fault_ends_the_run_with_one_line_and_keeps_the_rest(control, message):
    with pytest.raises(sim.ScenarioError, match=f"{message}.*agent 1 at 0.06 s") as caught:
        convoy(control, 1 if "waited" in message else 2)
    assert len(str(caught.value).splitlines()) == 1
    assert caught.value.run.states.time.max() >= 0.04 and not caught.value.run.complete


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agents.2.options.gain": 1}, "agents.2.options needs"),
        ({"agents.2.custom": "X"}, "agents.2.custom must be"),
    ],
)
def test_an_agents_own_controller_is_checked_by_its_key(settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.py").write_text("class X:\n    def control(self, view): ...")
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run("overtake", settings)
