"""The shield as an agent's last filter, and its way to and from the network."""

import numpy as np

from network.arrays import grown
from network.packets import (
    EVERYONE,
    Inbox,
    Outbox,
    cache_of,
    content_of,
    finish_message,
    has_room,
    new_outbox,
    next_message,
    release,
    reserve,
    sender_of,
    size_of,
)
from sim.agent import neighbours
from sim.agent.filters.tube import recentre
from sim.agent.neighbours import GONE, PACKET, SENDER, receive
from sim.agent.prediction import CACHED_PATH, anchor_of
from sim.agent.state import AgentState
from sim.agent.wire.layout import (
    LEAVING,
    MOTION,
    PATH,
    SHIELD,
    WORD,
    body_of,
    has_flag,
    kind_of,
    remaining_time,
    stamp_of,
)
from sim.agent.wire.writing import put_notice
from sim.clock import NEVER, SECOND
from sim.observations import Measurement
from sim.traffic.shield import constraints, encoding, filtering
from sim.traffic.shield.liveness import brief_driver
from sim.traffic.shield.peers import IS_SHIELDED, state_for
from sim.traffic.shield.state import Shield
from solvers.native import Floats2, compiled, compiled_apart
from solvers.schedules import scheduled

_ROWS_PER_VEHICLE = 4  # that one piece of news may add, on a circuit
_ROUNDING = 1e-9


