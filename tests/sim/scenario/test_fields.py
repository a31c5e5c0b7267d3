import math
from typing import Literal

import numpy as np
import pytest
from pydantic import Field

from sim import ScenarioError
from sim.scenario import fields
from sim.scenario.overrides import apply_overrides, parse_assignments, plain
from sim.scenario.validation import validate


class Car(fields.Section):
    speed: fields.Speed
    heading: fields.Angle = 0.0
    model: fields.ClassName = "point-mass"


class Link(fields.Section):
    loss: fields.Share = 0.0
    delay: fields.Seconds = Field(0.0, ge=0)
    trace: fields.FilePath | None = None


class Settings(fields.Section):
    steps: fields.Count = Field(1, le=1000)
    rule: Literal["plan", "derivative"] = "plan"
    braking: tuple[fields.Acceleration, fields.Acceleration] | None = None
    link: Link = Field(default_factory=Link)
    cars: tuple[Car, ...] = ()


def settings_with(*assignments):
    given = {"cars": [{"speed": 1}, {"speed": 2}]}
    apply_overrides(given, parse_assignments(assignments))
    return validate(Settings, given)


def test_text_with_a_unit_gives_the_very_number_in_si():
    found = settings_with(
        "link.loss=30 %",
        "link.delay=9ms",
        "cars.2.speed=108 km/h",
        "cars.*.heading=90°",
        'braking=["-1 g", "0,5 m/s²"]',
    )
    assert (found.link.loss, found.link.delay) == (0.3, 0.009)
    assert [(car.speed, car.heading) for car in found.cars] == [(1, math.pi / 2), (30, math.pi / 2)]
    assert found.braking == (-9.80665, 0.5)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("link.loss=30", 'link.loss: 30 is ambiguous, .* write 0.3 or "30 %"'),
        ("link.loss=130%", "link.loss: must lie between"),
        ("link.loss=nan", "link.loss: must lie between"),
        ("link.delay=true", "link.delay: expected a number, not true"),
        ("link.delay=inf", "link.delay: expected a finite number"),
        ("link.delay=-1", "link.delay: must be at least 0, not -1"),
        ("link.delay=5 m", "link.delay: 'm' is not a unit of time"),
        ("link.delay=1,500 s", "link.delay: '1,500' is ambiguous"),
        ("link.dealy=1", "link.dealy: unknown key; did you mean 'delay'"),
        ("loss=0.1", "loss: unknown key; did you mean 'link.loss'"),
        ("cars=[{sped=1}]", "cars.1.sped: unknown key; did you mean 'speed'"),
        ("cars=[{}]", "cars.1.speed: is required"),
        ("cars.0.speed=1", "cars.0.speed: cars is a list numbered from 1 to 2"),
        ("cars.speed=1", "cars.speed: cars is a list"),
        ("cars.1.speed.x=1", "cars.1.speed.x: cars.1.speed is a single value"),
        ("cars.2.model=own.py", 'cars.2.model: expected a bundled name or "file.py:ClassName"'),
        ("braking.1=2", "braking.1: no list braking is given"),
        ("steps=2.5", "steps: expected a whole number"),
        ("steps=1e9", "steps: must be at most 1000"),
        ("rule=pln", "rule: expected 'plan' or 'derivative', not 'pln'"),
        ("link=3", "link: expected a table"),
        ("steps", "--set takes KEY=VALUE"),
        ("braking=[1,", "--set braking: .* not a valid TOML value"),
        ("link..loss=1", "'link..loss' is not a dotted key"),
    ],
)
def test_a_bad_setting_gets_one_line_with_its_key(assignment, message):
    with pytest.raises(ScenarioError, match=f"^{message}[^\n]*$"):
        settings_with(assignment)


def test_a_table_is_merged_and_the_last_word_counts():
    found = settings_with("link.loss=0.1", "link={loss=0.2, delay=1}", "link.loss=.3")
    assert (found.link.loss, found.link.delay) == (0.3, 1)


def test_paths_start_where_they_were_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = plain({"cars": [{"speed": 1, "model": "a.py:Car"}]}, str(tmp_path / "sub"))
    apply_overrides(given, {"link.trace": "a.py"})
    found = validate(Settings, given)
    assert found.cars[0].model == f"{tmp_path / 'sub' / 'a.py'}:Car"
    paths = {reference.path for reference in fields.file_references(found)}
    assert paths == {str(tmp_path / "a.py"), str(tmp_path / "sub" / "a.py")}


def test_numpy_values_are_taken_as_plain_ones():
    found = validate(Settings, plain({"steps": np.int64(3), "braking": np.array([-1.0, 1.0])}))
    assert (found.steps, found.braking) == (3, (-1, 1))


def test_settings_that_contain_themselves_are_refused():
    loop = {}
    loop["link"] = loop
    with pytest.raises(ScenarioError, match="nested deeper"):
        plain(loop)
