"""Where on its route a vehicle arrives. SUMO tells that only in a saved state."""

import os
import sys
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from sim.interop.sumo.session import Session

_NAME = "dmpc-arrivals"
_DEPTH = 8  # folders, so that a prefix with ".." stays in ours


class Arrival(NamedTuple):
    edges: int = sys.maxsize  # of its route, up to the one on which it arrives
    position: str = "max"

    def share_of(self, length: float) -> float:
        """Of that edge."""
        if self.position in ("max", "center"):
            return 1.0 if self.position == "max" else 0.5
        share = float(self.position) / length
        return min(max(share + (share < 0), 0.0), 1.0)


def _saved_state(session: Session) -> ElementTree.Element:
    """SUMO puts its `output-prefix` before the name, and that may hold folders and the time."""
    simulation = session.sumo.simulation
    prefix = simulation.getOption("output-prefix")
    (place := Path(session.folder, *"s" * _DEPTH)).mkdir(parents=True, exist_ok=True)
    os.makedirs(os.path.dirname(f"{place}{os.sep}{prefix}"), exist_ok=True)
    simulation.saveState(str(place / f"{_NAME}.xml"))
    (saved,) = Path(session.folder).rglob(f"*{_NAME}*")
    try:
        return ElementTree.parse(saved).getroot()
    finally:
        saved.unlink()


def arrival_of(session: Session, name: str) -> Arrival:
    for vehicle in _saved_state(session).iterfind("vehicle"):
        if vehicle.get("id") == name:
            position = vehicle.get("arrivalPosRandomized") or vehicle.get("arrivalPos", "max")
            return Arrival(int(vehicle.get("arrivalEdge", sys.maxsize)) + 1, position)
    return Arrival()
