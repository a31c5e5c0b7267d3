"""The shared medium, simulated event by event: who hears which frame, and what destroys it."""

import math

from network import draws
from network.delivery import NO_MEMORY, UNSETTLED, Exchange, accept, address
from network.draws import uniform
from network.neighbours import squared_distance
from network.packets import EVERYONE, NO_PACKET, Outbox, next_receiver, next_size, size_of
from network.radio.propagation import Propagation, gain, median_power
from network.radio.shared import TOO_LARGE
from network.radio.stations import Stations
from network.radio.timers import NEVER, set_timer
from network.radio.wifi.access import (
    ADAPT,
    BACKGROUND_FRAME,
    FRAME_END,
    FRAME_START,
    GATE,
    NO_BACK_OFF,
    PACKET,
    RECEIVER,
    SIZE,
    Access,
    admit,
    back_off,
    push,
    stream_of,
    supersede,
    turn_busy,
    turn_idle,
)
from network.radio.wifi.congestion import ADAPTATION_INTERVAL, adapt, note_frame
from network.radio.wifi.physical import DETECTION, airtime, frame_error
from network.statistics import COLLISION, DELIVERED, HALF_DUPLEX, QUEUE, WEAK_SIGNAL
from solvers.native import Floats1, Floats2, Ints1, Ints2, Struct, compiled

NOBODY = -1
_BACKGROUND_JITTER = 0.2  # of the period, or the same stations would collide every time


class Medium(Struct):
    exchange: Exchange
    stations: Stations
    propagation: Propagation
    access: Access
    largest_payload: int
    threshold: float
    energy_threshold: float
    outstanding: int = 0

    # By sender: who its frame on the air reaches, and how strongly.
    hearer_count: Ints1
    hearers: Ints2
    powers: Floats2

    # By receiver.
    frames_heard: Ints1
    total_power: Floats1
    locked_on: Ints1
    signal: Floats1
    decoding: Ints1  # whether the fate of the frame that it is locked on matters to anyone
    decoded_until: Ints1
    damage: Floats1  # −log(1 − frame error), integrated over the frame so far
    verdict: Ints1


@compiled
def offer(medium: Medium, sender: int, outbox: Outbox, now: int) -> int:
    """Hand the outbox's messages to the sender's radio, until Python has something to do."""
    while outbox.used:
        if next_size(outbox) > medium.largest_payload:
            return TOO_LARGE
        to = next_receiver(outbox)
        packet, stream = accept(medium.exchange, sender, outbox, now), 0
        if packet == NO_PACKET:
            return NO_MEMORY
        if medium.access.is_gated:
            stream = stream_of(medium.access, sender, packet, to, now)
            outdated = supersede(medium.access, sender, packet, to, stream, now)
            if outdated != NO_PACKET:
                address(medium.exchange, outdated, to, QUEUE, now)
                return UNSETTLED
        if not push(medium.access, sender, packet, size_of(packet), to, stream, now):
            address(medium.exchange, packet, to, QUEUE, now)
            return UNSETTLED
        medium.outstanding += 1
    return 0


@compiled
def _assess(medium: Medium, station: int, now: int) -> None:
    """The medium is busy while a station sends, receives, or detects enough energy."""
    access = medium.access
    is_busy = (
        access.sending[station] != 0
        or medium.locked_on[station] != NOBODY
        or medium.total_power[station] >= medium.energy_threshold
    )
    if is_busy and not access.busy[station]:
        turn_busy(access, station, now)
    elif access.busy[station] and not is_busy:
        turn_idle(access, station, now)


@compiled
def _decode(medium: Medium, hearer: int, now: int) -> None:
    """Account for the stretch of a frame that ends now, as the interference is about to change."""
    stretch, signal = now - medium.decoded_until[hearer], medium.signal[hearer]
    if stretch > 0:
        others = max(medium.total_power[hearer] - signal, 0.0)
        error = frame_error(medium.access.physical, signal, others)
        medium.damage[hearer] += -stretch * math.log(1.0 - error) if error < 1.0 else math.inf
        medium.decoded_until[hearer] = now


@compiled
def _start_frame(medium: Medium, sender: int, now: int) -> None:
    access, near = medium.access, medium.stations.near
    frame = access.frames[sender, access.first[sender]]
    end = now + airtime(access.physical, frame[SIZE])
    access.on_air[sender, 0], access.on_air[sender, 1] = now, end
    if access.is_gated:
        note_frame(access.gates, sender, now, end)
    set_timer(access.timers, FRAME_START * access.stations + sender, NEVER)
    set_timer(access.timers, FRAME_END * access.stations + sender, end)
    if not access.busy[sender]:
        access.busy[sender], access.busy_since[sender] = 1, now
    access.sending[sender], access.slots[sender] = 1, NO_BACK_OFF
    medium.locked_on[sender], medium.decoding[sender] = NOBODY, 0

    count, own = 0, len(medium.stations.true_positions)
    for i in range(near.starts[sender], near.starts[sender + 1]):
        hearer = near.members[i]
        distance = squared_distance(near.positions, sender, near.positions, hearer)
        if distance > near.reach * near.reach:
            continue
        power = median_power(medium.propagation, distance)
        power *= gain(medium.propagation, sender, hearer, now)
        medium.hearers[sender, count], medium.powers[sender, count] = hearer, power
        count += 1
        if medium.decoding[hearer]:
            _decode(medium, hearer, now)
        medium.frames_heard[hearer] += 1
        medium.total_power[hearer] += power
        if power >= medium.threshold:
            # A receiver takes the first frame, or the strongest of those that start together.
            held = medium.locked_on[hearer]
            takes_it = not access.sending[hearer]
            if held != NOBODY:
                together = now < access.on_air[held, 0] + DETECTION
                takes_it = together and power > medium.signal[hearer]
            if takes_it:
                medium.locked_on[hearer], medium.signal[hearer] = sender, power
                medium.decoding[hearer] = hearer < own and frame[PACKET] != NO_PACKET
                medium.decoded_until[hearer], medium.damage[hearer] = now, 0.0
        if not access.busy[hearer]:
            _assess(medium, hearer, now)
    medium.hearer_count[sender] = count


