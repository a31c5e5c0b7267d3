import inspect
import types

import pytest

from sim.traffic.shield import protocol
from sim.traffic.shield.protocol import ASK, FOLLOW, LEAD, WALL
from support.small_world import Search

# Each rule, as it stands in the source and as it would without.
RULES = {
    "a wall stands until one is behind": (
        "agreement[ROLE] == ASK or is_behind",
        "agreement[ROLE] != LEAD",
    ),
    "a grant is of the wall in question": (" and told[NUMBER] == agreement[NUMBER]", ""),
    "an old question is ignored": (" and told[NUMBER] > agreement[NUMBER]", ""),
    "a car that asks keeps its side": ("agreement[ROLE] != ASK and ", ""),
    "a car that asks stays behind": ("== FOLLOW or agreement[ROLE] == ASK", "== FOLLOW"),
    "it asks from its own side": (" and is_on_side(side, place, low, high)", ""),
    "it grants from the other side": (" and is_on_side(-told[SIDE], told[PLACE], low, high)", ""),
    "it cedes only what it has left": (" and is_on_side(agreement[SIDE], moved, low, high)", ""),
    "it gains only what it has heard": (
        "agreement[CEDED] - agreement[GAINED]",
        "agreement[CEDED] - 1.0",
    ),
}


@pytest.mark.slow
def test_no_state_of_a_small_world_has_a_contact():
    search = Search()
    states, contact = search.run()
    assert contact is None
    assert states > 50_000
    # The first car starts behind, and gets to lead with every role in between.
    assert {(ASK, LEAD, False), (WALL, WALL, True), (LEAD, FOLLOW, True)} <= search.roles


@pytest.mark.parametrize("rule", RULES)
def test_without_any_one_rule_the_search_finds_a_contact(rule):
    source, (kept, dropped) = inspect.getsource(protocol), RULES[rule]
    assert source.count(kept) == 1
    mutant = types.ModuleType("mutant")
    exec(source.replace(kept, dropped).replace("@compiled\n", ""), vars(mutant))
    assert Search(mutant).run()[1] is not None
