import pandas as pd
import pytest

from studies.experiments import platoon
from studies.experiments.platoon import theory


def test_a_message_held_for_a_tenth_of_a_second_is_50_ms_late():
    assert theory.ploeg_gain(0.2, 0.15, 0.0, 0.5) == pytest.approx(0.983, abs=0.001)
    assert theory.ploeg_gain(0.2, 0.3, 0.0, 0.5) == pytest.approx(1.087, abs=0.001)


@pytest.mark.slow
def test_the_study_finds_the_closed_forms(tmp_path):
    settings = platoon.Settings(
        cars=3, delays=(0.3,), losses=(), headways=(), frequency=0.5, workers=1
    )
    text = platoon.run(settings, tmp_path, lambda share: None)
    table = pd.read_csv(tmp_path / "platoon.csv")
    known = table.dropna(subset="closed_form")
    assert len(known) == 4 and len(table) == 24
    assert known.gain.tolist() == pytest.approx(known.closed_form.tolist(), rel=0.02)
    gaps = table.query("experiment == 'braking' and controller == 'Rajamani'").min_gap.tolist()
    assert gaps[0] > 2 and gaps[1] == 0
    assert "its closed form" in text and (tmp_path / "speeds.png").exists()