@compiled
def _verdict(medium: Medium, sender: int, hearer: int, power: float) -> int:
    """The fate of a frame that has just ended, and was strong enough to be sensed."""
    access = medium.access
    start, end = access.on_air[sender, 0], access.on_air[sender, 1]
    if medium.locked_on[hearer] != sender:
        return HALF_DUPLEX if access.on_air[hearer, 1] > start else COLLISION
    draw = uniform(access.seed, draws.DECODING, sender, hearer, start)
    if draw >= 1.0 - math.exp(-medium.damage[hearer] / (end - start)):
        return DELIVERED
    return WEAK_SIGNAL if draw < frame_error(access.physical, power, 0.0) else COLLISION


@compiled
def _end_frame(medium: Medium, sender: int, now: int) -> bool:
    """True if the frame had a payload, which is then in the exchange's fan-out."""
    access, fanout = medium.access, medium.exchange.fanout
    frames, first = access.frames, access.first[sender]
    packet, to = frames[sender, first, PACKET], frames[sender, first, RECEIVER]
    access.first[sender] = (first + 1) % frames.shape[1]
    access.queued[sender] -= 1
    set_timer(access.timers, FRAME_END * access.stations + sender, NEVER)
    back_off(access, sender, now)
    access.sending[sender], access.admitted[sender], access.ready[sender] = 0, 0, NEVER
    _assess(medium, sender, now)
    admit(access, sender, now)

    fanout.count = 0
    if packet != NO_PACKET:
        medium.outstanding -= 1
        address(medium.exchange, packet, to, WEAK_SIGNAL, now)
    for i in range(fanout.count):
        medium.verdict[fanout.receivers[i]] = WEAK_SIGNAL
    own = len(medium.stations.true_positions)
    for i in range(medium.hearer_count[sender]):
        hearer, power = medium.hearers[sender, i], medium.powers[sender, i]
        if medium.decoding[hearer]:
            _decode(medium, hearer, now)
        medium.frames_heard[hearer] -= 1
        medium.total_power[hearer] -= power
        if medium.frames_heard[hearer] == 0:
            medium.total_power[hearer] = 0.0  # so that rounding never builds up
        if power >= medium.threshold and packet != NO_PACKET and hearer < own:
            medium.verdict[hearer] = _verdict(medium, sender, hearer, power)
        if medium.locked_on[hearer] == sender:
            medium.locked_on[hearer], medium.decoding[hearer] = NOBODY, 0
        if access.busy[hearer] and medium.locked_on[hearer] == NOBODY:
            _assess(medium, hearer, now)
    for i in range(fanout.count):
        fanout.causes[i] = medium.verdict[fanout.receivers[i]]
    return packet != NO_PACKET


@compiled
def _send_background(medium: Medium, station: int, now: int) -> None:
    access, stations = medium.access, medium.stations
    # At a gate the new frame would only replace one that is just the same.
    if not access.is_gated or access.queued[station] == access.admitted[station]:
        push(access, station, NO_PACKET, stations.background_size, EVERYONE, 0, now)
    jitter = uniform(access.seed, draws.BACKGROUND, station, 1, now) - 0.5
    due = now + int(stations.background_period * (1.0 + _BACKGROUND_JITTER * jitter))
    timer = BACKGROUND_FRAME * access.stations + station
    set_timer(access.timers, timer, due if due <= stations.background_end else NEVER)


@compiled
def _adapt_gates(access: Access, now: int) -> None:
    for station in range(access.stations):
        unfinished = access.busy[station] * (now - access.busy_since[station])
        adapt(access.gates, station, access.busy_time[station] + unfinished)
        admit(access, station, now)
    set_timer(access.timers, ADAPT * access.stations, now + ADAPTATION_INTERVAL)


@compiled
def advance(medium: Medium, until: int) -> bool:
    """Run the events up to `until`. True if it stopped early, with a fan-out to be settled."""
    access, timers = medium.access, medium.access.timers
    while True:
        timer = timers.winners[1]
        now, kind, station = timers.times[timer], timer // access.stations, timer % access.stations
        if now > until:
            return False
        if kind == FRAME_START:
            _start_frame(medium, station, now)
        elif kind == BACKGROUND_FRAME:
            _send_background(medium, station, now)
        elif kind == GATE:
            set_timer(timers, timer, NEVER)
            admit(access, station, now)
        elif kind == ADAPT:
            _adapt_gates(access, now)
        elif _end_frame(medium, station, now):
            return True
