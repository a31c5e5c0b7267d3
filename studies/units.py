"""The units of a sweep's columns, which are scenario keys and figures of the summary."""

import sim
from sim.scenario.fields import unit_of_key

_OF_SUMMARY = {
    "m": "min_gap peak_lateral",
    "s": "min_time_to_collision "
    "min_gap_time mean_information_age peak_information_age mean_solve_time wall_time",
    "m/s²": "peak_lateral_acceleration",
    "m/s³": "rms_jerk",
    "B": "bytes_offered bytes_sent bytes_dropped bytes_delivered",
}
# Keys that are plain numbers to the schema.
_OF_LAST_NAME = {"burst": "messages", "density": "1/m", "bitrate": "bit/s"}


def unit_of(column: str) -> str:
    """Empty for a pure number, and for what only the user knows, such as a model's parameter."""
    for unit, names in _OF_SUMMARY.items():
        if column in names.split():
            return unit
    if column.startswith("network.") and (unit := _OF_LAST_NAME.get(column.split(".")[-1], "")):
        return unit
    return unit_of_key(sim.Scenario, column)
