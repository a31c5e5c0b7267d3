import numpy as np
import pandas as pd
import pytest

import sim
from studies.experiments import schemes
from studies.experiments.schemes.critical_path import critical_path, longest_chain
from studies.experiments.schemes.traffic import scenario
from support.runs import cars

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schemes")
    settings = schemes.Settings(agents=(2, 4), seeds=1, duration=6.0, delay=0.01, loss=0.0)
    text = schemes.run(settings, folder, lambda _: None)
    table = pd.read_csv(folder / "schemes.csv").set_index(["network", "agents", "scheme"])
    return folder, text, table.sort_index()


def test_the_longest_chain_follows_only_the_waits():
    waits = np.zeros((1, 4, 4), bool)
    waits[0, 2, 0] = waits[0, 2, 1] = waits[0, 3, 0] = True
    assert longest_chain(np.array([[1.0, 2.0, 4.0, 4.5]]), waits) == [6.0]


@pytest.mark.parametrize(
    ("scheme", "solves"),
    [("centralized", 1), ("decentralized", 1), ("grouped", 3), ("sequential", 5)],
)
def test_the_critical_path_of_a_trio_and_a_distant_pair(scheme, solves):
    road = cars(*((s, 0, 25) for s in (0, 50, 100, 350, 400)), duration=0.2)
    assert critical_path(sim.run(road, {"controller.scheme": scheme}))[1] == solves


def test_a_larger_fleet_begins_with_the_smaller_and_is_in_turn_order():
    small, large = (scenario(count, 1, 10.0)["agents"] for count in (5, 50))
    assert (small, len(large)) == (large[:5], 50)
    assert np.all(np.diff([car["s"] for car in large]) > 4)


def test_shared_plans_come_close_to_centralized_and_constant_velocity_does_not(study):
    excess = study[2].loc["ideal", 4].excess_cost
    assert excess.drop("constant-velocity").abs().max() < 1e-3 < excess["constant-velocity"]


def test_bytes_are_those_of_the_messages(study):
    rate = study[2].loc["ideal", 4].byte_rate
    assert rate["centralized"] == 0
    assert rate["decentralized"] == pytest.approx(50 * 8 * (1 + 3 + 2 * 40), rel=0.01)
    assert rate["constant-velocity"] == pytest.approx(50 * 8 * (1 + 3 + 2), rel=0.01)


def test_four_hops_of_half_a_sample_overrun_every_second_sample(study):
    overruns = study[2].loc["imperfect"].overrun_share
    assert overruns[4, "sequential"] == pytest.approx(0.5, abs=0.01)
    assert overruns[2, "sequential"] == overruns[4, "decentralized"] == 0


def test_it_writes_a_page_figures_and_every_run(study):
    folder, text, _ = study
    assert len(pd.read_csv(folder / "runs.csv")) == 2 * 11
    assert (folder / "index.html").read_text().count("<figure") == 2
    assert len([*folder.glob("*.png"), *folder.glob("*.pdf")]) == 4
    assert all(scheme in text for scheme in schemes.SCHEMES)


def test_pooling_keeps_the_worst_gap_and_every_collision():
    case = {"network": "ideal", "agents": 2, "scheme": "grouped", "seed": [0, 1]}
    figures = {"cost": [1, 3], "min_gap": [0, 4], "collisions": [1, 2], "solver_failures": [0, 1]}
    pooled = schemes.pool(pd.DataFrame(case | figures))
    assert pooled[list(figures)].to_numpy().tolist() == [[2, 0, 3, 1]]
