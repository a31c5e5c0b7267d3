"""The joint solve at time zero, from the true states."""

from collections.abc import Mapping, Sequence

from sim.agent.controllers.base import Controller
from sim.agent.controllers.joint import Coordinator
from sim.agent.wire.previews import preview_table
from sim.loop.loop import Loop
from sim.loop.nodes import Node
from sim.results import logs


def all_knowing_solver(loop: Loop) -> Coordinator:
    states = loop.assembly.states
    schedules = [node.agent.state.problem.blocks[0].schedules for node in loop.nodes]
    return Coordinator(states.joint_state(), states.design, schedules)


def solve_start(
    loop: Loop, solver: Coordinator, known: Sequence[Node], hosted: Mapping[int, Controller] = {}
) -> None:
    """Among those `known`. An own controller, perhaps one that is `hosted`, starts at rest."""
    members, inbox = [node for node in known if node.solves], loop.network.transit.inbox
    solver.regroup([node.index for node in members])
    for slot, node in enumerate(members):
        block, plant = solver.blocks[node.index], loop.scene.plants[node.index]
        block.state[:], block.applied[:] = plant.state[: block.state.size], plant.held
        solver.state.member_stamps[slot] = node.clock_offset
        if loop.fleet.scenario.controller.traits.has_station:
            own = node.agent.state.problem.blocks[0].schedules
            block.schedules = preview_table(node.spec.model, block, own)
    for node in known:
        if not node.solves:
            controller = hosted.get(node.index, node.controller)
            controller.join_start()
            loop.network.store.hand_over(node.index, controller.state.outbox, inbox)
    solver.listen(0, inbox)
    solver.start_newcomers(0)
    if solver.state.start_failed:
        solver.state.start_failed = False
        loop.recording.event(0, logs.NOBODY, logs.START_NOT_CONVERGED)