class ShieldFilter:
    """It has an outbox of its own, since it sends while the controller's message is not yet due."""

    def __init__(self, state: AgentState, shield: Shield, is_heard: bool) -> None:
        self.state, self.shield, self.outbox = state, shield, new_outbox(0)
        state.inputs = shield.inputs
        state.mail_kinds |= 1 << SHIELD
        self.is_heard = shield.has_radio = is_heard
        _ = protect.unchecked

    def appear(self, measurement: Measurement) -> None:
        """Work out the statement with which it would be introduced now."""
        _appear.unchecked(self.shield, self.state, measurement)

    def meet(self, statements: Floats2, walls: float) -> None:
        """The introduction: others' true statements, handed over like a measurement."""
        self._make_room(_ROWS_PER_VEHICLE * len(statements))
        constraints.meet.unchecked(self.shield, np.ascontiguousarray(statements), walls)
        _brief.unchecked(self.shield)

    def protect(self, measurement: Measurement, inbox: Inbox) -> None:
        """Filter the input that the controller, or its tube, asks for."""
        self._let_through(measurement, inbox, False)

    def hold(self, measurement: Measurement, inbox: Inbox) -> None:
        """Filter the input in force, where the controller is late."""
        self._let_through(measurement, inbox, True)

    def lose_controller(self) -> None:
        self.shield.is_alone, self.state.mail_kinds = True, 1 << SHIELD

    def expect(self, size: int) -> None:
        """Make room for the most that messages of so many bytes can add, whoever wrote them."""
        self._make_room(_ROWS_PER_VEHICLE * size // encoding.AGREEMENT_BYTES)

    def _make_room(self, rows: int) -> None:
        """For so many more in its table of the other vehicles."""
        peers = self.shield.peers
        if peers.count + rows > len(peers.rows):
            peers.rows = grown(peers.rows, peers.count + rows + peers.count // 4)

    def _let_through(self, measurement: Measurement, inbox: Inbox, holds: bool) -> None:
        state, shield, outbox = self.state, self.shield, self.outbox
        while rows := protect.unchecked(state, shield, outbox, measurement, inbox, holds):
            neighbours.make_room(state, inbox)
            self._make_room(rows)
            reserve(outbox, 2 * WORD + encoding.LARGEST_BODY)


@compiled
def _take_parameters(shield: Shield, agent: AgentState, measurement: Measurement) -> None:
    """Its own copy, since the controller's has the advice written into it."""
    schedules, now = agent.problem.blocks[0].schedules, measurement.time / 1e9
    for i in range(shield.parameters.size):
        place = shield.car.places[i]
        shield.parameters[i] = scheduled(schedules, place, now, measurement.parameters[place])


@compiled
def _appear(shield: Shield, agent: AgentState, measurement: Measurement) -> None:
    _take_parameters(shield, agent, measurement)
    filtering.appear(shield, measurement)


@compiled
def _brief(shield: Shield) -> None:
    constraints.gather_constraints(shield)
    brief_driver(shield, 0.0)


@compiled_apart
def _hear_unshielded(agent: AgentState, shield: Shield, packet: int) -> None:
    """A vehicle without a shield tells where it is with the first node of its path."""
    anchor_of(agent.config, packet)
    block, seen = agent.config.models[sender_of(packet)].block, shield.seen
    path, width = cache_of(packet, CACHED_PATH), block.path.shape[1]
    for axis in range(2):
        first = axis * width
        seen[axis], seen[2 + axis] = path[first], (path[first + 1] - path[first]) / block.step
        seen[5 + axis] = 2 * path[(2 + axis) * width] - shield.clearance
    seen[4] = seen[7] = seen[8] = 0.0
    state_for(shield.envelope, seen, seen[7:], shield.peers.news)
    shield.peers.news[IS_SHIELDED] = False
    encoding.note_arrival(shield, sender_of(packet), stamp_of(packet))


@compiled
def _read_mail(agent: AgentState, shield: Shield) -> None:
    mail, kept = agent.mail, 0
    for i in range(mail.count):
        packet = mail.packets[i]
        if kind_of(packet) == SHIELD:
            body, end = body_of(packet), content_of(packet) + size_of(packet)
            encoding.read(shield, sender_of(packet), stamp_of(packet), body, end)
            if has_flag(packet, LEAVING):
                gone_at = shield.time + remaining_time(packet) / SECOND
                constraints.note_leaving(shield, sender_of(packet), gone_at)
            release(packet)
        else:
            mail.packets[kept] = packet
            kept += 1
    mail.count = kept
    for row in range(agent.neighbour_count):
        sender, packet = agent.neighbours[row, SENDER], agent.neighbours[row, PACKET]
        is_told = not shield.shielded[sender] and kind_of(packet) in (PATH, MOTION)
        if is_told and encoding.is_new(shield, sender, stamp_of(packet)):
            _hear_unshielded(agent, shield, packet)
        if agent.neighbours[row, GONE] < NEVER:
            constraints.note_leaving(shield, sender, agent.neighbours[row, GONE] / 1e9)


@compiled
def protect(
    agent: AgentState,
    shield: Shield,
    outbox: Outbox,
    measurement: Measurement,
    inbox: Inbox,
    holds: bool,
) -> int:
    """Returns 0, or with nothing done, for how many more rows there must first be room."""
    peers, now = shield.peers, measurement.time
    news = agent.mail.count + inbox.count + agent.neighbour_count + measurement.detection_count
    rows = min(news, shield.shielded.size) + 1
    rows = _ROWS_PER_VEHICLE * rows + 2 * peers.count if peers.lap > 0.0 else rows
    if peers.count + rows > peers.rows.shape[0] or not receive(agent, inbox, now):
        return rows
    if not has_room(outbox, 2 * WORD + encoding.LARGEST_BODY):
        return rows
    _take_parameters(shield, agent, measurement)
    elapsed = filtering.measure(shield, measurement)
    _read_mail(agent, shield)
    block = agent.tube.tubes[0].block if agent.tube.is_on else agent.problem.blocks[0]
    wanted = measurement.inputs if holds else block.applied
    filtering.let_through(shield, measurement, wanted, elapsed)
    if agent.tube.is_on:
        change = 0.0
        for i in range(shield.inputs.size):
            change += abs(shield.inputs[i] - block.applied[i])
        if change > _ROUNDING:
            recentre(agent.tube.tubes[0], measurement, shield.inputs)
    if shield.has_radio and now >= shield.next_message:
        interval, start = agent.config.protocol.interval, next_message(outbox)
        is_on_time = now - shield.next_message < interval
        shield.next_message = (shield.next_message if is_on_time else now) + max(interval, 1)
        at = put_notice(start, agent.config, SHIELD, now, agent.leaves_at - now)
        finish_message(outbox, encoding.write(shield, at) - start, EVERYONE)
    return 0
