"""Semi-persistent scheduling (3GPP TS 36.321, 5.14.1.1): in which resource each message goes.

Times and periods are in subframes. A station books each message as soon as it is offered.
"""

import numpy as np

from network import draws
from network.arrays import integers
from network.draws import uniform
from network.radio.lte.physical import SUBFRAME
from network.radio.lte.sensing import (
    LONGEST_WAIT,
    NO_RESOURCE,
    Sensing,
    note_sending,
    select,
    sends_in,
)
from network.radio.timers import NEVER
from solvers.native import Ints1, Ints2, Ints3, Struct, compiled

SENDER, PACKET, RECEIVER, FIRST, WIDTH, ANNOUNCED = range(6)  # a booking
CALENDAR = LONGEST_WAIT + 1

_PERIODS = (20, 50, *range(100, 1001, 100))
_FEWEST_USES, _MOST_USES = 5, 15  # of a reservation, at periods of 100 and more
_LONGEST_IDLE = 1000  # a reservation that has carried nothing for longer lapses
_SUBFRAME, _FIRST, _WIDTH, _USES = range(4)  # a reservation, with the subframe of its last use


class Scheduler(Struct):
    seed: int
    sensing: Sensing
    periods: Ints1
    capacity: int  # of messages that one station may have waiting
    waiting: Ints1
    selections: Ints1  # made so far, which numbers the draws
    reservations: Ints2
    bookings: Ints3  # a ring of subframes
    booked: Ints1


def reservation_period(interval: float) -> int:
    """The standard's period for messages that are `interval` ns apart.

    One that divides the interval keeps the messages in step with their reservation.
    """
    shorter = [period for period in _PERIODS if period * SUBFRAME <= round(interval)]
    in_step = [period for period in shorter if round(interval) % (period * SUBFRAME) == 0]
    return max(in_step or [period for period in shorter if period <= LONGEST_WAIT] or _PERIODS[:1])


def new_scheduler(sensing: Sensing, periods: Ints1, queue: int, seed: int) -> Scheduler:
    stations = len(periods)
    return Scheduler(
        seed=seed,
        sensing=sensing,
        periods=periods,
        capacity=queue + 1,
        waiting=integers(stations),
        selections=integers(stations),
        reservations=integers(stations, 4),
        bookings=np.zeros((CALENDAR, stations, 6), np.int64),
        booked=integers(CALENDAR),
    )


@compiled
def book(scheduler: Scheduler, station: int, packet: int, to: int, width: int, now: int) -> int:
    """The subframe in which a message will go, or `NEVER` if there is no room for it."""
    if scheduler.waiting[station] == scheduler.capacity:
        return NEVER
    sensing, reservation = scheduler.sensing, scheduler.reservations[station]
    period, subchannels = scheduler.periods[station], sensing.claims.shape[1]
    window = min(period, LONGEST_WAIT)
    subframe, first = now + 1 + (reservation[_SUBFRAME] - now - 1) % period, reservation[_FIRST]
    has_lapsed = now - reservation[_SUBFRAME] > _LONGEST_IDLE
    is_reserved = reservation[_USES] > 0 and subframe <= now + window and not has_lapsed
    # While an earlier message holds the reserved resource, this one gets its own, for once.
    is_extra = is_reserved and sends_in(sensing, station, subframe)
    if is_extra or not is_reserved or width > reservation[_WIDTH]:
        number = scheduler.selections[station] = scheduler.selections[station] + 1
        draw = uniform(scheduler.seed, draws.RESOURCE, station, number, 0)
        resource = select(sensing, station, now, window, NEVER if is_extra else period, width, draw)
        if resource == NO_RESOURCE:
            return NEVER
        subframe, first = now + resource // subchannels, resource % subchannels
        if not is_extra:
            scale = LONGEST_WAIT // window
            fewest, most = scale * _FEWEST_USES, scale * _MOST_USES
            draw = uniform(scheduler.seed, draws.RESOURCE, station, number, 1)
            reservation[_FIRST], reservation[_WIDTH] = first, width
            reservation[_USES] = fewest + int(draw * (most - fewest + 1))
    if not is_extra:
        reservation[_SUBFRAME] = subframe
        reservation[_USES] -= 1

    row = subframe % CALENDAR
    booking = scheduler.bookings[row, scheduler.booked[row]]
    booking[SENDER], booking[PACKET], booking[RECEIVER] = station, packet, to
    booking[FIRST], booking[WIDTH] = first, width
    booking[ANNOUNCED] = period if reservation[_USES] > 0 and not is_extra else 0
    scheduler.booked[row] += 1
    scheduler.waiting[station] += 1
    note_sending(sensing, station, subframe)
    return subframe
