import json
import textwrap

import numpy as np
import pytest

import sim
from support.runs import cars, track

PAIR = cars((0, 0, 30), (40, 4, 24), duration=1.0)


@pytest.fixture
def own(tmp_path):
    """Runs a scenario under a class whose method `control` has the given body."""

    def run(body, scenario=PAIR, overrides=None, head=""):
        path = tmp_path / "mine.py"
        method = "    def control(self, view):\n" + textwrap.indent(body, " " * 8)
        path.write_text(f"class Mine:\n{textwrap.indent(head, '    ')}\n{method}\n")
        return sim.run(scenario, {"controller.custom": f"{path}:Mine"} | (overrides or {}))

    return run


@pytest.mark.parametrize(
    "answer",
    [
        "{'speed': 10, 'yaw_rate': 0.1}",
        "[10, 0.1]",
        "[[10, 0.1]] * 20",
        "{'speed': [10] * 20, 'yaw_rate': 0.1}",
    ],
)
def test_a_held_input_drives_a_circle_in_whichever_form_it_is_given(own, answer):
    end = track(own(f"return {answer}"), 1).loc[1.0]
    assert (end.s, end.y) == pytest.approx((100 * np.sin(0.1), 100 * (1 - np.cos(0.1))))


def test_each_agent_has_its_own_instance_with_the_options(own):
    head = "def __init__(self, gain):\n    self.gain, self.calls = gain, 0"
    body = "self.calls += 1\nreturn [self.gain * self.calls + view.agent, 0]"
    run = own(body, overrides={"controller.options.gain": 0.5}, head=head)
    for agent in (1, 2):
        assert track(run, agent).speed.to_numpy() == pytest.approx(0.5 * np.arange(1, 52) + agent)


def test_the_view_holds_the_neighbours_plan_as_late_as_the_network_makes_it(own, tmp_path):
    body = f"""
if view.agent == 1 and view.time == 0.6:
    import json, pathlib
    (other,) = view.neighbours
    seen = [other.agent, other.age, other.path["s"].tolist(), view.state, view.inputs]
    pathlib.Path({str(tmp_path / "seen")!r}).write_text(json.dumps(seen))
return [view.parameters["target_speed"] - 4 * (view.time >= 0.56), 0]"""
    own(body, overrides={"network.delay": 0.1})
    other, age, path, state, inputs = json.loads((tmp_path / "seen").read_text())
    assert (other, age) == (2, pytest.approx(0.1))
    assert path == pytest.approx(40 + 24 * (0.6 + 0.1 * np.arange(20)))  # the braking is unheard
    assert state == pytest.approx({"s": 30 * 0.56 + 26 * 0.04, "y": 0, "heading": 0})
    assert inputs == {"speed": 26, "yaw_rate": 0}


def test_it_meets_the_same_losses_as_the_papers_controller(own):
    network = {"network.loss": 0.4, "network.delay": 0.05, "network.jitter": 0.01, "seed": 3}
    mine, papers = (
        own("return [20, 0]", overrides=network).messages,
        sim.run(PAIR, network).messages,
    )
    assert mine.drop(columns="bytes").equals(papers.drop(columns="bytes"))
    assert 0.2 < mine.arrived.isna().mean() < 0.6


def test_limits_clip_the_input_and_the_plan_that_is_sent(own):
    run = own("return [0, 0]", overrides={"limits.acceleration": [-5, 3]})
    assert track(run, 1).speed.to_numpy() == pytest.approx(30 - 0.1 * np.arange(1, 52))
    plan = run.plans.query("agent == 1 and time == 0")
    assert np.diff(plan.s, 2) / 0.1**2 == pytest.approx(-5)


def test_it_is_judged_like_any_other(own):
    run = own("return [view.parameters['target_speed'], 0]", "overtake")
    assert (run.summary["collisions"], run.summary["min_gap"]) == (1, 0)
    assert run.summary["tracking_cost"] == 0


def test_it_drives_a_model_that_is_no_car(own):
    run = own("return 3.6", "charging", {"duration": 600})
    first = track(run, 1)
    assert first.energy.iloc[-1] - first.energy.iloc[0] == pytest.approx(0.92e-3 * first.index[-1])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", r"line 4: ZeroDivisionError.*agent 1 at 0 s"),
        ("raise SystemExit", "SystemExit"),
        ("pass", "where numbers for speed, yaw_rate were expected"),
        ("return ['fast', 0]", "where numbers"),
        ("return [[1, 2], [3]]", "where numbers"),
        ("return [1, 2, 3]", r"the shape \(3,\)"),
        ("return {'speed': 1}", "no value for the input 'yaw_rate'"),
        ("return {'sped': 1, 'yaw_rate': 0}", "unknown input 'sped'.*speed"),
        ("return [float('nan') if view.time > 0.5 else 1, 0]", "nan for speed.*at 0.52 s"),
    ],
)
def test_a_fault_in_the_class_is_one_line_that_points_to_it(own, body, cause):
    with pytest.raises(sim.ScenarioError, match=cause) as caught:
        own(body)
    assert "mine.py" in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"controller.options.gain": 1}, "options do not fit Mine"),
        ({"controller.custom": "Mine"}, "file.py:ClassName"),
    ],
)
def test_settings_that_do_not_fit_the_class_are_refused(own, overrides, cause):
    with pytest.raises(sim.ScenarioError, match=cause):
        own("return [1, 0]", overrides=overrides)


def test_options_without_a_class_are_refused():
    with pytest.raises(sim.ScenarioError, match=r"needs controller\.custom"):
        sim.run(PAIR, {"controller.options.gain": 1})
