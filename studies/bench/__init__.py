"""`dmpc bench`: the testbed's speed, as ratios of things that are timed in alternation."""

from studies.bench.catalogue import run
from studies.bench.findings import format_table

__all__ = ["format_table", "run"]
