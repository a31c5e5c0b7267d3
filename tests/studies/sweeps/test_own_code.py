"""Users' classes in runs and sweeps: from Python, and from files that import others."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sim
import studies

CART = """
import solvers

class Cart(solvers.Model):
    states, inputs, parameters = ["x"], ["u"], {"goal": GOAL}
    def dynamics(self, v): return [v.u]
    def running_cost(self, v): return (v.x - v.goal) ** 2 + v.u**2
"""
ONE_CART = {"duration": 10, "controller": {"sample_time": 0.1}, "agents": [{}]}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("task", None)


def cart(goal, text=CART):
    cell = {"__name__": "__main__", "GOAL": goal}
    exec(text, cell)
    return cell["Cart"]


def sweep(scenario, seeds=1, workers=1, **more):
    return studies.sweep({"scenario": scenario, "seeds": seeds, **more}, "s.h5", workers=workers)


def write(**files):
    for name, text in files.items():
        path = Path(name.replace("__", "/") + ".py")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def test_classes_of_one_name_stay_apart_and_a_stored_scenario_finds_its_own():
    near, far = cart(1.0), cart(3.0)
    run = sim.run(ONE_CART, {"agents": [{"model": near}, {"model": far, "plant": near}]})
    assert run.states.x.tail(2).tolist() == pytest.approx([1, 3], abs=0.01)
    assert run.agents.model.tolist() == ["Cart", "Cart"]
    assert sim.run(run.scenario).states.equals(run.states)
    with pytest.raises(sim.ScenarioError, match=r"class Cart was given from Python.*not defined"):
        sim.run(ONE_CART, {"model": "<__main__ #0123456789ab>:Cart"})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model": "own.py:Cart"}, "the model Cart: `dynamics` uses the undeclared symbol `z`"),
        ({"agents.1.plant": "own.py:Cart"}, "the plant Cart: .* undeclared symbol `z`"),
        ({"model": cart(1.0, CART.replace("[v.u]", "[v.w]"))}, "line 6: the model Cart: .*`w`"),
        ({"model": cart(1.0)()}, "model: expected a class, not an instance of Cart"),
        ({"model": dict}, "dict must be a subclass of solvers.Model"),
        ({"controller.custom": "own.py:Cart"}, "Cart needs a method control"),
        ({"network.channel": cart(1.0)}, "Cart needs a method delay"),
        ({"controller.options": {"rule": [len]}}, "options: .* no class or function"),
    ],
)
def test_loading_a_scenario_checks_its_classes(overrides, message):
    write(own="import sympy\nGOAL = 1" + CART.replace("[v.u]", "[v.u + sympy.Symbol('z')]"))
    with pytest.raises(sim.ScenarioError, match=message):
        sim.load_scenario(ONE_CART, overrides)


SCRIPT = f"""
import shutil, sys
import sim, studies
from studies.sweeps import cluster

GOAL = 1.0
{CART}
class Farther(Cart):
    parameters = {{"goal": 2.0}}

class Still:
    def control(self, view): return {{"u": 0.0}}

def end(run):
    return GOAL * run.states.x.iloc[-1]

sys.path.insert(0, "lab")
from links import Link

start = cluster.local
cluster.local = lambda count: shutil.rmtree("lab") or start(count)  # so all must travel
scenario = {ONE_CART} | {{"network": {{"channel": Link}}, "plant": Cart}}
grid = {{"model": [Cart, Farther, "lab/own.py:Cart"], "controller.custom": [None, Still]}}
sweep = {{"scenario": scenario, "grid": grid, "keep": "all", "measures": [end]}}
studies.sweep(sweep, "s.h5", workers=2)
"""


@pytest.mark.slow
def test_a_scripts_classes_and_modules_reach_the_workers_and_the_result_opens_without_them():
    write(
        script=SCRIPT,
        lab__own="from task import GOAL" + CART,
        lab__task="GOAL = 3.0",
        lab__links="import task\nclass Link:\n    def delay(self, _): return task.GOAL / 100",
    )
    subprocess.run([sys.executable, "script.py"], check=True)
    result = sim.load("s.h5")
    assert result.runs.model.tolist()[::2] == ["Cart", "Farther", "lab/own.py:Cart"]
    ends = [result.run(row).states.x.iloc[-1] for row in range(6)]
    assert result.runs.end.tolist() == ends == pytest.approx([1, 0, 2, 0, 3, 0], abs=0.01)


def test_a_class_from_python_resumes_until_it_changes():
    sweep(ONE_CART | {"model": (first := cart(1.0))})
    assert len(sweep(ONE_CART | {"model": cart(1.0)}, seeds=2).runs) == 2
    assert studies.rerun("s.h5", 1, {"model": first}).summary["cost"] > 0
    with pytest.raises(sim.ResultError, match="the class Cart, or something that it uses, has"):
        sweep(ONE_CART | {"model": cart(2.0)}, seeds=3)
    with pytest.raises(sim.ScenarioError, match="give the classes different names"):
        sweep(ONE_CART, grid={"model": [first, cart(2.0)]})


@pytest.mark.parametrize(
    ("own", "edited", "message"),
    [
        ("from task import GOAL", "here/task.py", r"task\.py has changed"),
        ("from far import GOAL", "lab/far.py", r"own\.py:Cart, or something that it uses"),
        ("exec(open('goal.py').read())", "goal.py", r"own\.py:Cart, or something that it uses"),
    ],
)
def test_a_sweep_is_not_extended_after_an_edit_to_what_the_model_reads(
    monkeypatch, own, edited, message
):
    write(here__own=own + CART, **dict.fromkeys(["here__task", "lab__far", "goal"], "GOAL = 1.0"))
    monkeypatch.syspath_prepend("lab")
    monkeypatch.delitem(sys.modules, "far", raising=False)
    shutil.copytree("here", "moved")
    sweep(ONE_CART, grid={"model": ["here/own.py:Cart"], "duration": [1]})
    Path(edited).write_text("GOAL = 2.0")
    with pytest.raises(sim.ResultError, match=message):
        sweep(ONE_CART, grid={"model": ["here/own.py:Cart"], "duration": [2]})
    with pytest.raises(sim.ScenarioError, match="has changed since the sweep"):
        studies.rerun("s.h5", 0)
    Path(edited).write_text("GOAL = 1.0")
    os.remove("s.h5")
    for seeds, folder in enumerate(["here", "moved"], 1):
        assert len(sweep(ONE_CART | {"model": f"{folder}/own.py:Cart"}, seeds).runs) == seeds


def test_a_worker_that_reads_other_equations_says_so(monkeypatch):
    write(own="from task import GOAL" + CART, task="GOAL = 1.0")
    monkeypatch.syspath_prepend(".")
    task = importlib.import_module("task")
    task.GOAL = 5.0  # which no other process can know

    def as_on_a_worker(*_):
        del sys.modules["task"]

    monkeypatch.setattr("studies.sweeps.journal.Journal.begin", as_on_a_worker)
    with pytest.warns(RuntimeWarning, match="Cart has other equations on the worker"):
        sweep(ONE_CART | {"model": "own.py:Cart"})
