import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import sim
from solvers.codegen import formulate
from vehicles import Bicycle

MANUAL = (Path(__file__).parents[3] / "docs/how-to/model.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"```\w+\n# (\w+\.\w+)\n(.*?)```", MANUAL, re.DOTALL))
HEAD = """
import math
import sympy
from sympy import *
from solvers import Limit, Model

class Own(Model):
    states, inputs, parameters = ["x"], ["u", "w"], {"k": 1.5}
    def dynamics(self, v): return [v.u + v.w]
    def running_cost(self, v): return v.x**2 + v.u**2 + v.w**2
    def shared(self, v): return {"x": v.x}
"""
OWN = {"duration": 1.0, "model": "own.py:Own", "agents": [{"state": {"x": 1.0}}]}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_lake():
    command = [Path(sys.executable).with_name("dmpc"), "run", "lake.toml", "--json", "--force"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run([*command, "-o", "lake.h5"], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), sim.load("lake.h5").states


def test_the_manuals_model_runs_in_an_empty_folder_and_an_edit_takes_effect():
    for name in ("boats.py", "lake.toml"):
        Path(name).write_text(FILES[name])
    summary, states = run_lake()
    assert summary["min_gap"] > 1.0  # 3 m between the centres of boats of radius 1 m
    assert states.x.tail(2).tolist() == pytest.approx([10, -10], abs=0.3)
    assert states.fx.abs().max() == 4

    # With the same size and time stamp, only the content can tell the two files apart.
    stamp = os.stat("boats.py")
    Path("boats.py").write_text(FILES["boats.py"].replace("v.x - v.goal_x", "v.x + v.goal_x"))
    os.utime("boats.py", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert run_lake()[1].x.tail(2).tolist() == pytest.approx([-10, 10], abs=0.3)


def method(name, result, arguments="v"):
    return f"def {name}(self, {arguments}): return {result}"


def pair(result):
    return method("pair_constraints", result, "v, me, other")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (method("dynamics", "[v.xx]"), "line 12.*`xx` is not a declared .* did you mean `x`"),
        (method("dynamics", "[Symbol('g')]"), "undeclared symbol `g`"),
        (method("dynamics", "[Symbol('x0', real=True)]"), "undeclared symbol `x0`"),
        (method("dynamics", "[v.u, v.w]"), "2 equations for 1 states"),
        (method("dynamics", "{'y': v.u}"), "disagree about `x`"),
        (method("dynamics", "{v.x: v.u}"), "names, in quotes"),
        (method("dynamics", "v.u"), "must return a list"),
        (method("dynamics", "[floor(v.x)]"), "`floor`, which cannot be differentiated"),
        (method("dynamics", "[Function('f')(v.x)]"), "`f`, which cannot be differentiated"),
        (method("dynamics", "[math.sin(v.x)]"), "line 12.*use sympy's functions"),
        (method("dynamics", "[v.u if v.x > 0 else 0]"), "use sympy's functions"),
        (method("dynamics", "[Piecewise((v.u, v.x > 0))]"), r"must end with .*True"),
        (method("dynamics", "[v.u / 0]"), "not a finite real number"),
        (method("dynamics", "[v.u * 10**400]"), "not a finite real number"),
        (method("dynamics", "[v.sample_time]"), "cannot depend on `v.sample_time`"),
        (method("running_cost", "None"), "is a `return` missing"),
        (method("running_cost", "v.u**2 + v.x**2"), "does not determine the input `w`"),
        (method("running_cost", "v.u**2 - v.w**2"), "does not determine the input `w`"),
        (method("running_cost", "v.w**2 + Abs(v.u)"), "does not determine the input `u`"),
        (method("running_cost", "(v.u + v.k * v.w)**2"), "does not determine the input"),
        (method("terminal_cost", "v.u**2"), "cannot depend on `u`"),
        (method("constraints", "[v.x > 0]"), "write C for C >= 0"),
        (method("limits", "[Limit(v.u, 1, -1)]"), "low bound must be below"),
        (method("limits", "[Limit(v.x, 1)]"), "needs a `softness`"),
        (method("limits", "[Limit(v.u, 0, 1, softness=0)]"), "must be above 0"),
        (method("pair_constraint", "[]"), "name it `pair_constraints`"),
        ("shared_traits, shared = shared, Model.shared", "needs at least one value in `shared`"),
        (pair("[me.x - other.x]"), "must stay the same when"),
        (pair("[me.x**2]"), "must use `other`"),
        (pair("[(me.y - other.y)**2]"), "`y` is not a declared shared value"),
        ("states = 'xy'", "must be a list"),
        ("inputs = ['x']", "`x` is declared twice"),
        ("parameters = {'k': 'big'}", "needs a finite number"),
        ("def dynamics(self, v) return", "line 12: SyntaxError"),
    ],
)
def test_a_bad_model_is_refused_in_its_authors_terms(line, message):
    Path("own.py").write_text(f"{HEAD}    {line}\n")
    with pytest.raises(sim.ScenarioError, match=f"own.py.*{message}") as caught:
        sim.run(OWN)
    assert "\n" not in str(caught.value)


def test_every_listed_function_compiles_to_the_right_value():
    rate = (
        "sqrt(x + 3) - exp(x / 2) + log(x + 4) * sin(x) * cos(x) + tan(x / 3) + asin(x / 9)"
        " - acos(x / 9) * atan(x) + atan2(x, k) - sinh(x) / cosh(x) + tanh(x) + Abs(1 / (x - 7))"
        " + Min(x, k, 1) - Max(x, 0) + tan(pi / 2 - x / 4) / 9 - (x + 3)**k / 2**x / 9"
        " + Piecewise((x / 3, (x > 0) & (k < 2)), (0, True))"
    )
    body = f"def dynamics(self, v):\n        x, k = v.x, v.k\n        return [{rate}]"
    Path("own.py").write_text(f"{HEAD}    {body}\n")
    states = sim.run(OWN).states

    flow = sympy.lambdify("x", sympy.sympify(rate).subs("k", 1.5), "math")
    expected = solve_ivp(lambda _, x: [flow(x[0])], (0, 1), [1.0], t_eval=states.time, rtol=1e-10)
    assert np.ptp(expected.y) > 0.05
    assert states.x.to_numpy() == pytest.approx(expected.y[0], abs=1e-5)


def test_a_subclass_of_a_road_vehicle_adds_to_its_parameters():
    class Van(Bicycle):
        parameters: ClassVar = {"comfort": 2.0, "rear_axle": 2.1}

    found = formulate(Van()).parameters
    names = "comfort", "rear_axle", "max_steering", "yaw_rate_weight"
    assert [found[name] for name in names] == [2.0, 2.1, 0.5, 145.0]


def test_a_model_that_would_ignore_the_roads_bends_is_refused():
    Path("own.py").write_text(f"{HEAD}    along_road = True\n")
    with pytest.raises(sim.ScenarioError, match=r"subclass of vehicles\.RoadVehicle"):
        sim.run(OWN, {"road.arcs": [{"length": 50, "radius": 50}]})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model": "dron"}, "did you mean 'drone'"),
        ({"model": "dynamic-bicycle"}, "only a plant"),
        ({"parameters.separation": 0}, "separation must be above 0"),
        ({"agents.1.parameters.goalx": 0}, "did you mean 'goal_x'"),
        ({"agents.1.changes": [{"time": 1, "parameters": {"radius": -1}}]}, "must be above 0"),
    ],
)
def test_a_bundled_model_refuses_what_it_cannot_mean(overrides, message):
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run("drones", overrides)


def test_a_change_of_a_parameter_acts_from_its_time_on():
    lone = {"duration": 20.0, "model": "drone", "agents": [{}]}
    change = [{"time": 2.0, "parameters": {"goal_z": 3.0}}]
    states = sim.run(lone, {"agents.1.changes": change}).states
    assert not states.z[states.time <= 2].any()
    assert states.az[states.time == 2].item() > 0
    assert states.z.iloc[-1] == pytest.approx(3, abs=0.01)
