"""The robustness study: how it judges runs, and a small one from end to end."""

import math

import pandas as pd
import pytest

import sim
from studies.experiments import robustness
from studies.experiments.robustness import findings
from studies.experiments.robustness.experiment import BURST, DELAY, ENCOUNTER, LOSS, judge


def test_a_run_is_judged_against_its_own_controller_and_seed():
    columns = ["controller", "seed", "peak_lateral", "collisions"]
    ideal = pd.DataFrame([("a", 0, 1.0, 0), ("a", 1, 3.0, 0), ("b", 0, 3.0, 0)], columns=columns)
    cases = {
        ("a", 0, 3.0, 0): (False, True),
        ("a", 1, 3.4, 0): (False, False),
        ("b", 0, 0.1, 0): (False, True),
        ("b", 0, 3.0, 2): (True, True),
        ("a", 0, math.nan, math.nan): (True, True),  # a run in error
    }
    judged = judge(pd.DataFrame(list(cases), columns=columns), ideal, tolerance=0.5)
    assert list(zip(judged.collided, judged.disturbed, strict=True)) == list(cases.values())


def links_with(collides, is_disturbed):
    rows = [(loss, delay, 0.0, 0) for loss in (0, 0.5) for delay in (0, 0.1, 0.2, 0.3)]
    runs = pd.DataFrame(rows, columns=[LOSS, DELAY, BURST, "seed"])
    return runs.assign(collided=runs[DELAY].isin(collides), disturbed=runs[DELAY] >= is_disturbed)


def test_a_limit_ends_at_the_first_failure_even_if_later_values_pass():
    assert findings.link_sentence("rule", links_with([0.2], 0.1), 0.5) == (
        "The rule has no collision up to 0.1 s of delay or 50 %* independent loss, and keeps its "
        "swerve within 0.5 m up to 0 s or 50 %*; over the whole grid, 2 of 8 runs collide."
    )


def test_collisions_on_the_ideal_network_give_no_limit():
    assert "1 of 1 runs even on the ideal" in findings.link_sentence("rule", links_with([0], 0), 1)


@pytest.mark.slow
def test_a_small_study_reports_what_single_runs_show(tmp_path, monkeypatch):
    monkeypatch.setattr(robustness, "save", lambda figure, folder, name: drawn.append(name))
    drawn = []
    settings = robustness.Settings(
        controllers=["uncorrected", "plan"],
        losses=[],
        delays=[0.3],
        bursts=[],
        seeds=2,
        densities=[0.01],
        workers=1,
    )
    finding = robustness.run(settings, tmp_path, lambda _: None)
    assert drawn == ["limits", "uncorrected", "plan", "radio"]
    # Extrapolating U + age·U̇ rings at this age, and sliding the plan does not.
    table = pd.read_csv(tmp_path / "links.csv").query("outcome == 'disturbed'")
    assert table.set_index(["controller", DELAY]).estimate.to_dict() == {
        ("plan", 0): 0,
        ("plan", 0.3): 0,
        ("uncorrected", 0): 0,
        ("uncorrected", 0.3): 1,
    }
    assert "2 (plan rule" in finding, "the encounter must need messages"
    assert "0 of 2 runs leaves a probability of up to 84 %" in finding
    alone = {"controller": {"prediction": "derivative", "correctors": 0}, DELAY: 0.3, "seed": 1}
    costs = sim.load(tmp_path / "links.h5").runs.cost
    assert costs[3] == sim.run(ENCOUNTER, alone).summary["cost"]
    assert costs[0] != costs[1], "seeds must differ without loss too"

    # The files now hold more than is asked for.
    fewer = {"controllers": ("plan",), "delays": (0.0,), "seeds": 1, "densities": ()}
    robustness.run(settings.model_copy(update=fewer), tmp_path, lambda _: None)
    assert pd.read_csv(tmp_path / "links.csv").runs.tolist() == [1, 1]

    lte = fewer | {"densities": (0.01,), "standard": "lte-v2x"}
    finding = robustness.run(settings.model_copy(update=lte), tmp_path, lambda _: None)
    assert "On LTE-V2X with 4 subchannels" in finding
    ages = [sim.load(file).runs.mean_information_age for file in sorted(tmp_path.glob("radio*.h5"))]
    assert ages[0].min() > ages[1].max() + 0.002, "each message waits for its subframe"


def test_bursts_too_short_for_the_loss_are_refused():
    with pytest.raises(ValueError, match=r"bursts of 4 messages can lose at most 0\.8"):
        robustness.Settings(bursts=[4])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("[network]\nloss = 0.1", "sets network.loss"), ("", "needs two cars")],
)
def test_an_unfit_scenario_is_refused_before_the_sweep(tmp_path, text, complaint):
    file = tmp_path / "own.toml"
    file.write_text(f"duration = 0.1\n[[agents]]\ns = 0\nspeed = 20\n{text}")
    with pytest.raises(sim.ScenarioError, match=complaint):
        robustness.run(robustness.Settings(scenario=str(file)), tmp_path, lambda _: None)
    assert list(tmp_path.iterdir()) == [file]
