"""The choices that change a road vehicle's equations. All else is a run-time parameter."""

from dataclasses import dataclass

NO_BOUND = 1e9


@dataclass(frozen=True)
class Features:
    bounded: bool = False  # road edges and input limits
    guarded: bool = False  # the keep-out region that covers the footprints
    curved: bool = False
