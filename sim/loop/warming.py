"""Bringing the next agent's memory into the processor's cache while this one solves.

A large fleet does not fit the cache, and an agent's structures lie scattered, so that each would
be waited for in turn. This changes no result, and an address that has gone stale costs only time.
"""

from network.link_states import table_of
from network.transit import list_of
from sim.loop.nodes import Port
from solvers.native import Ints1, address_of, compiled, compiled_if_reached, place_of, prefetch

PLACES = 30
OF_NETWORK = 2  # the first, which the senders before an agent touch too
_LINE = 64  # bytes


@compiled
def _note(places: Ints1, at: int, place: tuple[int, int]) -> int:
    places[at], places[at + 1] = place[0] - place[0] % _LINE, place[0] + place[1]
    return at + 2


@compiled_if_reached
def find_places(port: Port, places: Ints1) -> None:
    """Where each part that a sample touches begins and ends."""
    agent, scene, index = port.agent, port.scene, port.index
    problem, plant, at = agent.problem, scene.plants[index], 0
    block, heard = problem.blocks[0], agent.neighbours[: agent.neighbour_count]
    for place in (
        list_of(port.transit, index),
        table_of(port.transit.link_states, index),
        place_of(port),
        place_of(scene.systems[index]),
        place_of(plant),
        place_of(agent),
        place_of(agent.mail),
        place_of(problem),
        place_of(problem.blocks),
        place_of(problem.kernels),
        place_of(block),
        place_of(agent.outbox),
        place_of(plant.track),
        (address_of(heard), 8 * heard.size),
    ):
        at = _note(places, at, place)
    for numbers in (
        port.noise,
        port.parameters,
        plant.state,
        plant.held,
        plant.changes,
        block.state,
        block.state_rate,
        block.previous,
        block.applied,
        block.parameters,
        problem.plan,
        problem.rate,
    ):
        at = _note(places, at, (address_of(numbers), 8 * numbers.size))
    for wholes in (agent.members, agent.member_stamps, problem.offsets, agent.outbox.words):
        at = _note(places, at, (address_of(wholes), 8 * wholes.size))


@compiled
def warm(places: Ints1, first: int, last: int) -> None:
    for at in range(2 * first, 2 * last, 2):
        line, end = places[at], places[at + 1]
        while line < end:
            prefetch(line)
            line += _LINE
