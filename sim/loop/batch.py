"""The sample loop in compiled code, for agents that sample together and never wait.

None can hear at an instant what another sends at it, so this gives the same bits as a process for
each, and spares the way through Python.
"""

from collections import defaultdict
from collections.abc import Sequence

import simpy

from network.delivery import Exchange, send
from sim.agent import neighbours
from sim.agent.controllers.mpc import Planner, sample
from sim.agent.pipeline import follow_tube
from sim.clock import NEVER, Process
from sim.loop.nodes import Node, Port, actuate_plant, observe
from sim.loop.recording import Recorder, record_solve
from sim.loop.stopwatch import Stopwatch, nanoseconds_on, new_stopwatch
from sim.results import logs
from solvers.native import Struct, compiled

_OBSERVE, _CONTROL, _SEND = range(3)
_ROOM_FOR_NEIGHBOURS, _ROOM_FOR_ROWS = -1, -2  # the network's requests are positive


class _Batch(Struct):
    count: int
    ports: list[Port]
    exchange: Exchange
    recorder: Recorder
    stopwatch: Stopwatch
    # Where to go on after Python has served a request.
    member: int = 0
    stage: int = _OBSERVE


def form_batches(present: Sequence[Node]) -> list[list[Node]]:
    """Of the paper's agents that stay to the end and act at once, where there is no radio."""
    batches = defaultdict(list)
    for node in present:
        is_plain = type(node.controller) is Planner and not (node.sensor or node.agent.shield)
        is_prompt = not (node.spec.computing_delay or node.network.before_collect)
        if is_plain and is_prompt and node.stops_at == NEVER:
            batches[node.phase, node.spec.sample_time].append(node)
    return list(batches.values())


def take_samples_together(env: simpy.Environment, nodes: Sequence[Node]) -> Process:
    network, recorder = nodes[0].network, nodes[0].recording.recorder
    batch = _Batch(
        count=len(nodes),
        ports=[node.port for node in nodes],
        exchange=network.exchange,
        recorder=recorder,
        stopwatch=new_stopwatch(),
    )
    now, period, step = nodes[0].phase, nodes[0].spec.sample_time, step_batch.unchecked
    yield env.timeout(now)
    while True:
        while request := step(batch, now):
            if request == _ROOM_FOR_NEIGHBOURS:
                neighbours.make_room(nodes[batch.member].agent.state, network.transit.inbox)
            elif request == _ROOM_FOR_ROWS:
                logs.make_room(recorder.logs)
            else:
                network.serve(request)
        now += period
        yield env.timeout(period)


@compiled
def step_batch(batch: _Batch, now: int) -> int:
    """Returns 0 once all have taken their sample, and else a request."""
    while batch.member < batch.count:
        port = batch.ports[batch.member]
        agent = port.agent
        if batch.stage == _OBSERVE:
            observe(port, now, False)
            batch.stage = _CONTROL
        if batch.stage == _CONTROL:
            began = nanoseconds_on(batch.stopwatch)
            if not sample(agent, port.measurement, port.transit.inbox):
                return _ROOM_FOR_NEIGHBOURS
            seconds, batch.stage = (nanoseconds_on(batch.stopwatch) - began) / 1e9, _SEND
            if agent.tube.is_on:
                follow_tube(agent, port.measurement)
            actuate_plant(port, now)
            if record_solve(batch.recorder, agent, now, seconds):
                return _ROOM_FOR_ROWS
        request = send(batch.exchange, port.index, agent.outbox, now) if agent.outbox.used else 0
        if request:
            return request
        batch.member, batch.stage = batch.member + 1, _OBSERVE
    batch.member = 0
    return 0
