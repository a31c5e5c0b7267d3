"""The truth that no agent sees: plants, their footprints, and what is measured of a run."""

from sim.world.scene import Scene, actuate
from sim.world.world import World

__all__ = ["Scene", "World", "actuate"]
