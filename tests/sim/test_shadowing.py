import subprocess
import sys

import pytest


@pytest.mark.parametrize("own", ["network.py", "vehicles/__init__.py", "solvers.py"])
def test_a_file_that_hides_one_of_our_packages_is_named(own, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("")
    (tmp_path / "script.py").write_text("import sim\nsim.load\nsim.run('overtake')")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    place = tmp_path / own.removesuffix("/__init__.py")
    assert done.stderr.splitlines()[-1].startswith(f"ImportError: {place} hides the testbed's")
