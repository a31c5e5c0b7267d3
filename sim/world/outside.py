"""Driving a plant that moves by its own means."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from sim.errors import ScenarioError
from sim.inputs.plugins import user_error
from sim.world.truth import Truth
from solvers.native import Callback, Floats1, Floats2, compiled
from vehicles.outside import OutsidePlant
from vehicles.plant import Plant, begin_piece
from vehicles.systems import OUTSIDE, System
from vehicles.tracks import AT_SWITCHES, BETWEEN_SWITCHES, SECOND, shape

_CAR_PAUSE = 10**7  # ns between readings; closer ones would show a solver's noise as acceleration
_MOST_READINGS = 100  # in a sample, of a plant that chooses its own steps
_LAST, _CHORD, _BEND, _READINGS = range(4)


def is_outside(kind: type | None) -> bool:
    return kind is not None and issubclass(kind, OutsidePlant)


class OutsideIntegrator:
    """Stands in for a system's integrator, and keeps the error that stopped it.

    The plant is read now and then, and its track is the parabola through the last three readings.
    One with a `Grid` is not stopped just because the world looks at it: it finishes its step, and
    is shown on the way there. The world looks at multiples of the `periods`. Times are in ns.
    """

    def __init__(self, truth: Truth, system: System, periods: Collection[int], end: int) -> None:
        self._truth, self._system, self._plant = truth, system, system.plants[0]
        self._periods, self._end, spec = periods, end, truth.spec
        self._readings = np.zeros((_READINGS, self._plant.state.size))
        self._parameters: dict[str, float] = {}
        self.error: BaseException | None = None
        self._is_running = False
        for name in truth.model.parameters:
            spec.parameter(name)  # which counts as a use
        system.kind, system.advance_outside = OUTSIDE, Callback(self._advance)  # type: ignore[assignment]
        assert truth.kind and issubclass(truth.kind, OutsidePlant)
        self._kind = truth.kind
        self._update_parameters(0)
        self._grid = self._kind._grid_for(self._parameters, spec.sample_time / SECOND, spec.on_road)
        self._pause = _CAR_PAUSE if spec.on_road else 0
        if self._grid:
            self._pause = max(self._pause, spec.sample_time // _MOST_READINGS)
        is_fine = not self._grid or 2 * self._grid.nanoseconds <= spec.sample_time
        self._plant.track.sampled = BETWEEN_SWITCHES if is_fine else AT_SWITCHES

    def start(self, now: int) -> None:
        state = self._plant.state.tolist()
        self._update_parameters(now)
        self._began = self._read_before = self._read_at = now
        self._inputs: list[float] = []
        self._has_switched = self._spans_switch = False
        self._is_punctual = True
        try:
            self._outside = self._kind()
            self._is_running = True
            self._outside._prepare(self._grid, self._end / SECOND)
            named = dict(zip(self._truth.model.states, state, strict=True))
            self._outside.start(now / SECOND, named, self._parameters)
            self._plant.state[:] = self._readings[_LAST] = self._read_state()
        except Exception as error:
            raise self._as_scenario_error(error, now) from error

    def stop(self) -> None:
        if self._is_running:
            self._is_running = False
            self._outside.stop()

    def _read_state(self) -> Floats1:
        state, size = np.array(self._outside.read_state(), float), self._plant.state.size
        if state.shape != (size,):
            raise ValueError(f"read_state gave {state.size} values, not {size}")
        return state

    def _advance(self, now: int) -> bool:
        time, plant = self._system.time, self._plant
        try:
            inputs = plant.held.tolist()
            if time < self._read_at and inputs != self._inputs:
                self._outside._note_late_input()
            self._inputs = inputs
            self._has_switched |= plant.track.switched
            if time < self._read_at:
                time = self._show(time, now)
            if time < now:
                self._outside.set_input(inputs)
                for stop, is_read in self._grid_stops(now) if self._grid else self._free_stops(now):
                    self._update_parameters((time + stop) // 2)
                    self._outside.advance(stop / SECOND)
                    if is_read and not self._read(stop):
                        return False
                    if is_read:
                        self._show(self._read_before, now)
                    time = stop
        except Exception as error:
            self.error = self._as_scenario_error(error, self._read_at)
            self.error.__cause__ = error
        except BaseException as error:
            self.error = error
        return self.error is None

    def _free_stops(self, now: int) -> Iterator[tuple[int, bool]]:
        """The ends of equal steps up to `now`, and whether to read the plant at each.

        New inputs may make a velocity jump, so it takes two steps to see an acceleration.
        """
        time = self._read_at
        count = math.ceil((now - time) / SECOND / self._system.longest - 1e-9)
        pause = min(self._pause, (now - time) // 2)
        for left in range(max(count, min(1 + self._has_switched, now - time)), 0, -1):
            time += (now - time) // left
            yield time, time >= min(self._read_at + pause, now)

    def _grid_stops(self, now: int) -> Iterator[tuple[int, bool]]:
        """The times at which to read a plant that has a grid, until `now` is reached or passed."""
        last = self._grid_point_from(now)
        if last > now and self._grid and self._grid.can_stop_between:
            # Once an input has come off the timetable, as in turns, another may come at any time.
            held_since = max(self._plant.changed_at, 0)
            self._is_punctual &= self._own_instant_from(held_since) == held_since
            is_look = self._is_punctual and any(now % period == 0 for period in self._periods)
            last = min(last, self._own_instant_from(now)) if is_look else now
        pause = max(min(self._pause, (last - self._read_at) // 2), 1)
        while self._read_at < now:
            yield min(self._grid_point_from(self._read_at + pause), last), True

    def _grid_point_from(self, time: int) -> int:
        """The first end of a step, rounded to a nanosecond, that is not before `time`."""
        assert self._grid
        span, steps = self._grid.nanoseconds.as_integer_ratio()
        count = -((1 - 2 * (time - self._began)) * steps // (2 * span))
        return self._began + (2 * count * span + steps) // (2 * steps)

    def _own_instant_from(self, time: int) -> int:
        """When its agent next samples, applies an input, changes or ends, by its timetable."""
        spec = self._truth.spec
        offsets = (0, spec.phase, spec.phase + spec.computing_delay)
        samples = (time + (offset - time) % spec.sample_time for offset in offsets)
        others = (self._end, spec.leaves_at, *(era.start for era in self._truth.eras))
        return min(instant for instant in (*samples, *others) if instant >= time)

    def _read(self, time: int) -> bool:
        """Take a reading, and say whether it is finite."""
        state = self._read_state()
        if not np.isfinite(state).all():
            return False
        span, last_span = time - self._read_at, self._read_at - self._read_before
        if not last_span:
            self._plant.slopes = np.zeros(state.size)
        _add_reading.unchecked(self._readings, state, span / SECOND, last_span / SECOND)
        self._read_before, self._read_at = self._read_at, time
        self._spans_switch, self._has_switched = self._has_switched, False
        return True

    def _show(self, since: int, now: int) -> int:
        """Draw the track from `since` on, as far as it is known and due, and return how far."""
        until, first = min(now, self._read_at), self._read_before
        self._plant.track.switched |= self._spans_switch
        _draw.unchecked(self._plant, self._readings, first, self._read_at, since, until)
        return until

    def _update_parameters(self, time: int) -> None:
        era = self._truth.era_at(time)
        self._parameters.update({name: era.at(name, time) for name in self._truth.model.parameters})

    def _as_scenario_error(self, error: Exception, time: int) -> ScenarioError:
        path = self._truth.name.rpartition(":")[0]
        cause = error if isinstance(error, ScenarioError) else user_error(error, path)
        number = self._truth.spec.index + 1
        return ScenarioError(f"the plant of agent {number} failed at {time / SECOND:g} s: {cause}")


@compiled
def _add_reading(readings: Floats2, state: Floats1, span: float, last_span: float) -> None:
    """Newton's divided differences of the last three readings."""
    for i in range(state.size):
        chord = (state[i] - readings[_LAST, i]) / span
        bend = (chord - readings[_CHORD, i]) / (span + last_span) if last_span else 0.0
        readings[_LAST, i], readings[_CHORD, i], readings[_BEND, i] = state[i], chord, bend


@compiled
def _draw(plant: Plant, readings: Floats2, first: int, last: int, since: int, until: int) -> None:
    """Add a part of the parabola between the readings at `first` and `last` to the track."""
    span = (until - since) / SECOND
    piece = begin_piece(plant, (since - plant.track.origin) / SECOND, span)
    after, before = (until - first) / SECOND, (until - last) / SECOND
    for i in range(plant.state.size):
        chord, bend = readings[_CHORD, i], readings[_BEND, i]
        state = readings[_LAST, i] + before * (chord + bend * after)
        slope = chord + bend * (after + before)
        shape(
            piece, span, i, plant.state[i], state - plant.state[i], slope - 2 * bend * span, slope
        )
        plant.state[i], plant.slopes[i] = state, slope
