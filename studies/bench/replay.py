"""One agent's samples, taped from a closed loop, so that its step can be repeated alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from network.packets import (
    Inbox,
    Pool,
    content_of,
    pack,
    release,
    retain,
    rewrite,
    sender_of,
    size_of,
)
from sim.agent.controllers.base import DONE
from sim.agent.controllers.mpc import Planner, sample
from sim.agent.neighbours import forget_all
from sim.agent.state import AgentState
from sim.clock import nanoseconds
from sim.loop.recording import Recorder, record_solve
from sim.observations import Measurement
from sim.simulation import Simulation
from sim.sources.loading import Source, read_scenario
from solvers.native import Floats2, Ints2, Struct, compiled
from solvers.vectors import copy

# In a run a message is still in the processor's cache when it is read. A whole tape would not
# be, so it is repeated piece by piece.
_PIECE = 25


class _Tape(Struct):
    """A row for each sample."""

    period: int
    states: Floats2
    packets: Ints2
    carried: Floats2  # what the agent keeps from the sample before: U, U̇, its input and ẋ
    inputs: Floats2
    measurement: Measurement
    inbox: Inbox
    pool: Pool
    recorder: Recorder


class Replay:
    """Calling it takes the agent through all its samples again, in one compiled loop.

    Each is the agent's whole step: take a measurement, read the messages, roll one of them out
    (as each is once in a run), predict the neighbours, solve, log the solve, and pack a message.
    The network must be ideal, with everyone in range. `states`, `paths` and `applied` have a row
    for each sample, as it was in the run.
    """

    def __init__(
        self, source: Source, overrides: Mapping[str, Any] | None = None, index: int = 0
    ) -> None:
        scenario = read_scenario(source, {**(overrides or {}), "record": "summary"})
        self._simulation = simulation = Simulation(scenario)
        loop, node = simulation.loop, simulation.loop.nodes[index]
        self.controller, self.state, spec = scenario.controller, node.agent.state, node.spec
        self.parameters = {name: spec.parameter(name) for name in spec.model.parameters}
        self.samples = nanoseconds(scenario.duration) // spec.sample_time
        self._rows: list[tuple[Any, ...]] = []
        node.controller.sample = self._sample  # type: ignore[method-assign]
        node.stops_at = nanoseconds(scenario.duration)  # which keeps it out of any batch
        simulation.start()
        problem = self.state.problem
        self.first_plan, self.first_rate = problem.plan.copy(), problem.rate.copy()
        simulation.advance((self.samples - 1) * spec.sample_time)
        carried, packets, *rest = map(np.array, zip(*self._rows, strict=True))
        self.states, self.paths, self.applied = rest
        loop.network.store.make_room()
        self._tape = _Tape(
            period=spec.sample_time,
            states=self.states,
            packets=packets,
            carried=carried,
            inputs=np.zeros_like(self.applied),
            measurement=node.measure(loop.now),
            inbox=node.inbox,
            pool=loop.network.store.pool,
            recorder=loop.recording.recorder,
        )

    def __call__(self, repeats: int = 1) -> Floats2:
        """The input that the agent applies at each sample."""
        _repeat.unchecked(self.state, self._tape, repeats)
        return self._tape.inputs

    def _sample(self, measurement: Measurement, inbox: Inbox) -> int:
        problem, block = self.state.problem, self.state.problem.blocks[0]
        carried = np.hstack([problem.plan, problem.rate, block.applied, block.state_rate])
        packets = inbox.packets[: inbox.count].copy()
        for packet in packets:
            retain(packet, 1)
        Planner(self.state).sample(measurement, inbox)
        paths = problem.space.neighbour_paths[: len(packets)].copy()
        self._rows.append((carried, packets, block.state.copy(), paths, block.applied.copy()))
        return DONE


@compiled
def _rewind(agent: AgentState, tape: _Tape, first: int) -> None:
    problem, block, row = agent.problem, agent.problem.blocks[0], tape.carried[first]
    for array in (problem.plan, problem.rate, block.applied, block.state_rate):
        copy(array, row, array.size)
        row = row[array.size :]
    forget_all(agent)
    agent.last_solve, agent.next_slot = max(first - 1, 0) * tape.period, 0
    tape.recorder.logs.solver.size = tape.recorder.logs.events.size = problem.lagging = 0


@compiled
def _deliver(tape: _Tape, row: int) -> None:
    tape.inbox.count = tape.packets.shape[1]
    for entry in range(tape.inbox.count):
        tape.inbox.packets[entry] = packet = tape.packets[row, entry]
        retain(packet, 1)
        if entry == 0:  # as if it were new
            rewrite(packet, sender_of(packet), content_of(packet), size_of(packet))


@compiled
def _repeat(agent: AgentState, tape: _Tape, repeats: int) -> None:
    measurement, samples = tape.measurement, tape.states.shape[0]
    for first in range(0, samples, _PIECE):
        for _ in range(repeats):
            _rewind(agent, tape, first)
            for row in range(first, min(first + _PIECE, samples)):
                measurement.time = row * tape.period
                copy(measurement.state, tape.states[row], tape.states.shape[1])
                copy(measurement.inputs, agent.inputs, agent.inputs.size)
                _deliver(tape, row)
                sample(agent, measurement, tape.inbox)
                record_solve(tape.recorder, agent, measurement.time, 0.0)
                release(pack(tape.pool, agent.index, agent.outbox))
                copy(tape.inputs[row], agent.inputs, agent.inputs.size)
