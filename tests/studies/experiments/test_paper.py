"""Each experiment once. Drawing all their figures is slow, so the page is built from one."""

import importlib.util

import numpy as np
import pandas as pd
import pytest

import sim
from studies.experiments import paper
from studies.experiments.paper import ablations, five_cars, non_convex, overtake, worst_case
from studies.experiments.paper.parts import Runner

pytestmark = pytest.mark.slow


@pytest.fixture
def runner(tmp_path):
    return Runner(tmp_path, repeats=1)


def ours(part, name):
    return {result: here for result, _, here in part.comparisons}[name]


def test_the_study_writes_runs_figures_and_a_page_with_both_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "_EXPERIMENTS", (overtake,))
    text = paper.run(paper.Settings(repeats=1), tmp_path, lambda _: None)
    here = pd.read_csv(tmp_path / "comparison.csv", index_col="result").here
    assert float(here["peak lateral displacement"][:-2]) == pytest.approx(1.657, abs=0.003)  # IPOPT
    assert float(here["largest difference from centralized"][:-2]) < 0.095
    page = (tmp_path / "index.html").read_text()
    assert all(word in page and word in text for word in ("0.095 m", "5.59 %", *here))
    assert page.count("<figure") == len([*tmp_path.glob("*.png")]) == 3
    assert len([*tmp_path.glob("*.pdf")]) == 3
    assert sim.load(tmp_path / "overtake.h5").summary["overtakes"] == 1


def test_five_cars_pass_in_the_reference_order_and_decouple_at_the_threshold(runner):
    part = five_cars.reproduce(runner)
    passes = part.tables["five-cars-overtakes"]
    order = [(1, 2), (1, 3), (1, 5), (1, 4), (3, 5), (2, 5), (3, 4), (2, 4)]
    assert list(zip(passes.agent, passes.passes, strict=True)) == order
    reach = (8 * (1 + (7 / 5e-7) ** 0.5)) ** 0.5
    assert ours(part, "distance at which a pair decouples") == f"{reach:.0f} m"
    view = part.figures["five-cars-view"][0].axes[0]
    s, y = view.lines[3].get_data()  # agent 4: 12 m/s slower, and 678 m ahead at the start
    shown = np.asarray(s)[~np.isnan(y)]
    times = np.array([678 - reach - 12 * 1.9, 678 + reach]) / 12
    assert shown[[0, -1]] == pytest.approx(680 + 18 * times, abs=3)


def test_the_worst_case_gains_its_constraints_one_by_one(runner):
    zones = worst_case.reproduce(runner).tables["worst-case-zones"]
    run = sim.load(runner.folder / "worst-case.h5")
    enforced = run.solver.constraints[run.solver.agent == 1]
    assert enforced.is_monotonic_increasing
    assert zones.constraints.tolist() == [0, 1, 2, 3, 4]
    assert zones.steps.min() > 250
    assert run.summary["collisions"] == 0


def test_the_continuation_stays_on_the_branch_that_was_cheaper_at_first(runner):
    part = non_convex.reproduce(runner)
    level, tilted = (part.tables[f"non-convex-{name}"] for name in ("level", "tilted"))
    assert set(level.taken) == set(level.cheaper) == {"below"}
    assert set(tilted.taken) == {"above"}
    assert tilted.cheaper.iloc[[0, -1]].tolist() == ["above", "below"]
    assert max(table["distance from IPOPT"].max() for table in (level, tilted)) < 0.02
    above, below = (
        sim.load(runner.folder / f"non-convex-fixed-{side}.h5").plans.query("time == 0").x
        for side in ("above", "below")
    )
    assert above.max() > 0.15 + 0.5
    assert below.min() < 0.15 - 0.5


def test_without_casadi_the_missing_check_is_announced(runner, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "casadi" else find(name)
    )
    part = non_convex.reproduce(runner)
    assert "IPOPT was left out" in part.notice
    assert (part.comparisons, len(part.figures)) == ([], 3)


def test_the_derivative_matters_the_threshold_does_not_and_the_textbook_gain_rings(runner):
    part = ablations.reproduce(runner)
    error = "difference from centralized (m)"
    derivative = part.tables["ablation-derivative"].set_index(["solver", "shares U̇"])[error]
    alone = derivative["continuation alone"]
    assert alone[False] > 5 * alone[True]
    assert derivative["with correctors", False] < alone[False] / 2
    assert 0 < float(ours(part, "lateral change without the threshold")[:-2]) < 1e-3
    threshold = part.tables["ablation-threshold"]
    assert set(threshold.query("threshold == 'without'")["constraints per step"]) == {4}
    gains = part.tables["ablation-zeta"].set_index(["solver", "zeta"])[error]
    assert gains["continuation alone", 10] < 0.005
    assert gains["continuation alone", 50] > 0.1
