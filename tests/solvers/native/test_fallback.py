"""numba's own pipeline, in place of the short cut through its private classes."""

import os
import subprocess
import sys

import numpy as np
import pytest

import sim

PROGRAM = """
from collections.abc import Callable
import numpy as np
from solvers.native import Floats1, Struct, compiled, compiled_apart, compiler

@compiled
def square(x: float) -> float:
    return x * x

@compiled_apart
def halve(x: float) -> float:
    return 0.5 * x

class Sum(Struct):
    term: Callable[[float], float]
    values: Floats1

@compiled
def total(of: Sum) -> float:
    return halve(of.term(of.values[0]) + square(of.values[-1]))

@compiled
def first(x: float) -> float:
    return square(x)

{}
print(total(Sum(term=square, values=np.array([3.0, 0.0, 4.0]))), compiler.takes_short_cut())
"""
GONE = "import sys; sys.modules['solvers.native.linking'] = None"
CHANGED = """
first(1.0)
from solvers.native import pipeline
del pipeline.Pipeline._compile_core
"""


def run(folder, program, **settings):
    (folder / "program.py").write_text(program)
    environment = os.environ | {"DMPC_CACHE_DIR": str(folder / "cache")} | settings
    command = [sys.executable, "program.py"]
    return subprocess.run(
        command, cwd=folder, env=environment, text=True, capture_output=True, check=True
    )


@pytest.mark.parametrize(("fault", "wanted"), [("", "numba"), (GONE, ""), (CHANGED, "")])
def test_numbas_own_pipeline_takes_over(tmp_path, fault, wanted):
    done = run(tmp_path, PROGRAM.format(fault), DMPC_COMPILER=wanted)
    assert done.stdout.split() == ["12.5", "False"]
    assert done.stderr.count("is not as expected") == bool(fault)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["overtake", "tanks"])
def test_a_run_is_the_same_by_numbas_own_pipeline(tmp_path, name):
    program = f"import sim; sim.run({name!r}).states.to_pickle('states')"
    expected = sim.run(name).states.select_dtypes("number")
    for _ in ("compiled", "from the cache"):
        run(tmp_path, program, DMPC_COMPILER="numba")
        found = np.load(tmp_path / "states", allow_pickle=True)[expected.columns]
        np.testing.assert_allclose(found.astype(float), expected.astype(float), rtol=0, atol=1e-6)
