"""An own controller's way to its agent when it runs at the station: reports in, commands out."""

from network.packets import NO_PACKET, Outbox, finish_message, new_outbox, next_message, release
from sim.agent.controllers.own import OwnController
from sim.agent.controllers.tracking import read_report
from sim.agent.state import AgentState
from sim.agent.wire.layout import (
    COMMAND,
    LEAVING,
    ON_ARRIVAL,
    WORD,
    has_flag,
    put_header,
    put_numbers,
    remaining_time,
    stamp_of,
)
from sim.agent.wire.readings import get_reading, reading_count
from sim.clock import NEVER
from sim.observations import Measurement
from solvers.native import Floats1, Ints1, compiled, pointer, store_int
from solvers.vectors import copy


class RemoteLink:
    def __init__(self, controller: OwnController) -> None:
        self._controller, state = controller, controller.state
        self._state, self._report, self._stamp = state, NO_PACKET, -NEVER
        self._outbox = new_outbox(2 * WORD + state.problem.plan.nbytes)

    def take(self, report: int) -> bool:
        """Keep a report if it is the newest, and tell whether it is."""
        if is_newest := (stamp := stamp_of.unchecked(report)) > self._stamp:
            report, self._report, self._stamp = self._report, report, stamp
        if report != NO_PACKET:
            release.unchecked(report)
        return is_newest

    def measure(self, measurement: Measurement) -> None:
        """Fill it in from the newest report, as that is."""
        _unpack.unchecked(self._state, self._report, measurement)

    def command(self, time: int) -> Ints1:
        """For the `CommandQueue`, and unclipped: only the agent knows the input in force."""
        _write_command.unchecked(self._state, time, self._controller.answer, self._outbox)
        words, self._outbox.used = self._outbox.words[: self._outbox.used].copy(), 0
        return words


@compiled
def _unpack(agent: AgentState, report: int, measurement: Measurement) -> None:
    block, measurement.time = agent.problem.blocks[0], stamp_of(report)
    read_report(agent.config, report, block)
    copy(measurement.state, block.state, block.state.size)
    copy(measurement.inputs, block.applied, block.applied.size)
    copy(measurement.parameters, block.parameters, block.parameters.size)
    measurement.detection_count = reading_count(report)
    for number in range(measurement.detection_count):
        get_reading(report, number, agent.config.protocol.bits, measurement.detections[number])
    if has_flag(report, LEAVING):
        agent.leaves_at = measurement.time + remaining_time(report)


@compiled
def _write_command(agent: AgentState, time: int, plan: Floats1, outbox: Outbox) -> None:
    start = next_message(outbox)
    at = put_header(start, COMMAND, time, 0)
    store_int(at, ON_ARRIVAL)
    at = put_numbers(at + WORD, pointer(plan, 0), plan.size, agent.config.protocol.bits)
    finish_message(outbox, at - start, agent.index)
