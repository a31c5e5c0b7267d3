import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sim
import studies
from solvers import Model
from support.fmus import library, write_fmu

STATES = ["s", "y", "heading", "speed"]
BICYCLE = {"model": "bicycle"}
SHORT = {"duration": 1.0}
BEND = {
    "road.centre_line": [[200 * np.sin(a) + 50, 200 * np.cos(a)] for a in np.arange(0, 2, 0.05)]
}
RENAMED = [('name="s"', 'name="body.x"'), ('name="steering"', 'name="u[2]"')]
TABLE = {"s": "body.x", "steering": "u[2]"}


class Sled(Model):
    states, inputs = ("s", "speed"), ("acceleration",)

    def dynamics(self, v):
        return [v.speed, v.acceleration]

    def running_cost(self, v):
        return v.acceleration**2


class Coasting:
    def control(self, view):
        return {"acceleration": 1e-20 * (view.time % 2000 == 0)}


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(tmp_path)
    yield
    assert os.getcwd() == str(tmp_path) and not list(scratch.glob("dmpc-fmu-*"))


def run(fmu, settings=SHORT):
    return sim.run("overtake", BICYCLE | settings | {"plant": fmu})


def assert_moves_as_the_built_in_plant(fmu, settings=SHORT, own=None):
    outside, built_in = run(fmu, settings | (own or {})), run(None, settings)
    assert len(outside.states) == len(built_in.states)
    assert (outside.states[STATES] - built_in.states[STATES]).abs().max().max() < 1e-3
    return outside, built_in


@pytest.mark.parametrize("version", [2, 3])
def test_an_fmu_of_the_bicycle_moves_as_the_built_in_plant(version):
    outside, built_in = assert_moves_as_the_built_in_plant(write_fmu("car.fmu", version), {})
    assert built_in.summary["overtakes"] > 0 and built_in.summary["peak_lateral"] > 1
    for name in ("overtakes", "min_gap", "cost", "peak_lateral"):
        assert outside.summary[name] == pytest.approx(built_in.summary[name], rel=1e-3)


def test_the_manuals_program_runs(capsys):
    write_fmu("car.fmu")
    page = (Path(__file__).parents[3] / "docs/fmu.md").read_text()
    exec(page.split("```py\n")[1].split("```")[0], {})
    built_in, outside = (line.split()[1:] for line in capsys.readouterr().out.splitlines())
    assert np.array(outside, float) == pytest.approx(np.array(built_in, float), rel=0.01)


def test_on_a_bend_its_pose_is_in_the_plane():
    assert_moves_as_the_built_in_plant(write_fmu("car.fmu"), BEND | {"duration": 4})


@pytest.mark.parametrize(
    ("step", "kind"), [(0.02, {}), (0.005, {}), (0.0005, {}), (0.02, {"only_step": 0.02})]
)
def test_the_jump_that_steering_makes_is_no_lateral_acceleration(step, kind):
    settings = BEND | {"duration": 2, "agents.1.target_y": 3}
    steps = {f"agents.{n}.plant_parameters.integration_step": step for n in (1, 2)}
    outside = run(write_fmu("car.fmu", **kind), settings | steps)
    rows = outside.states
    expected = (rows.speed**2 * np.tan(rows.steering) / 2.7).abs().max()
    assert outside.summary["peak_lateral_acceleration"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("road", "start"),
    [
        ({"road.arcs": [{"length": 900, "radius": 200}]}, {"s": 800}),
        ({}, {"heading": -0.01}),
        ({}, {"target_y": -1}),
    ],
)
def test_a_yaw_angle_may_be_wrapped(road, start):
    settings = SHORT | road | {"agents": [{"s": 0, "speed": 20} | start]}
    fmu = write_fmu("car.fmu", binary=library(least_yaw=-np.pi if road else 0))
    assert_moves_as_the_built_in_plant(fmu, settings)


def test_it_follows_delays_late_entries_and_parameters():
    settings = {
        "duration": 3,
        "controller.computing_delay": 0.007,
        "parameters.front_axle": 1.6,
        "agents.1.changes": [{"time": 1, "target_y": 2, "plant_parameters": {"rear_axle": 3}}],
        "agents.2.enters_at": 0.31,
        "agents.2.leaves_at": 2,
        "agents.2.s": 80,
    }
    assert_moves_as_the_built_in_plant(write_fmu("car.fmu", 3), settings)


def test_a_table_matches_names_units_starts_and_further_states():
    fmu = write_fmu("car.fmu", replace=RENAMED)
    table = TABLE | {"speed": "dial", "driven": "odometer"}
    own = {"plant_variables": table, "plant_starts": {"speed": "first_speed"}}
    states = assert_moves_as_the_built_in_plant(fmu, own=own)[0].states.query("agent == 1")
    assert states.driven.iloc[0] == 7
    assert states.driven.iloc[-1] == pytest.approx(7 + np.trapezoid(states.speed, states.time))


