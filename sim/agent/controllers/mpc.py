"""The paper's controller: at each sample it predicts its neighbours, solves, and tells its plan."""

from collections.abc import Sequence

from network.packets import Inbox, next_message, rewrite
from sim.agent import neighbours
from sim.agent.controllers.base import DONE, Controller, Share
from sim.agent.neighbours import forget, gather, receive
from sim.agent.prediction import predict
from sim.agent.state import AgentState, take
from sim.agent.wire.layout import START
from sim.agent.wire.writing import broadcast_plan, use_slot
from sim.clock import SECOND
from sim.observations import Measurement
from solvers.continuation import is_held
from solvers.native import Compiled, compiled, compiled_apart
from solvers.optimality import evaluate


class Planner(Controller):
    def timed(self) -> Sequence[Compiled]:
        return (sample,)

    def join_start(self, share: Share | None = None) -> None:
        state, problem = self.state, self.state.problem
        if share is not None:
            block, state.has_plan = problem.blocks[0], True
            block.state[:], block.state_rate[:], problem.plan[:], problem.rate[:] = share[:4]
            block.path[:] = share.path
        else:
            evaluate.unchecked(problem, problem.plan, True)
        broadcast_plan.unchecked(state, state.label | START)

    def perceive(self, measurement: Measurement, inbox: Inbox) -> None:
        """The first half of `sample`, for those that solve in another way."""
        while not perceive.unchecked(self.state, measurement, inbox):
            neighbours.make_room(self.state, inbox)

    def sample(self, measurement: Measurement, inbox: Inbox) -> int:
        while not sample.unchecked(self.state, measurement, inbox):
            neighbours.make_room(self.state, inbox)
        return DONE


@compiled
def perceive(agent: AgentState, measurement: Measurement, inbox: Inbox) -> bool:
    """State the problem of this instant. False if the table of neighbours needs room first."""
    if not receive(agent, inbox, measurement.time):
        return False
    take(agent, measurement)
    forget(agent)
    gather(agent, agent.problem, agent.time, agent.reach)
    elapsed, agent.last_look = (agent.time - agent.last_look) / SECOND, agent.time
    agent.assist(agent.assistant, agent.problem, agent.beliefs, measurement, elapsed)
    return True


@compiled
def _has_drifted(agent: AgentState) -> bool:
    """Whether the plan has left what the neighbours predict from the last message."""
    config, block = agent.config, agent.problem.blocks[0]
    expected = config.spare_path
    predict(config, agent.last_packet, (agent.time - agent.last_sent) / SECOND, expected)
    for node in range(block.steps):
        square = 0.0
        for row in range(agent.problem.kernels[0].shared):
            square += (block.path[row, node] - expected[row, node]) ** 2
        if not square <= config.protocol.drift**2:
            return True
    return is_held(agent.problem)


@compiled
def tell_plan(agent: AgentState) -> None:
    """End a sample: put the plan in the outbox, if a message is due."""
    protocol, now = agent.config.protocol, agent.time
    elapsed, agent.last_solve = now - agent.last_solve, now
    if not agent.label or (now < agent.next_slot and not agent.passes_turn):
        return
    may_keep_quiet = protocol.drift > 0.0 and now - agent.last_sent < protocol.heartbeat
    if may_keep_quiet and not _has_drifted(agent):
        return
    use_slot(agent, elapsed)
    content = next_message(agent.outbox)
    size = broadcast_plan(agent, agent.label)
    if protocol.drift > 0.0:
        rewrite(agent.last_packet, agent.index, content, size)


@compiled_apart
def sample(agent: AgentState, measurement: Measurement, inbox: Inbox) -> bool:
    if not perceive(agent, measurement, inbox):
        return False
    if agent.has_plan:
        agent.method.step(agent.problem, (agent.time - agent.last_solve) / SECOND)
    else:
        agent.method.start(agent.problem)
        agent.has_plan, agent.start_failed = True, is_held(agent.problem)
    tell_plan(agent)
    return True
