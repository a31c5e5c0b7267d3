"""The sample loop in compiled code, for agents that sample together and never wait.

None can hear at an instant what another sends at it, so this gives the same bits as a process for
each, on any number of threads, and spares the way through Python.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence

import simpy

from network.arrays import integers
from network.delivery import Exchange, send
from sim.agent import neighbours
from sim.agent.controllers.mpc import Planner, sample
from sim.agent.pipeline import follow_tube
from sim.clock import NEVER, Process
from sim.loop.nodes import Node, Port, actuate_plant, observe
from sim.loop.recording import Recorder, record_solve
from sim.loop.stopwatch import Stopwatch, nanoseconds_on, new_stopwatch
from sim.loop.threads import LEAST_AGENTS, Threads
from sim.loop.warming import OF_NETWORK, PLACES, find_places, warm
from solvers.native import Ints2, Struct, call_unlocked, compiled

_OBSERVE, _CONTROL, _SEND = range(3)
_ROOM_FOR_NEIGHBOURS = -1  # the network's requests are positive
_FITS_THE_CACHE = 100  # agents
_SENDERS_BEFORE = 24
_FRESH_FOR = 16  # samples after which an agent's places in memory are looked up again


class _Batch(Struct):
    count: int
    ports: list[Port]
    exchange: Exchange
    recorder: Recorder
    stopwatch: Stopwatch
    places: Ints2  # of each agent in memory, if there are too many for the cache
    sends: bool = True  # or the messages stay in the outboxes
    samples: int = 0
    # Where to go on after Python has served a request.
    member: int = 0
    stage: int = _OBSERVE


class _Job(Struct):
    batch: _Batch
    step: Callable[[_Batch, int], int]


def form_batches(present: Sequence[Node]) -> list[list[Node]]:
    """Of the paper's agents that stay to the end and act at once, where there is no radio."""
    batches = defaultdict(list)
    for node in present:
        is_plain = type(node.controller) is Planner and not (node.sensor or node.agent.shield)
        is_prompt = not (node.spec.computing_delay or node.network.before_collect)
        if is_plain and is_prompt and node.stops_at == NEVER:
            batches[node.phase, node.spec.sample_time].append(node)
    return list(batches.values())


def take_samples_together(
    env: simpy.Environment, nodes: Sequence[Node], threads: Threads
) -> Process:
    now, period = nodes[0].phase, nodes[0].spec.sample_time
    parts = [list(part) for _, part in itertools.groupby(nodes, lambda node: node.thread)]
    # With a phase, measuring moves the plants, which share their room for that.
    is_divided = len(parts) > 1 and not now and len(nodes) >= LEAST_AGENTS
    step = _OnThreads(parts, threads).step if is_divided else _OnOneThread(nodes).step
    yield env.timeout(now)
    while True:
        step(now)
        now += period
        yield env.timeout(period)


class _OnOneThread:
    def __init__(self, nodes: Sequence[Node], recorder: Recorder | None = None) -> None:
        self._nodes, self._network = nodes, nodes[0].network
        self.batch = _Batch(
            count=len(nodes),
            ports=[node.port for node in nodes],
            exchange=self._network.exchange,
            recorder=recorder or nodes[0].recording.recorder,
            stopwatch=new_stopwatch(),
            places=integers(len(nodes) * (len(nodes) > _FITS_THE_CACHE), 2 * PLACES),
        )

    def step(self, now: int) -> None:
        while request := step_batch.unchecked(self.batch, now):
            self.serve(request)

    def serve(self, request: int) -> None:
        if request == _ROOM_FOR_NEIGHBOURS:
            node = self._nodes[self.batch.member]
            neighbours.make_room(node.agent.state, node.inbox)
        elif request:
            self._network.serve(request)


class _OnThreads:
    """First all solve, each part into logs of its own; then all send."""

    def __init__(self, parts: Sequence[Sequence[Node]], threads: Threads) -> None:
        from network.bulk import BulkSender

        self._nodes, self._threads = [node for part in parts for node in part], threads
        self._recording, network = parts[0][0].recording, parts[0][0].network
        recorders = [None, *(self._recording.apart() for _ in parts[1:])]
        self._parts = list(map(_OnOneThread, parts, recorders))
        self._jobs = {_Job(batch=part.batch, step=step_batch): part for part in self._parts}
        for part in self._parts:
            part.batch.sends = False
        _ = _step_unlocked.unchecked  # or each thread would begin to compile it
        outboxes = {node.index: node.agent.state.outbox for node in self._nodes}
        self._sender = BulkSender(network, outboxes, len(parts))

    def step(self, now: int) -> None:
        self._threads.map(self._solve, list(self._jobs), now)
        for part in self._parts[1:]:
            self._recording.merge(part.batch.recorder)
        self._sender.send(now, self._threads.map)

    def _solve(self, job: _Job, now: int) -> int:
        while request := _step_unlocked.unchecked(job, now):
            self._jobs[job].serve(request)
        return 0


@compiled
def _step_unlocked(job: _Job, now: int) -> int:
    return call_unlocked(job.step, job.batch, now)


@compiled
def step_batch(batch: _Batch, now: int) -> int:
    """Returns 0 once all have taken their sample, and else a request."""
    while batch.member < batch.count:
        port, is_large = batch.ports[batch.member], batch.member + 1 < len(batch.places)
        agent = port.agent
        if batch.stage == _OBSERVE:
            observe(port, now, False)
            batch.stage = _CONTROL
        if batch.stage == _CONTROL:
            if is_large:
                warm(batch.places[batch.member + 1], OF_NETWORK, PLACES)
                ahead = batch.member + (_SENDERS_BEFORE if batch.sends else 1)
                warm(batch.places[min(ahead, batch.count - 1)], 0, OF_NETWORK)
            began = nanoseconds_on(batch.stopwatch)
            if not sample(agent, port.measurement, port.inbox):
                return _ROOM_FOR_NEIGHBOURS
            seconds, batch.stage = (nanoseconds_on(batch.stopwatch) - began) / 1e9, _SEND
            if agent.tube.is_on:
                follow_tube(agent, port.measurement)
            actuate_plant(port, now)
            if is_large and batch.samples % _FRESH_FOR == 0:
                find_places(port, batch.places[batch.member])
            record_solve(batch.recorder, agent, now, seconds)
        if batch.sends and agent.outbox.used:
            request = send(batch.exchange, port.index, agent.outbox, now)
            if request:
                return request
        batch.member, batch.stage = batch.member + 1, _OBSERVE
    batch.member, batch.samples = 0, batch.samples + 1
    return 0