def test_a_unit_that_the_fmu_defines_is_converted():
    fmu = write_fmu("car.fmu", replace=[('"km/h"', '"notch"'), ("0.5144", repr(1 / 3.6))])
    own = {"plant_variables": {"speed": "dial"}, "plant_starts": {"speed": "first_speed"}}
    assert_moves_as_the_built_in_plant(fmu, own=own)


@pytest.mark.parametrize("kind", [{"only_one": True}, {"only_step": 0.005}])
def test_an_fmu_with_global_state_or_a_fixed_step_serves_all_agents(kind):
    assert_moves_as_the_built_in_plant(write_fmu("car.fmu", **kind))


def test_a_time_between_fixed_steps_is_refused():
    with pytest.raises(sim.ScenarioError, match=r"only steps of 0\.005 s, but is needed between"):
        run(write_fmu("car.fmu", only_step=0.005), {"controller.computing_delay": 0.007})


def with_step(step):
    return [("<CoSimulation", f'<CoSimulation fixedInternalStepSize="{step}"')]


@pytest.mark.parametrize("kind", [{"only_step": 0.015}, {"replace": with_step(0.015)}])
def test_a_step_that_the_sample_time_cannot_fit_is_refused_before_the_run(kind):
    with pytest.raises(sim.ScenarioError, match=r"no multiple .* controller\.sample_time .* 0.015"):
        sim.run("overtake", BICYCLE | {"plant": write_fmu("car.fmu", 3, **kind)}, output="run.h5")
    assert not list(Path().glob("run*"))


def test_an_input_between_internal_steps_acts_from_the_next():
    fmu, start = write_fmu("car.fmu", 3, with_step(0.005)), {"agents.1.target_y": 3} | SHORT
    with pytest.warns(sim.ScenarioWarning, match="waits for the end of a step of 0.005 s"):
        late = run(fmu, start | {"controller.computing_delay": 0.007}).states.query("agent == 1")
    # A row shows the input in force at its time: the one that began 10 ms into the last sample.
    steering = (late.steering.to_numpy()[:-1], late.steering.to_numpy()[1:])
    turned = sum(0.01 * late.speed[:-1] * np.tan(angle) / 2.7 for angle in steering)
    assert np.diff(late.heading) == pytest.approx(turned, rel=2e-3, abs=1e-7)


@pytest.mark.parametrize("step", [0.025, 0.0125, 0.05])
def test_the_referee_follows_a_car_between_its_steps(step):
    settings = BEND | {"duration": 2, "controller.sample_time": 0.05, "agents.1.target_y": 3}
    fmu = write_fmu("car.fmu", only_step=step)
    outside, built_in = assert_moves_as_the_built_in_plant(fmu, settings)
    for name in ("min_gap", "peak_lateral", "peak_lateral_acceleration"):
        assert outside.summary[name] == pytest.approx(built_in.summary[name], rel=0.01)


def test_fixed_steps_keep_to_the_samples_of_a_very_long_run():
    controller = {"sample_time": 1000, "horizon": 1000, "custom": Coasting}
    settings = {"duration": 1e6, "controller": controller}
    agents = [{"state": {"speed": 1e-7}}]
    fmu = write_fmu("car.fmu", replace=[("true", "false"), ('"0.1"', '"142.85714"')])
    with pytest.warns(sim.ScenarioWarning, match="nothing drives"):
        rows = sim.run(settings | {"model": Sled, "plant": fmu, "agents": agents}).states
    assert rows.s.iloc[-1] == pytest.approx(0.1)


@pytest.mark.parametrize("scheme", ["remote", "sequential"])
def test_inputs_that_come_at_any_time_act_at_once(scheme):
    settings = {"controller.scheme": scheme, "controller.sample_time": 0.05, "network.delay": 0.003}
    fmu = write_fmu("car.fmu", replace=[('"0.1"', '"0.025"')])
    assert_moves_as_the_built_in_plant(fmu, settings | {"duration": 4})


def test_a_step_too_short_to_take_is_named():
    fmu = write_fmu("car.fmu", replace=[('stepSize="0.1"', 'stepSize="1e-008"')])
    with pytest.warns(sim.ScenarioWarning, match="steps of 1e-08 s, which is too short"):
        assert_moves_as_the_built_in_plant(fmu)


def test_a_failure_at_a_late_entry_keeps_what_was_simulated():
    settings = {"agents.2.enters_at": 0.5, "agents.2.plant_variables.speed": "dial"}
    with pytest.raises(sim.ScenarioError, match=r"agent 2 failed at 0\.5 s"):
        sim.run("overtake", BICYCLE | settings | {"plant": write_fmu("car.fmu")}, output="run.h5")
    assert sim.load(next(Path().glob("run*.h5"))).states.time.max() == 0.5


