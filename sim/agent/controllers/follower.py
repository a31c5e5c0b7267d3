"""A car under remote control: it follows the station's newest plan, and reports its state."""

import math

from network.packets import NO_PACKET, Inbox, reserve
from sim.agent.controllers.base import DONE, Controller
from sim.agent.following import follow
from sim.agent.neighbours import PACKET, SENDER
from sim.agent.prediction import get_plan
from sim.agent.state import AgentState, take
from sim.agent.wire.layout import (
    ON_ARRIVAL,
    READINGS,
    START,
    WORD,
    body_of,
    has_flag,
    put_numbers,
    stamp_of,
)
from sim.agent.wire.previews import put_preview
from sim.agent.wire.readings import put_readings, reading_size, sort_by_importance
from sim.agent.wire.writing import begin_message, end_message, use_slot
from sim.clock import NEVER, SECOND
from sim.observations import Measurement
from sim.traffic.advice import relay_advice
from solvers.continuation import keep_inputs
from solvers.native import Struct, compiled, load_int, pointer, store_double

_SMOOTHING = 0.05


class _Downlink(Struct):
    newest: int = -NEVER  # the stamp of the last command that was timed
    transit: float = math.nan  # the nanoseconds that commands take, by the two clocks
    came_at: int = 0  # when that command came


class PlanFollower(Controller):
    """A report has room for so many `readings` of the sensor."""

    def __init__(self, state: AgentState, readings: int) -> None:
        super().__init__(state)
        self._downlink, self._readings = _Downlink(), readings
        self._room = state.outbox.words.nbytes

    def has_new_command(self, time: int, inbox: Inbox) -> bool:
        self.listen(time, inbox)
        return _has_new_command.unchecked(self.state, self._downlink)

    def follow(self, measurement: Measurement, inbox: Inbox) -> None:
        self.listen(measurement.time, inbox)
        _follow_newest.unchecked(self.state, self._downlink, measurement)

    def sample(self, measurement: Measurement, inbox: Inbox) -> int:
        self.follow(measurement, inbox)
        if self._readings:
            self._make_room(measurement)
        _report.unchecked(self.state, self._downlink, measurement, self._readings)
        return DONE

    def _make_room(self, measurement: Measurement) -> None:
        state, count = self.state, measurement.detection_count
        if count > self._readings:
            sort_by_importance(measurement, state.assistant.lap)
        reserve(state.outbox, self._room + count * reading_size(state.config.protocol.bits))


@compiled
def _newest_command(agent: AgentState) -> int:
    """The station has the last rank."""
    last = agent.neighbour_count - 1
    is_heard = last >= 0 and agent.neighbours[last, SENDER] == agent.config.controlled.size
    return agent.neighbours[last, PACKET] if is_heard else NO_PACKET


@compiled
def _has_new_command(agent: AgentState, downlink: _Downlink) -> bool:
    command = _newest_command(agent)
    if command == NO_PACKET or has_flag(command, START):
        return False
    return stamp_of(command) > downlink.newest


@compiled
def _follow_newest(agent: AgentState, downlink: _Downlink, measurement: Measurement) -> None:
    model, now, age = agent.config.models[agent.index], measurement.time, math.inf
    block, command = agent.problem.blocks[0], _newest_command(agent)
    if command != NO_PACKET:
        stamp, lead = stamp_of(command), load_int(body_of(command))
        get_plan(body_of(command) + WORD, model, command, agent.config.protocol.bits)
        is_new = _has_new_command(agent, downlink)
        downlink.came_at = now if is_new else downlink.came_at
        age = (now - downlink.came_at if lead == ON_ARRIVAL else now - stamp - lead) / SECOND
        if is_new:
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
def _report(agent: AgentState, downlink: _Downlink, measurement: Measurement, most: int) -> None:
    """The commands' transit, the readings, the state, the input until now, and what is coming."""
    block, bits = agent.problem.blocks[0], agent.config.protocol.bits
    elapsed, agent.last_solve = agent.time - agent.last_solve, agent.time
    if agent.label and agent.time >= agent.next_slot:
        use_slot(agent, elapsed)
        relay_advice(agent.assistant, block)
        at = begin_message(agent, agent.label | READINGS if most else agent.label)
        store_double(at, downlink.transit)
        at = put_readings(at + WORD, measurement, most, bits) if most else at + WORD
        at = put_numbers(at, pointer(block.state, 0), block.state.size, 64)
        at = put_numbers(at, pointer(block.previous, 0), block.previous.size, bits)
        at = put_preview(at, agent.config.models[agent.index], block)
        end_message(agent, at, agent.config.controlled.size, True)
