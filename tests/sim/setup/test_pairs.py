import warnings

import pytest

import sim
from sim.interop.attaching import fleet_of
from sim.setup.warnings import warn_of_settings
from support.runs import cars

SPRING = """
import solvers

class Spring(solvers.Coupling):
    parameters = {"strength": 1.0, "offset": [0.0, 0.0]}

    def cost(self, v, me, other):
        return v.strength * (me.y - other.y) ** 2
"""


@pytest.fixture(autouse=True)
def spring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spring.py").write_text(SPRING)


def fleet(overrides=None, **coupling):
    couplings = [{"kind": "spring.py:Spring", "pairs": "chain", **coupling}]
    given = cars(*((30 * i, 0, 20) for i in range(4)), couplings=couplings)
    return fleet_of(sim.load_scenario(given, overrides))


@pytest.mark.parametrize(
    ("keys", "pairs"),
    [
        ({"pairs": "chain"}, [[2, 1], [3, 2], [4, 3]]),
        ({"pairs": "ring"}, [[2, 1], [3, 2], [4, 3], [1, 4]]),
        ({"pairs": "leader"}, [[2, 1], [3, 1], [4, 1]]),
        ({"pairs": "all"}, [[2, 1], [3, 1], [3, 2], [4, 1], [4, 2], [4, 3]]),
        ({"pairs": [[4, 1], [2, 3], [3, 2]], "both_ways": True}, [[4, 1], [2, 3], [3, 2], [1, 4]]),
    ],
)
def test_the_pairs_of_a_graph(keys, pairs):
    assert (fleet(**keys).couplings[0].pairs + 1).tolist() == pairs


def test_parameters_may_be_vectors_over_time():
    given = {"strength": 2, "offset": {"time": [0, 2], "value": [[1, 0], [3, 4]]}}
    (coupling,) = fleet(parameters=given).couplings
    assert coupling.parameters == {"strength": 2, "offset[0]": 1, "offset[1]": 0}
    assert [schedule.at(1) for schedule in coupling.schedules.values()] == [2, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pairs": [[5, 1]]}, r"Spring\): the pair \[5, 1\] names agent 5; the agents are 1 to 4"),
        ({"pairs": [[0, 1]]}, "names agent 0"),
        ({"pairs": [[2, 2]]}, r"Spring\): the pair \[2, 2\] names agent 2 twice"),
        ({"pairs": [[2, 1], [2, 1]]}, "is listed twice"),
        ({"pairs": [2, 1]}, "expected pairs"),
        ({"pairs": "chian"}, "did you mean 'chain'"),
        ({"kind": "sprung"}, "no bundled coupling"),
        ({"parameters": {"strenght": 1}}, "the coupling has no parameter .* 'strength'"),
        ({"parameters": {"offset": 1}}, "offset is a list of 2"),
    ],
)
def test_a_bad_coupling_gets_one_line(keys, message):
    with pytest.raises(sim.ScenarioError, match=f"^couplings.1[^\n]*{message}[^\n]*$"):
        fleet(**keys)


ONE_WAY = {"network.graph": [[1, 2], [2, 3], [3, 4]], "network.directed": True}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network.graph": [[1, 2], [3, 4]]}, "3 and 2: network.graph has no link from 2 to 3"),
        (ONE_WAY, r"2 and 1 \(and 2 more pairs\): network.graph has no link from 2 to 1"),
        ({"agents.4.radio": False}, "4 and 3: agent 4 has no radio"),
        ({"network.links": [{"sender": 1, "loss": 1}]}, "every message from 1 to 2 is lost"),
        ({"network.outages": [{"start": 0, "end": 99, "agents": [1]}]}, "for the whole run"),
    ],
)
def test_a_pair_that_the_network_never_joins_brings_a_warning(overrides, message):
    with pytest.warns(sim.ScenarioWarning, match=f"^couplings.1 .Spring.*{message}"):
        warn_of_settings(fleet(overrides))


def test_a_one_sided_pair_needs_only_one_way_and_a_joint_solver_none():
    with warnings.catch_warnings(action="error"):
        warn_of_settings(fleet(ONE_WAY, cooperative=False))
    with pytest.warns(sim.ScenarioWarning, match="^no effect") as told:
        warn_of_settings(fleet(ONE_WAY | {"controller.scheme": "centralized"}))
    assert len(told) == 1
