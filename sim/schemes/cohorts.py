"""Agents that always take their samples together, stepped in one compiled call.

None can hear at an instant what another sends at it, so this gives the same bits as a process for
each, and spares the way through Python.
"""

from collections import defaultdict
from collections.abc import Sequence

from network.delivery import Exchange, send
from sim.agent import neighbours
from sim.agent.controllers.mpc import Planner, sample
from sim.agent.state import AgentState
from sim.clock import NEVER, Process
from sim.results import logs
from sim.schemes.base import Scheme
from sim.schemes.nodes import Node, Port, actuate_plant, observe
from sim.schemes.recording import Recorder, record_solve
from sim.schemes.stopwatch import Stopwatch, nanoseconds_on, new_stopwatch
from solvers.native import Struct, compiled

_OBSERVE, _SOLVE, _SEND = range(3)
_ROOM_FOR_NEIGHBOURS, _ROOM_FOR_ROWS = -1, -2  # the network's requests are positive


class _Cohort(Struct):
    count: int
    ports: list[Port]
    memories: list[AgentState]
    exchange: Exchange
    recorder: Recorder
    stopwatch: Stopwatch
    # Where to go on after Python has served a request.
    member: int = 0
    stage: int = _OBSERVE


def form_cohorts(scheme: Scheme, present: Sequence[Node]) -> list[list[Node]]:
    """Of the paper's agents that stay to the end and act at once, where there is no radio."""
    cohorts = defaultdict(list)
    for node in () if scheme.network.before_collect else present:
        is_plain = type(node.agent) is Planner and not node.sensor
        if is_plain and node.stops_at == NEVER and not node.spec.computing_delay:
            cohorts[node.first_sample(), node.spec.sample_time].append(node)
    return list(cohorts.values())


def drive_cohort(scheme: Scheme, nodes: Sequence[Node]) -> Process:
    cohort = _Cohort(
        count=len(nodes),
        ports=[node.port for node in nodes],
        memories=[node.agent.state for node in nodes],
        exchange=scheme.network.exchange,
        recorder=scheme.recorder,
        stopwatch=new_stopwatch(),
    )
    now, period = nodes[0].first_sample(), nodes[0].spec.sample_time
    step, timeout = step_cohort.unchecked, scheme.env.timeout
    yield timeout(now)
    while True:
        while request := step(cohort, now):
            if request == _ROOM_FOR_NEIGHBOURS:
                neighbours.make_room(cohort.memories[cohort.member], scheme.inbox)
            elif request == _ROOM_FOR_ROWS:
                logs.make_room(scheme.logs)
            else:
                scheme.network.serve(request)
        now += period
        yield timeout(period)


@compiled
def step_cohort(cohort: _Cohort, now: int) -> int:
    """Returns 0 once all have taken their sample, and else a request."""
    while cohort.member < cohort.count:
        port, agent = cohort.ports[cohort.member], cohort.memories[cohort.member]
        if cohort.stage == _OBSERVE:
            observe(port, now, False)
            cohort.stage = _SOLVE
        if cohort.stage == _SOLVE:
            began = nanoseconds_on(cohort.stopwatch)
            if not sample(agent, port.measurement, port.transit.inbox):
                return _ROOM_FOR_NEIGHBOURS
            seconds, cohort.stage = (nanoseconds_on(cohort.stopwatch) - began) / 1e9, _SEND
            actuate_plant(port, now)
            if record_solve(cohort.recorder, agent, now, seconds):
                return _ROOM_FOR_ROWS
        request = send(cohort.exchange, port.index, port.outbox, now) if port.outbox.used else 0
        if request:
            return request
        cohort.member, cohort.stage = cohort.member + 1, _OBSERVE
    cohort.member = 0
    return 0
