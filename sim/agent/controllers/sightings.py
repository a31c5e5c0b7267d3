"""What the station knows from the cars' sensors: the newest reading of each vehicle."""

import numpy as np

from network.packets import Inbox, sender_of
from sim.agent.state import AgentState
from sim.agent.wire.layout import FAREWELL, REPORT, kind_of, stamp_of
from sim.agent.wire.readings import get_reading, reading_count
from sim.clock import NEVER, SECOND
from sim.observations import ALONG, DETECTION_SIZE, VEHICLE
from sim.traffic.fallback import carry_on
from solvers.native import Floats1, Floats2, Ints1, Struct, compiled
from solvers.vectors import copy


class Sightings(Struct):
    """Arrays have an entry for each vehicle. Stamps are by the reporters' clocks."""

    patience: int  # ns of silence after which a car that others see is taken for an obstacle
    newest: Ints1  # the stamp of its last report,
    heard_at: Ints1  # and when that came
    readings: Floats2
    reporters: Ints1  # who saw it last,
    stamps: Ints1  # and in which report
    spare: Floats1


def new_sightings(count: int, patience: int) -> Sightings:
    newest, heard_at, stamps = np.full((3, count), -NEVER)
    return Sightings(
        patience=patience,
        newest=newest,
        heard_at=heard_at,
        readings=np.zeros((count, DETECTION_SIZE)),
        reporters=np.zeros(count, np.int64),
        stamps=stamps - 1,
        spare=np.zeros(DETECTION_SIZE),
    )


@compiled
def _is_in_sight(sightings: Sightings, other: int) -> bool:
    """A reading holds until the car that made it reports without it."""
    return sightings.stamps[other] == sightings.newest[sightings.reporters[other]]


@compiled
def note_readings(agent: AgentState, sightings: Sightings, inbox: Inbox, now: int) -> None:
    for packet in inbox.packets[: inbox.count]:
        sender, stamp, kind = sender_of(packet), stamp_of(packet), kind_of(packet)
        if kind not in (REPORT, FAREWELL) or stamp <= sightings.newest[sender]:
            continue
        sightings.newest[sender], sightings.heard_at[sender] = stamp, now
        for number in range(reading_count(packet) if kind == REPORT else 0):
            get_reading(packet, number, agent.config.protocol.bits, sightings.spare)
            other = int(sightings.spare[VEHICLE])
            if stamp >= sightings.stamps[other] or not _is_in_sight(sightings, other):
                copy(sightings.readings[other], sightings.spare, DETECTION_SIZE)
                sightings.reporters[other], sightings.stamps[other] = sender, stamp


@compiled
def find_unresponsive(sightings: Sightings, unresponsive: Ints1) -> None:
    """Mark each car that has long been silent, and that another has seen since."""
    for other in range(unresponsive.size):
        silence = sightings.heard_at[sightings.reporters[other]] - sightings.heard_at[other]
        unresponsive[other] = _is_in_sight(sightings, other) and silence > sightings.patience


@compiled
def show_readings(agent: AgentState, sightings: Sightings, slots: Ints1, target: int) -> None:
    """Give the solver those that are not its members, as they should be at `target`."""
    seen = agent.assistant.seen
    seen.detection_count = 0
    for other in range(slots.size):
        silence = agent.time - sightings.heard_at[sightings.reporters[other]]
        is_recent = silence < agent.config.protocol.horizon
        if slots[other] < 0 and is_recent and _is_in_sight(sightings, other):
            row = seen.detections[seen.detection_count]
            copy(row, sightings.readings[other], DETECTION_SIZE)
            carry_on(row[ALONG:], (target - sightings.stamps[other]) / SECOND)
            seen.detection_count += 1
