"""An FMU behind the interface of a plant that moves by its own means."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

from sim.errors import ScenarioError, warn
from sim.interop.fmi.archive import Archive, Variable
from sim.interop.fmi.steps import grid_of
from vehicles.outside import Grid, OutsidePlant
from vehicles.projection import to_road
from vehicles.road import Road, to_plane

_POSE = ("s", "y", "heading")
_INSTANT = 0.75e-9  # seconds: a time and its rounding to nanoseconds are closer than this
_SPARE_TIME = 1.0  # seconds: its stop time lies past the last step, whatever its own rounding
_SINGLE_PRECISION = 1e-6


class Binding(NamedTuple):
    """The FMU's value, times `factor` and plus `offset`, is the model's."""

    variable: Variable
    factor: float = 1.0
    offset: float = 0.0

    def to_fmu(self, value: float) -> tuple[Variable, float]:
        return self.variable, (value - self.offset) / self.factor


class Wiring(NamedTuple):
    archive: Archive
    states: dict[str, Binding]
    inputs: dict[str, Binding]
    parameters: dict[str, Binding]
    starts: dict[str, Binding | None]  # of the states whose start is given; None if nothing sets it
    road: Road | None  # an FMU knows no road, so on a curved one its pose is in the plane
    has_heading: bool  # a state of the model that is a direction, in radians


class FmuPlant(OutsidePlant):
    wiring: ClassVar[Wiring]

    def start(
        self, time: float, state: Mapping[str, float], parameters: Mapping[str, float]
    ) -> None:
        from sim.interop.fmi.instance import Instance

        wiring, wanted = self.wiring, dict(state)
        self._parameters, self._written = parameters, dict(parameters)
        self._origin, self._has_warned = time, False
        if wiring.road:
            self._s = state["s"]
            wanted |= zip(_POSE, to_plane(wiring.road, *(state[n] for n in _POSE)), strict=True)
        self._heading = wanted.get("heading", 0.0)
        self._instance = Instance(wiring.archive, time, self._end)
        self._instance.instantiate()
        self._instance.write(self._to_fmu(wiring.parameters))
        self._instance.write(link.to_fmu(wanted[n]) for n, link in wiring.starts.items() if link)
        self._instance.initialize()
        found = self._read()
        for name in wiring.starts:
            if not math.isclose(found[name], wanted[name], rel_tol=_SINGLE_PRECISION, abs_tol=1e-9):
                raise ScenarioError(
                    f"{wiring.archive.path}: starts with {name} = {found[name]:g}, not "
                    f"{wanted[name]:g}; name the parameter that sets it in plant_starts, or "
                    "give the agent that state"
                )

    def set_input(self, inputs: Sequence[float]) -> None:
        self._instance.write(map(Binding.to_fmu, self.wiring.inputs.values(), inputs))

    def advance(self, time: float) -> None:
        if self._parameters != self._written:
            self._tune()
        self._instance.step_through(self._ends_of_steps(time))

    def read_state(self) -> Sequence[float]:
        state = self._read()
        if self.wiring.road and all(map(math.isfinite, state.values())):
            pose = to_road(self.wiring.road, state["s"], state["y"], state["heading"], self._s)
            state |= zip(_POSE, pose, strict=True)
            self._s = state["s"]
        return list(state.values())

    @classmethod
    def _grid_for(
        cls, parameters: Mapping[str, float], sample_time: float, is_car: bool
    ) -> Grid | None:
        return grid_of(cls.wiring.archive, parameters["integration_step"], sample_time, is_car)

    def _prepare(self, grid: Grid | None, end: float) -> None:
        self._grid, self._end = grid, end + (grid.step if grid else 0.0) + _SPARE_TIME

    def _note_late_input(self) -> None:
        assert self._grid
        archive, step = self.wiring.archive, self._grid.step
        advice = "make computing_delay, phase and enters_at multiples of that"
        if not archive.interface.canHandleVariableCommunicationStepSize:
            raise ScenarioError(
                f"{archive.path}: takes only steps of {step:g} s, but is needed between two; "
                f"{advice}"
            )
        if self._grid.can_stop_between:
            advice = "later ones act at once, as all do if plant_parameters.integration_step is set"
        if not self._has_warned:
            self._has_warned = True
            warn(f"{archive.path}: an input waits for the end of a step of {step:g} s; {advice}")

    def stop(self) -> None:
        if instance := vars(self).pop("_instance", None):
            instance.close()

    def _read(self) -> dict[str, float]:
        links = self.wiring.states
        values = self._instance.read(link.variable for link in links.values())
        state = {
            name: link.factor * value + link.offset
            for (name, link), value in zip(links.items(), values, strict=True)
        }
        if self.wiring.has_heading and math.isfinite(state["heading"]):  # which it may wrap
            state["heading"] -= math.tau * round((state["heading"] - self._heading) / math.tau)
            self._heading = state["heading"]
        return state

    def _tune(self) -> None:
        links = self.wiring.parameters
        changed = {n: link for n, link in links.items() if self._parameters[n] != self._written[n]}
        for link in changed.values():
            if not link.variable.is_tunable:
                raise ScenarioError(
                    f"{self.wiring.archive.path}: the parameter {link.variable.name!r} is not "
                    "tunable, so it cannot change during a run"
                )
        self._written = dict(self._parameters)
        self._instance.write(self._to_fmu(changed))

    def _to_fmu(self, links: Mapping[str, Binding]) -> Iterator[tuple[Variable, float]]:
        for name, link in links.items():
            if not link.variable.is_real and self._written[name] % 1:
                raise ScenarioError(
                    f"{self.wiring.archive.path}: the parameter {link.variable.name!r} takes "
                    f"whole numbers, not {self._written[name]:g}"
                )
            yield link.to_fmu(self._written[name])

    def _ends_of_steps(self, time: float) -> list[float]:
        """The points of its grid up to `time`, unrounded, and then `time` if that lies between."""
        if self._grid is None:
            return [time]
        origin, step = self._origin, self._grid.step
        instant = _INSTANT + 4 * math.ulp(time)
        done, due = (int((t - origin + instant) / step) for t in (self._instance.time, time))
        # With a fixed internal step, one call may cover several.
        stride = max(int(self._written["integration_step"] / step + 1e-3), 1)
        ends = [origin + number * step for number in range(due, done, -stride)][::-1]
        return ends if ends and time - ends[-1] <= instant else [*ends, time]
