"""One row of a sweep, run again alone."""

import os
from collections.abc import Mapping
from typing import Any

import sim
from sim.errors import ResultError, ScenarioError, warn
from sim.inputs.files import AnyPath
from sim.progress import Progress
from sim.results.format import NAME, library_versions
from sim.running import refuse_input_as_output
from sim.scenario.validation import blaming
from sim.sources.loading import checksums, named_files
from studies.sweeps.archive import Archive
from studies.sweeps.identity import ClassFingerprints, checksums_in
from studies.sweeps.jobs import NOT_REPEATED, changed_figure
from studies.sweeps.plan import Recipe


def rerun(
    file: AnyPath,
    row: int,
    overrides: Mapping[str, Any] | None = None,
    *,
    output: AnyPath | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> sim.Run:
    """Run a row of a sweep's result again, to the same bits. The rest is as in `sim.run`.

    This runs the scenario, and so any Python file that the scenario names.
    """
    archive = Archive(os.path.expanduser(file))
    places = (
        (point, seed)
        for point in archive.points
        for seed, number in archive.rows_of(point.label).items()
        if number == row
    )
    if (place := next(places, None)) is None:
        raise ResultError(f"{file}: has rows 0 to {archive.length - 1}, and no row {row}")
    point, seed = place
    if output is not None:
        refuse_input_as_output(output, [os.path.expanduser(file)])
    with blaming(f"{file}, row {row}"):
        recipe = Recipe(**archive.header["sweep"]["recipe"])
        scenario = recipe.scenario(point.values, {"seed": seed}, overrides)
        classes, stored = ClassFingerprints(), checksums_in(archive.header)
        classes.equations_of(scenario)
        for path, checksum in (checksums(named_files(scenario)) | classes.checksums).items():
            if stored.get(path, checksum) != checksum:
                raise ScenarioError(f"{path} has changed since the sweep")
        if (release := archive.header["versions"][NAME]) != library_versions()[NAME]:
            message = f"{file} was made by release {release}, so the numbers may differ"
            warn(message)
        run = sim.run(scenario, output=output, overwrite=overwrite, progress=progress)
    first = archive.entry(point, seed)
    if first and not overrides and (name := changed_figure(first.summary, run.summary)):
        warn(
            f"{file}, row {row}: does not repeat: {name} was {first.summary[name]}, and is now "
            f"{run.summary[name]}; are the processor or the libraries others, or "
            f"{NOT_REPEATED}"
        )
    return run
