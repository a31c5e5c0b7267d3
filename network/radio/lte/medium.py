"""The shared medium, one subframe at a time: what each station hears in it, and what it decodes."""

from network import draws
from network.delivery import NO_MEMORY, UNSETTLED, Exchange, accept, address
from network.draws import uniform
from network.neighbours import squared_distance
from network.packets import EVERYONE, NO_PACKET, Outbox, next_receiver, next_size, size_of
from network.radio.lte.physical import SUBFRAME, Physical, block_error, subchannels_for
from network.radio.lte.scheduling import (
    ANNOUNCED,
    CALENDAR,
    FIRST,
    PACKET,
    RECEIVER,
    SENDER,
    WIDTH,
    Scheduler,
    book,
)
from network.radio.lte.sensing import open_subframe, sends_in
from network.radio.propagation import Propagation, gain, median_power
from network.radio.shared import TOO_LARGE
from network.radio.stations import Stations
from network.radio.timers import NEVER, Timers, set_timer
from network.statistics import COLLISION, DELIVERED, HALF_DUPLEX, QUEUE, WEAK_SIGNAL
from solvers.native import Ints1, Struct, compiled

# This timer is the end of the next subframe that is in use. Any other is the next message of the
# background station with its number.
_SUBFRAME_END = 0


class Medium(Struct):
    exchange: Exchange
    stations: Stations
    propagation: Propagation
    physical: Physical
    scheduler: Scheduler
    timers: Timers
    largest_payload: int
    outstanding: int = 0
    judged: int = 0  # bookings of the subframe that is ending
    busy: Ints1  # for each of the network's stations: subchannels so far, over all subframes


@compiled
def _schedule(medium: Medium, sender: int, packet: int, size: int, to: int, now: int) -> bool:
    width = subchannels_for(medium.physical, size)
    subframe = book(medium.scheduler, sender, packet, to, width, now // SUBFRAME)
    if subframe == NEVER:
        return False
    if (subframe + 1) * SUBFRAME < medium.timers.times[_SUBFRAME_END]:
        set_timer(medium.timers, _SUBFRAME_END, (subframe + 1) * SUBFRAME)
    return True


@compiled
def offer(medium: Medium, sender: int, outbox: Outbox, now: int) -> int:
    """Hand the outbox's messages to the sender's radio, until Python has something to do."""
    while outbox.used:
        if next_size(outbox) > medium.largest_payload:
            return TOO_LARGE
        to = next_receiver(outbox)
        packet = accept(medium.exchange, sender, outbox, now)
        if packet == NO_PACKET:
            return NO_MEMORY
        if not _schedule(medium, sender, packet, size_of(packet), to, now):
            address(medium.exchange, packet, to, QUEUE, now)
            return UNSETTLED
        medium.outstanding += 1
    return 0


@compiled
def _power(link: Propagation, distance: float, sender: int, hearer: int, subframe: int) -> float:
    """Signals too faint to be sensed only add to a sum, so their mean saves a costly draw."""
    median = median_power(link, distance)
    return median * (
        link.mean_gain if median < link.faint else gain(link, sender, hearer, subframe)
    )


@compiled
def _radiate(medium: Medium, subframe: int) -> None:
    """Add up what each station hears. A transmission spreads its power over its subchannels."""
    scheduler, near, threshold = medium.scheduler, medium.stations.near, medium.physical.threshold
    sensing, row = scheduler.sensing, subframe % CALENDAR
    open_subframe(sensing, subframe)
    powers, strongest, announced = sensing.powers, sensing.strongest, sensing.announced
    held, recent = subframe % powers.shape[1], subframe % strongest.shape[1]
    for number in range(scheduler.booked[row]):
        booking = scheduler.bookings[row, number]
        sender, first, width = booking[SENDER], booking[FIRST], booking[WIDTH]
        for subchannel in range(first, first + width):
            powers[sender, held, subchannel] += threshold  # its own count as busy
        for i in range(near.starts[sender], near.starts[sender + 1]):
            hearer = near.members[i]
            distance = squared_distance(near.positions, sender, near.positions, hearer)
            if distance > near.reach * near.reach:
                continue
            power = _power(medium.propagation, distance, sender, hearer, subframe) / width
            for subchannel in range(first, first + width):
                powers[hearer, held, subchannel] += power
                if power >= threshold and power > strongest[hearer, recent, subchannel]:
                    strongest[hearer, recent, subchannel] = power
                    announced[hearer, recent, subchannel] = booking[ANNOUNCED]
    if subframe >= 0:
        for station in range(len(medium.busy)):
            for subchannel in range(powers.shape[2]):
                medium.busy[station] += powers[station, held, subchannel] >= threshold


@compiled
def _verdict(medium: Medium, booking: Ints1, hearer: int, subframe: int) -> int:
    sensing, physical = medium.scheduler.sensing, medium.physical
    sender, first, width = booking[SENDER], booking[FIRST], booking[WIDTH]
    if sends_in(sensing, hearer, subframe):
        return HALF_DUPLEX
    positions = medium.stations.near.positions
    distance = squared_distance(positions, sender, positions, hearer)
    signal = _power(medium.propagation, distance, sender, hearer, subframe) / width
    if signal < physical.threshold:
        return WEAK_SIGNAL
    total = 0.0
    for subchannel in range(first, first + width):
        total += sensing.powers[hearer, subframe % sensing.powers.shape[1], subchannel]
    draw = uniform(medium.propagation.seed, draws.DECODING, sender, hearer, subframe)
    if draw >= block_error(physical, signal, max(total / width - signal, 0.0)):
        return DELIVERED
    return WEAK_SIGNAL if draw < block_error(physical, signal, 0.0) else COLLISION


@compiled
def _end_subframe(medium: Medium, subframe: int) -> bool:
    """True if a message is in the exchange's fan-out. Then the subframe is not over yet."""
    scheduler, fanout, row = (
        medium.scheduler,
        medium.exchange.fanout,
        subframe % CALENDAR,
    )
    if not medium.judged:
        _radiate(medium, subframe)
    while medium.judged < scheduler.booked[row]:
        booking = scheduler.bookings[row, medium.judged]
        medium.judged += 1
        scheduler.waiting[booking[SENDER]] -= 1
        if booking[PACKET] != NO_PACKET:
            medium.outstanding -= 1
            end = (subframe + 1) * SUBFRAME
            address(medium.exchange, booking[PACKET], booking[RECEIVER], DELIVERED, end)
            for i in range(fanout.count):
                fanout.causes[i] = _verdict(medium, booking, fanout.receivers[i], subframe)
            return True
    medium.judged = scheduler.booked[row] = 0
    due = NEVER
    for later in range(subframe + 1, subframe + CALENDAR):
        if scheduler.booked[later % CALENDAR]:
            due = (later + 1) * SUBFRAME
            break
    set_timer(medium.timers, _SUBFRAME_END, due)
    return False


@compiled
def advance(medium: Medium, until: int) -> bool:
    """Run the events up to `until`. True if it stopped early, with a fan-out to be settled."""
    timers, stations = medium.timers, medium.stations
    while True:
        timer = timers.winners[1]
        now = timers.times[timer]
        if now > until:
            return False
        if timer != _SUBFRAME_END:
            _schedule(medium, timer, NO_PACKET, stations.background_size, EVERYONE, now)
            due = now + int(stations.background_period + 0.5)
            set_timer(timers, timer, due if due <= stations.background_end else NEVER)
        elif _end_subframe(medium, now // SUBFRAME - 1):
            return True
