"""The table `roles`: each shield's agreements at the snapshots."""

from collections.abc import Mapping

import numpy as np

from sim.results.columns import Rows
from sim.results.logs import ROLE_COLUMNS
from sim.traffic.shield import peers, protocol
from sim.traffic.shield.state import Shield
from solvers.native import Floats2, Ints1


class RoleLog:
    def __init__(self, shields: Mapping[int, Shield]) -> None:
        self._shields = shields
        self._parts: list[Floats2] = []

    def note(self, time: float, present: Ints1) -> None:
        for index, shield in self._shields.items():
            rows = shield.peers.rows[: shield.peers.count * present[index]]
            rows = rows[
                (rows[:, peers.STATE] == peers.AWAKE) & (rows[:, protocol.ROLE] != protocol.LEAD)
            ]
            # Two columns that the table does not need take the time and the agent.
            rows[:, peers.SEEN_AT], rows[:, peers.LAP] = time, index
            self._parts.append(rows)

    def take_rows(self) -> dict[str, Rows]:
        if not self._parts:
            return {}
        rows, self._parts = np.concatenate(self._parts).T, []
        role, side = rows[protocol.ROLE], rows[protocol.SIDE]
        wall = rows[protocol.PLACE] + side * (rows[protocol.CEDED] - rows[protocol.GAINED])
        values = (
            *(rows[peers.SEEN_AT], rows[peers.LAP] + 1, rows[peers.OTHER] + 1, role),
            np.where(role == protocol.WALL, np.nan, rows[peers.STOP]),
            *(np.where(side == own, wall, np.nan) for own in (protocol.LEFT, protocol.RIGHT)),
        )
        return {
            "roles": {c.name: v.astype(c.dtype) for c, v in zip(ROLE_COLUMNS, values, strict=True)}
        }
