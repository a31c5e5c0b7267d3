"""`dmpc bench`: the testbed's speed, as ratios of things that are timed in alternation."""

from typing import TYPE_CHECKING

from sim.lazy import lazy_names

if TYPE_CHECKING:
    from studies.bench.catalogue import run
    from studies.bench.findings import format_table
else:
    # The commands that are timed start from this package, and must not pay for it.
    __getattr__ = lazy_names(
        __name__, {"format_table": "studies.bench.findings", "run": "studies.bench.catalogue"}
    )

__all__ = ["format_table", "run"]
