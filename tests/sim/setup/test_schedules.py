import hashlib

import pytest

import sim
from sim.interop.attaching import fleet_of
from sim.scenario.parameters import elements
from sim.setup.parameters import check_parameters
from sim.sources.loading import checksums, named_files


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scenario(**agent):
    return sim.load_scenario({"duration": 10, "agents": [{"s": 0, **agent}]})


def vehicle(**agent):
    return fleet_of(scenario(**agent)).specs[0]


def speeds(tmp_path, text, **keys):
    (tmp_path / "cycle.csv").write_text(text)
    times, values = vehicle(target_speed={"file": "cycle.csv", **keys}).schedules["target_speed"]
    return times.tolist(), values.tolist()


def test_lists_are_joined_by_lines_with_jumps_and_give_the_start():
    car = vehicle(target_speed={"time": [1, 3, 3, 3, "4 s"], "value": ["36 km/h", 20, 0, 5, 7]})
    found = [car.schedules["target_speed"].at(time) for time in (0, 2, 2.999999, 3, 3.5, 9)]
    assert found == pytest.approx([10, 15, 20, 5, 6, 7], abs=1e-5)
    assert car.start["speed"] == car.parameter("target_speed") == 10


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("cycSecs,cycMps,cycGrade\n0,5,0\n2,10,0\n", {"column": "cycMps"}),
        ("row;Speed (km/h);Time (ms)\n1;18;0\n2;36,0;2000\n", {"column": "speed"}),
        ("0 5\n2 10\n", {}),
        ("A.TXT\tA cycle\nTest Time, secs Target Speed, km/h\n0\t18\n2\t36\n", {}),
        (",t,v,remark\n,0,5,start\n,2,10,\n", {}),
        ("```csv\nt,v\n0,5\n2,10\n```\n", {}),
        ("v,t\n18,0\n36,2\n", {"unit": "km/h"}),
        ("a,b,c\n5,0,1\n10,2000,1\n", {"column": 1, "time_column": "b", "time_unit": "ms"}),
    ],
)
def test_a_file_gives_times_and_values_in_si(tmp_path, text, keys):
    assert speeds(tmp_path, text, **keys) == ([0, 2], [5, 10])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,v\n0,1\n2,1\n1,1\n", {}, "cycle.csv, line 4: the times fall, from 2 s to 1 s"),
        ("t,v,w\n0,1,2\n", {}, "Name it with column"),
        ("t,v,w\n0,,2\n", {}, "Name it with column"),
        ("row,v\n0,1\n", {"column": "v"}, "Name it with time_column"),
        ("t,v (m)\n0,1\n", {}, "'m' is not a unit of speed"),
        ("t,v (mph)\n0,1\n", {"unit": "km/h"}, "the header gives the unit 'mph'"),
        ("t,v\n0,1\n1,\n", {}, "line 3: v: the value is missing"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, keys, message):
    with pytest.raises(sim.ScenarioError, match=f"^agent 1: target_speed: [^\n]*{message}"):
        speeds(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": [0, 2, 1], "value": [1, 2, 3]}, "the times fall, from 2 s to 1 s"),
        ({"time": [0, 1], "value": [1]}, "there are 2 times for 1 values"),
        ({"tiem": [0], "value": [1]}, "tiem: unknown key; did you mean 'time'"),
        ({"time": [0], "value": [1e9]}, "must be at most 10000"),
        ({"time": [0], "value": [1], "file": "a.csv"}, "give time and value, or a file"),
        ([1, 2], "expected a number, not a list"),
    ],
)
def test_a_bad_schedule_gets_one_line_with_its_key(given, message):
    with pytest.raises(sim.ScenarioError, match=f"^agents.1.target_speed: {message}[^\n]*$"):
        scenario(target_speed=given)


def test_the_file_is_checksummed_and_the_stored_scenario_loads_again(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"t,v\n0,1\n")
    lane = {"time": [0, 1], "value": [0, 1]}
    loaded = scenario(target_speed={"file": "a.csv"}, parameters={"target_y": lane})
    expected = {str(tmp_path / "a.csv"): hashlib.sha256(b"t,v\n0,1\n").hexdigest()}
    assert checksums(named_files(loaded)) == expected
    again = sim.load_scenario(loaded.model_dump(mode="json"))
    assert again.agents == loaded.agents == sim.load_scenario(loaded, {"seed": 1}).agents


def test_a_vector_is_given_whole_and_in_its_shape():
    known = elements({"gain": 1.0, "goal": (0.0, 0.0), "Q": ((1.0, 2.0), (3.0, 4.0))})
    assert (known["Q[1,0]"], list(known)[:3]) == (3, ["gain", "goal[0]", "goal[1]"])
    check_parameters(elements({"goal": (1.0, 2.0)}), known, "here")
    for given, message in [
        ({"goal": (1.0,)}, "goal is a list of 2, not a list of 1"),
        ({"goal": 1.0}, "goal is a list of 2, not a single number"),
        ({"gain": (1.0, 2.0)}, "gain is a single number, not a list of 2"),
        ({"Q": (1.0, 2.0)}, "Q is a 2 × 2 matrix"),
        ({"gaol": (1.0, 2.0)}, "did you mean 'goal'"),
    ]:
        with pytest.raises(sim.ScenarioError, match=message):
            check_parameters(elements(given), known, "here")


@pytest.mark.parametrize(
    ("header", "seconds", "worth"),
    [
        ("seconds,mph", 1, 0.44704),
        ("s,km/h", 1, 1 / 3.6),
        ("minutes,KPH", 60, 1 / 3.6),
        ("ms,knots", 0.001, 1852 / 3600),
        ("time,speed (ft/s)", 1, 0.3048),
        ("time_hr,speed_km_h", 3600, 1 / 3.6),
        ("time,speed (miles per hour)", 1, 0.44704),
        ("time,speed [cm / sec]", 1, 0.01),
        ("time,MPH of the leader", 1, 0.44704),
        ("time,speed_mph (leader)", 1, 0.44704),
        ("time_ms_since_start,VehKphFiltered", 0.001, 1 / 3.6),
        ("time,min speed", 1, 1),
        ("seconds,mph\n-,[-]", 1, 0.44704),
    ],
)
def test_a_unit_counts_wherever_the_title_has_it(tmp_path, header, seconds, worth):
    times, values = speeds(tmp_path, f"{header}\n0,10\n2,20\n")
    assert [*times, *values] == pytest.approx([0, 2 * seconds, 10 * worth, 20 * worth])


def test_the_speed_is_the_column_with_a_unit_of_speed(tmp_path):
    assert speeds(tmp_path, "seconds,grade,km/h\n0,1,36\n") == ([0], [10])


def test_a_distance_is_not_taken_for_seconds(tmp_path):
    with pytest.raises(sim.ScenarioError, match="is the time"):
        speeds(tmp_path, "s,speed\n0,10\n100,20\n")


def test_a_unit_above_the_header_brings_a_warning(tmp_path):
    with pytest.warns(sim.ScenarioWarning, match='set unit = "mph"'):
        assert speeds(tmp_path, "All speeds in mph\ntime,speed\n0,10\n") == ([0], [10])