def test_a_sweep_varies_its_parameters_and_notices_another_file():
    plan = {
        "scenario": "overtake",
        "set": BICYCLE | {"duration": 2, "plant": write_fmu("car.fmu")},
        "grid": {"agents.1.plant_parameters.front_axle": [1.2, 4]},
    }
    costs = studies.sweep(plan, "sweep.h5", workers=1).runs.cost
    alone = run(None, {"duration": 2, "agents.1.plant_parameters.front_axle": 4})
    assert costs[0] != costs[1] == pytest.approx(alone.summary["cost"], rel=1e-4)
    write_fmu("car.fmu", version=3)
    with pytest.raises(sim.ResultError, match=r"car\.fmu has changed"):
        studies.sweep(plan, "sweep.h5", workers=1)


@pytest.mark.filterwarnings("ignore::sim.MotionWarning")
@pytest.mark.parametrize(
    ("version", "status", "complaint"),
    [
        (2, 3, "fmi2DoStep reported an error: 'the axle broke'"),
        (2, 2, "a discarded step"),
        (3, 4, "fmi3DoStep reported a fatal error: 'the axle broke'"),
        (3, 9, "asked to end the simulation"),
        (3, 8, "stopped being finite"),
    ],
)
def test_a_failure_in_mid_run_keeps_what_was_simulated(version, status, complaint):
    fault = {"breaks_at": 0.5, "breaks_with": status}
    settings = {"plant": write_fmu("car.fmu", version), "agents.2.plant_parameters": fault}
    with pytest.raises((sim.ScenarioError, ArithmeticError), match=f"agent 2 .*{complaint}"):
        sim.run("overtake", BICYCLE | settings, output="run.h5")
    kept = sim.load(next(Path().glob("run*.h5")))
    assert not kept.summary["complete"] and kept.states.time.max() == 0.5


@pytest.mark.parametrize(
    ("kind", "settings", "complaint"),
    [
        ({"platform": "win64"}, {}, "no binary for this platform, .*, only for win64"),
        ({"binary": b"not code"}, {}, "its binary cannot be loaded"),
        ({"replace": [("</ModelV", "</V")]}, {}, "modelDescription.xml is damaged"),
        ({"replace": [("<CoSimulation", "<ModelExchange")]}, {}, "export it for co-simulation"),
        ({"replace": RENAMED}, {}, "no variable for the model's state 's'; .* body.x, y"),
        ({"replace": [('"rad"', '"m"')]}, {}, "'heading' is in m, where the model has rad"),
        ({}, {"plant_variables.y": "yy"}, "plant_variables.y: it has no variable 'yy'"),
        ({}, {"plant_variables.steering": "heading"}, "'heading' is not an input"),
        ({}, {"plant_variables.y": "rear_axle"}, "cannot be the state y"),
        ({}, {"plant_variables.speed": "dial"}, "starts with speed = 0, not .* plant_starts"),
        ({}, {"plant_starts.speed": "dial"}, "no variable 'dial' that can be set"),
        ({}, {"agents.1.plant_parameters.rear_axel": 1}, "did you mean 'rear_axle'"),
        (
            {},
            {"agents.1.changes": [{"time": 0.1, "plant_parameters": {"front_axle": 2}}]},
            "tunable",
        ),
        ({}, {"model": "car.fmu"}, "an FMU can only be a plant"),
    ],
)
def test_an_unfit_fmu_is_refused_in_one_line(kind, settings, complaint):
    with pytest.raises(sim.ScenarioError, match=complaint) as caught:
        run(write_fmu("car.fmu", **kind), SHORT | settings)
    assert "\n" not in str(caught.value)


def test_a_damaged_file_is_refused():
    whole = Path(write_fmu("car.fmu")).read_bytes()
    zipfile.ZipFile("empty.zip", "w").close()
    flipped = whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:]
    cases = {whole[:-100]: "cut short", b"": "not an FMU", flipped: "fails its checksum"}
    for content, complaint in (cases | {Path("empty.zip").read_bytes(): "no modelDesc"}).items():
        Path("car.fmu").write_bytes(content)
        with pytest.raises(sim.ScenarioError, match=complaint):
            run("car.fmu")


def test_an_input_that_nothing_drives_brings_a_warning():
    fmu = write_fmu("car.fmu", replace=[('"output" initial="calculated"', '"input"')])
    with pytest.warns(sim.ScenarioWarning, match="stay as they start: dial"):
        run(fmu)


def test_without_the_extra_one_line_says_what_to_install(monkeypatch):
    write_fmu("car.fmu")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(sim.ScenarioError, match=r'pip install "\.\[fmu\]"'):
        run("car.fmu")


def test_a_plain_run_imports_no_other_simulator_and_no_radio():
    unwanted = (
        "fmpy",
        "libsumo",
        "sumolib",
        "network.radio",
        "sim.interop.fmi",
        "sim.interop.sumo",
    )
    code = (
        "import sim, sys; sim.run('overtake', {'duration': 0.1, 'network.loss': 0.1});"
        f"print([name for name in sys.modules if name.startswith({unwanted})])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
