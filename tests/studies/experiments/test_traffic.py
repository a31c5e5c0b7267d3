import pandas as pd
import pytest

from studies.experiments import traffic


@pytest.mark.slow
def test_the_ring_carries_what_the_drivers_gap_allows(tmp_path):
    settings = traffic.Settings(densities=(20, 80), demands=(900,), duration=10, seeds=1, workers=1)
    text = traffic.run(settings, tmp_path, lambda share: None)
    table = pd.read_csv(tmp_path / "traffic.csv")
    ideal = table.query("experiment == 'ring' and channel == 'ideal'")
    assert ideal.flow.tolist() == pytest.approx([20 * 14 * 3.6, 80 * 6 * 3.6], rel=0.03)
    assert len(table) == 9 and table.collisions.sum() == 0
    assert "cars/h on the ramp" in text and (tmp_path / "traffic.png").exists()
