"""A vehicle without a controller, which tells where its script will take it."""

from sim.agent.controllers.base import Controller, Share
from sim.agent.state import AgentState
from sim.agent.wire.layout import MOTION, PATH, START, put_numbers
from sim.agent.wire.writing import begin_message, end_message, put_path
from sim.clock import SECOND
from sim.observations import Measurement
from solvers.native import Floats2, Struct, compiled, pointer
from vehicles.plant import scripted


class _Script(Struct):
    rows: Floats2  # the time, the states and the inputs
    origin: int = 0  # what the agent's clock shows at the script's time zero


class Announcer(Controller):
    def __init__(self, state: AgentState, to: int, script: Floats2) -> None:
        super().__init__(state)
        self._to, self._script = to, _Script(rows=script)

    def switch_on(self, measurement: Measurement) -> None:
        self._script.origin = measurement.time - round(self._script.rows[0, 0] * SECOND)

    def join_start(self, share: Share | None = None) -> None:
        state = self.state
        _announce.unchecked(state, self._script, state.time, state.label | START, self._to)

    def announce(self, time: int) -> None:
        _announce.unchecked(self.state, self._script, time, self.state.label, self._to)


@compiled
def _move_to(agent: AgentState, script: _Script, ahead: float) -> None:
    block, time = agent.problem.blocks[0], (agent.time - script.origin) / SECOND + ahead
    for i in range(block.state.size):
        block.state[i] = scripted(script.rows, time, 1 + i)
    for i in range(block.applied.size):
        block.applied[i] = scripted(script.rows, time, 1 + block.state.size + i)


@compiled
def put_motion(agent: AgentState, at: int) -> int:
    block, bits = agent.problem.blocks[0], agent.config.protocol.bits
    at = put_numbers(at, pointer(block.state, 0), block.state.size, 64)
    return put_numbers(at, pointer(block.applied, 0), block.applied.size, bits)


@compiled
def _put_script(agent: AgentState, script: _Script, at: int) -> int:
    config, block = agent.config, agent.problem.blocks[0]
    measures, path, values = config.models[agent.index].measures, block.path, block.work[0]
    for node in range(block.steps + 1):
        _move_to(agent, script, node * block.step)
        state, inputs = pointer(block.state, 0), pointer(block.applied, 0)
        measures.outputs(block, state, inputs, pointer(values, 0))
        for row in range(measures.values):
            path[row, node] = values[row]
    return put_path(at, agent, 0)


@compiled
def _announce(agent: AgentState, script: _Script, time: int, label: int, to: int) -> None:
    agent.time = time
    at = begin_message(agent, label)
    if label & ~START == PATH:
        at = _put_script(agent, script, at)
    else:
        _move_to(agent, script, 0.0)
        at = put_motion(agent, at)
    end_message(agent, at, to, False)


@compiled
def tell_motion(agent: AgentState, to: int) -> None:
    """The state and the input in force, as last taken."""
    end_message(agent, put_motion(agent, begin_message(agent, MOTION)), to, False)
