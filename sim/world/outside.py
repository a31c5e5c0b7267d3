"""Driving a plant that moves by its own means."""

import math
from collections.abc import Iterator

import numpy as np

from sim.errors import ScenarioError
from sim.inputs.plugins import user_error
from sim.world.truth import Truth
from solvers.native import Callback, Floats1, compiled
from vehicles.outside import OutsidePlant
from vehicles.plant import Plant, begin_piece
from vehicles.systems import OUTSIDE, System
from vehicles.tracks import AT_SWITCHES, BETWEEN_SWITCHES, SECOND, shape

_CAR_PAUSE = 10**7  # ns between readings; closer ones would show a solver's noise as acceleration


def is_outside(kind: type | None) -> bool:
    return kind is not None and issubclass(kind, OutsidePlant)


class OutsideIntegrator:
    """Stands in for a system's integrator, and keeps the error that stopped it."""

    def __init__(self, truth: Truth, system: System) -> None:
        self._truth, self._system, self._plant = truth, system, system.plants[0]
        self._chords, self._last_span = np.zeros(self._plant.state.size), 0.0
        self._parameters: dict[str, float] = {}
        self.error: BaseException | None = None
        self._is_running, self._grain = False, 1
        self._pause = _CAR_PAUSE if truth.spec.on_road else 0
        for name in truth.model.parameters:
            truth.spec.parameter(name)  # which counts as a use
        system.kind, system.advance_outside = OUTSIDE, Callback(self._advance)  # type: ignore[assignment]

    def start(self, now: int) -> None:
        truth, state = self._truth, self._plant.state.tolist()
        self._update_parameters(now)
        assert truth.kind and issubclass(truth.kind, OutsidePlant)
        try:
            self._outside = truth.kind()
            self._is_running = True
            named = dict(zip(truth.model.states, state, strict=True))
            self._outside.start(now / SECOND, named, self._parameters)
            self._plant.state[:] = self._read_state()
            self._grain = max(round(self._outside._shortest_step() * SECOND), 1)
            is_fine = 2 * self._grain <= self._plant.sample_time
            self._plant.track.sampled = BETWEEN_SWITCHES if is_fine else AT_SWITCHES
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

    def _steps(self, span: int) -> Iterator[int]:
        """New inputs may make a velocity jump, so it takes two steps to see an acceleration."""
        count = max(1, math.ceil(span / SECOND / self._system.longest - 1e-9))
        half = span // 2 // self._grain * self._grain
        if count == 1 and half and self._plant.track.switched:
            yield half
            span -= half
        for left in range(count, 0, -1):
            yield (step := span // left)
            span -= step

    def _advance(self, now: int) -> bool:
        time = read_at = self._system.time
        plant, pause = self._plant, min(self._pause, (now - time) // 2)
        try:
            self._outside.set_input(plant.held.tolist())
            for step in self._steps(now - time):
                self._update_parameters(time + step // 2)
                self._outside.advance((time + step) / SECOND)
                time += step
                if time < min(read_at + pause, now):
                    continue
                state, span = self._read_state(), (time - read_at) / SECOND
                if not np.isfinite(state).all():
                    return False
                if not self._last_span:
                    plant.slopes = np.zeros(state.size)
                _reach.unchecked(plant, read_at, span, self._last_span, state, self._chords)
                read_at, self._last_span = time, span
        except Exception as error:
            self.error = self._as_scenario_error(error, read_at)
            self.error.__cause__ = error
        except BaseException as error:
            self.error = error
        return self.error is None

    def _update_parameters(self, time: int) -> None:
        era = self._truth.era_at(time)
        self._parameters.update({name: era.at(name, time) for name in self._truth.model.parameters})

    def _as_scenario_error(self, error: Exception, time: int) -> ScenarioError:
        path = self._truth.name.rpartition(":")[0]
        cause = error if isinstance(error, ScenarioError) else user_error(error, path)
        number = self._truth.spec.index + 1
        return ScenarioError(f"the plant of agent {number} failed at {time / SECOND:g} s: {cause}")


@compiled
def _reach(
    plant: Plant, since: int, span: float, last_span: float, state: Floats1, chords: Floats1
) -> None:
    """Only states are known, so the track is the parabola through the last three."""
    piece = begin_piece(plant, (since - plant.track.origin) / SECOND, span)
    for i in range(state.size):
        rise = state[i] - plant.state[i]
        bend = (rise / span - chords[i]) * span / (span + last_span) if last_span else 0.0
        chords[i] = rise / span
        shape(piece, span, i, plant.state[i], rise, chords[i] - bend, chords[i] + bend)
        plant.state[i], plant.slopes[i] = state[i], chords[i] + bend
