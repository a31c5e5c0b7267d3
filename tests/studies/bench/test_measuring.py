import json
import math
import sys

import numpy as np
import pytest

from studies.bench import catalogue, exact, format_table, processes, run, runs, shielding, steps
from studies.bench.findings import Finding
from studies.bench.timing import alternate
from studies.cli import main


def test_trials_are_warmed_up_and_then_take_turns_in_both_orders():
    calls = []

    def trial(name):
        return lambda: calls.append(name) or len(calls)

    results = alternate(trial("a"), trial("b"), rounds=3)
    assert "".join(calls) == "ab" + "ab" + "ba" + "ab"
    assert results.tolist() == [[3, 6, 7], [4, 5, 8]]


@pytest.mark.parametrize(
    ("target", "met"),
    [({"at_least": 2}, True), ({"at_least": 3}, False), ({"at_most": 2}, True), ({}, None)],
)
def test_the_median_decides_whether_a_target_is_met(target, met):
    row = Finding("ratio", [9.0, 1.0, 2.0], **target).as_row()
    assert (row["value"], row["low"], row["high"], row["met"]) == (2, 1, 9, met)


def test_the_table_shows_a_miss_with_its_spread(monkeypatch):
    finding = Finding("slow / fast", [1.5, 1.25, 1.75], at_most=1.3)
    monkeypatch.setattr(steps, "guard", lambda: [finding])
    line = " ".join(format_table(run(["guard"])).splitlines()[-1].split())
    assert line == "guard slow / fast 1.5 × 1.25 to 1.75 <= 1.3 MISSED"


def test_slow_measurements_are_taken_only_when_asked_for(monkeypatch):
    for name, (module, _) in (catalogue.USUAL | catalogue.SLOW).items():
        monkeypatch.setattr(f"studies.bench.{module}.{name}", lambda: [Finding("", [1.0])])

    def taken(*arguments):
        return [row["measurement"] for row in run(*arguments)["rows"]]

    assert taken() == [*catalogue.USUAL]
    assert taken([], True) == [*catalogue.USUAL, *catalogue.SLOW]
    assert taken(["cold", "guard", "cold"]) == ["cold", "guard"]


def test_an_unknown_measurement_is_refused_with_the_near_name(capsys):
    assert main(["bench", "--only", "textbook", "--only", "gaurd"]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert "gaurd" in err
    assert "guard" in err


@pytest.mark.slow
def test_the_command_prints_json(capsys):
    assert main(["bench", "--only", "textbook", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["machine"]["processor"]
    assert [row["unit"] for row in result["rows"]] == ["µs", "×"]
    assert all(0 < row["low"] <= row["value"] <= row["high"] for row in result["rows"])


def test_without_casadi_its_rows_name_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    monkeypatch.delitem(sys.modules, "studies.bench.optimisers", raising=False)
    result = run(["optimisers", "swap"])
    assert [(row["value"], row["met"]) for row in result["rows"]] == [(None, None)] * 4
    assert format_table(result).count('pip install ".[bench]"') == 2


@pytest.mark.parametrize(
    ("measure", "options"),
    [
        (steps.constraints, {}),
        (steps.guard, {}),
        (exact.exact, {"duration": 0.3}),
        (shielding.shield, {"duration": 0.1}),
        (runs.overhead, {}),
        (runs.scaling, {"duration": 0.04}),
        (runs.centralized, {"duration": 0.04}),
        (runs.threads, {"cars": 300, "duration": 0.04}),
        (runs.own, {"duration": 0.1}),
        (runs.short, {}),
    ],
)
@pytest.mark.slow
def test_a_measurement_gives_a_figure_for_each_round(measure, options):
    values = [finding.values for finding in measure(rounds=1, **options)]
    assert values
    assert all(len(value) == 1 and 0 < value[0] < math.inf for value in values)


def test_a_command_is_charged_for_its_own_memory_and_imports_only():
    ballast = np.ones(300 * 2**20, np.uint8)
    usage = processes.dmpc("--help")
    assert 5 < usage.mebibytes < ballast.size / 2**20 / 2
    assert usage.heavy_imports == []
    assert "pydantic" in processes.dmpc("run", file={"duration": -1}, may_fail=True).heavy_imports


def test_a_command_that_fails_gives_its_reason_and_no_figure():
    with pytest.raises(ChildProcessError, match="duration"):
        processes.dmpc("run", file={"duration": -1})
