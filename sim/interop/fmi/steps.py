"""The steps that an FMU asks for, and whether a sample time can keep to them."""

import math
from fractions import Fraction

from sim.clock import nanoseconds
from sim.errors import ScenarioError, warn
from sim.interop.fmi.archive import Archive
from vehicles.outside import LONGEST_STEP, SHORTEST_STEP, Grid

_ROUNDED = 1e-5  # the relative error of a step such as 0.0333333


def usual_step(archive: Archive) -> float:
    """The default of `integration_step`, in seconds."""
    return _asked_step(archive) or LONGEST_STEP


def grid_of(archive: Archive, step: float, sample_time: float, is_car: bool) -> Grid | None:
    """Where its steps end, given its `integration_step`. None if that is only a bound on them."""
    experiment = archive.experiment
    can_vary = archive.interface.canHandleVariableCommunicationStepSize
    if can_vary and experiment.internal_step < SHORTEST_STEP:
        if 0 < experiment.step < SHORTEST_STEP and step == usual_step(archive):
            warn(
                f"{archive.path}: asks for steps of {experiment.step:g} s, which is too short; it "
                f"gets up to {step:g} s, unless plant_parameters.integration_step is set"
            )
        # A step that is cut anyway may as well be cut so that a car's acceleration shows.
        if step != _asked_step(archive) or (is_car and step > sample_time):
            return None
        return Grid(
            _fitted(step, sample_time) or Fraction(nanoseconds(step)), can_stop_between=True
        )
    fixed = experiment.internal_step if can_vary else step
    if not (fitted := _fitted(fixed, sample_time)):
        raise ScenarioError(
            f"{archive.path}: takes only steps of {fixed:g} s, and the sample time of "
            f"{sample_time:g} s is no multiple of that; set controller.sample_time to one, such "
            f"as {max(round(sample_time / fixed), 1) * fixed:.9g}"
        )
    return Grid(fitted, can_stop_between=False)


def _asked_step(archive: Archive) -> float:
    """As FMPy chooses it for the FMU's default experiment, or 0."""
    from fmpy.util import auto_interval

    experiment = archive.experiment
    step = experiment.internal_step or experiment.step
    if not archive.interface.canHandleVariableCommunicationStepSize:
        return step
    if not step:
        step = auto_interval(experiment.duration or 1.0)
        return step if SHORTEST_STEP <= step < LONGEST_STEP else 0.0
    return step if step >= SHORTEST_STEP else 0.0


def _fitted(step: float, sample_time: float) -> Fraction | None:
    """The whole fraction of the sample time that `step` stands for, in nanoseconds."""
    count = round(sample_time / step)
    fits = math.isclose(count * step, sample_time, rel_tol=_ROUNDED)
    return Fraction(nanoseconds(sample_time), count) if fits else None
