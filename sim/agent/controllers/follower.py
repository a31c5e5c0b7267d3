"""A car under remote control: it follows the station's newest plan, and reports its state."""

import math

from network.packets import Inbox
from sim.agent.base import Agent
from sim.agent.following import follow
from sim.agent.neighbours import PACKET
from sim.agent.prediction import get_plan
from sim.agent.state import AgentState, take
from sim.agent.wire.layout import START, WORD, body_of, has_flag, put_numbers, stamp_of
from sim.agent.wire.previews import put_preview
from sim.agent.wire.writing import begin_message, end_message, use_slot
from sim.clock import NEVER, SECOND
from sim.observations import Measurement
from solvers.continuation import keep_inputs
from solvers.native import Struct, compiled, load_int, pointer, store_double

_SMOOTHING = 0.05


class _Downlink(Struct):
    newest: int = -NEVER  # the stamp of the last command that was timed
    transit: float = math.nan  # the nanoseconds that commands take, by the two clocks


class PlanFollower(Agent):
    def __init__(self, state: AgentState, to: int) -> None:
        super().__init__(state, to)
        self._downlink = _Downlink()

    def follow(self, measurement: Measurement, inbox: Inbox) -> None:
        self.listen(measurement.time, inbox)
        _follow_newest.unchecked(self.state, self._downlink, measurement)

    def sample(self, measurement: Measurement, inbox: Inbox) -> None:
        self.follow(measurement, inbox)
        _report.unchecked(self.state, self._downlink, self.to)


@compiled
def _follow_newest(agent: AgentState, downlink: _Downlink, measurement: Measurement) -> None:
    model, now, age = agent.config.models[agent.index], measurement.time, math.inf
    block = agent.problem.blocks[0]
    if agent.neighbour_count:
        command = agent.neighbours[0, PACKET]
        stamp, lead = stamp_of(command), load_int(body_of(command))
        get_plan(body_of(command) + WORD, model, command, agent.config.protocol.bits)
        age = (now - stamp - lead) / SECOND
        if stamp > downlink.newest and not has_flag(command, START):
            if downlink.newest == -NEVER:
                downlink.transit = now - stamp
            downlink.transit += _SMOOTHING * (now - stamp - downlink.transit)
            downlink.newest = stamp
        elif stamp == downlink.newest and now > agent.last_input and age < block.sample_time:
            # The station counts on a first input to hold for a whole sample from its arrival.
            take(agent, measurement)
            keep_inputs(agent.problem)
            return
    follow(agent, measurement, model.plan, model.rate, age)


@compiled
def _report(agent: AgentState, downlink: _Downlink, to: int) -> None:
    """The time that commands take, the state, the input in force until now, and what is coming."""
    block, bits = agent.problem.blocks[0], agent.config.protocol.bits
    elapsed, agent.last_solve = agent.time - agent.last_solve, agent.time
    if agent.label and agent.time >= agent.next_slot:
        use_slot(agent, elapsed)
        at = begin_message(agent, agent.label)
        store_double(at, downlink.transit)
        at = put_numbers(at + WORD, pointer(block.state, 0), block.state.size, 64)
        at = put_numbers(at, pointer(block.previous, 0), block.previous.size, bits)
        at = put_preview(at, agent.config.models[agent.index], block)
        end_message(agent, at, to, True)
