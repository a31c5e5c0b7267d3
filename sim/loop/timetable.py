"""The entries, exits, failures and new targets that a scenario foresees."""

from sim.clock import NEVER
from sim.happenings import Happening, Kind
from sim.setup.fleet import Fleet


def foreseen(fleet: Fleet) -> list[Happening]:
    """In the order in which they happen. Those present at time zero have no entry."""
    due = []
    for spec in fleet.ranked:
        due += [Happening(time, Kind.RETARGET, spec.index, values) for time, values in spec.changes]
        entry = Kind.ARRIVE if fleet.must_wait(spec) else Kind.ENTER
        times = {
            entry: spec.enters_at or NEVER,
            Kind.LEAVE: spec.leaves_at,
            Kind.FAIL: spec.fails_at,
        }
        due += [Happening(time, kind, spec.index) for kind, time in times.items() if time < NEVER]
    return sorted(due, key=lambda happening: happening[:2])
