"""Tables of results, in memory and in HDF5 files."""

from sim.results.columns import Column
from sim.results.opened import Run, Sweep, load

__all__ = ["Column", "Run", "Sweep", "load"]
