"""One agent of a scenario, with every default filled in."""

import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from sim.clock import SECOND, nanoseconds
from sim.scenario.agents import AgentSettings
from sim.scenario.reads import Key
from sim.setup.parameters import Given, note_read
from sim.setup.schedules import Schedule
from solvers.kernels import CompiledModel
from solvers.native import Floats1

SIZES = ("length", "width", "radius")


@dataclass(frozen=True, eq=False)
class AgentSpec:
    """Times are in nanoseconds. `index` counts from 0, where users count from 1."""

    index: int
    settings: AgentSettings
    model_name: str
    model: CompiledModel
    on_road: bool
    is_foreign: bool  # driven by another simulator
    custom: str | None  # the class of its own controller
    parameters: Floats1  # before any change
    given: dict[str, Given]  # the parameters that the scenario sets
    schedules: dict[str, Schedule]  # of those that are given over time
    start: dict[str, float]  # of states and inputs, by name
    noise: Floats1
    sample_time: int
    phase: int
    clock_offset: int
    computing_delay: int
    enters_at: int  # it is present from here on,
    leaves_at: int  # and absent from here on
    fails_at: int
    late_changes: list[tuple[int, dict[str, float]]]  # those that SUMO's traffic brings

    def settle(self, **times: int) -> None:
        """In SUMO's traffic, `enters_at` and `leaves_at` are `NEVER` until they are known."""
        vars(self).update(times)

    @property
    def is_controlled(self) -> bool:
        return self.settings.behaviour == "cooperative"

    def start_of(self, names: Iterable[str]) -> list[float]:
        return [self.start.get(name, 0.0) for name in names]

    @property
    def named_parameters(self) -> dict[str, float]:
        return dict(zip(self.model.parameters, self.parameters.tolist(), strict=True))

    def parameter(self, name: str, default: float = math.nan) -> float:
        """Asking for it counts as reading the setting that it came from."""
        if name in self.given:
            note_read(self.given[name].key)
        if name not in self.model.parameters:
            return default
        return float(self.parameters[operator.indexOf(self.model.parameters, name)])

    @property
    def changes(self) -> list[tuple[int, dict[str, float]]]:
        """The new values of its parameters, in the order of time."""
        changes = ((nanoseconds(change.time), change.values()) for change in self.settings.changes)
        return sorted([*changes, *self.late_changes], key=lambda change: change[0])

    @property
    def after_failure(self) -> dict[str, float]:
        braking = self.settings.failure_braking
        return {"resting_braking": braking} if braking else {}

    @property
    def axes(self) -> tuple[str, ...]:
        """The states and shared values, if it has them, that tell how far apart two agents are."""
        return ("s",) if self.on_road else ("x", "y", "z")

    def change(self, parameters: Floats1, values: Mapping[str, float]) -> None:
        """Write `values` into a copy of its parameters."""
        for index, name in enumerate(self.model.parameters if values else ()):
            parameters[index] = values.get(name, parameters[index])

    @property
    def sends_path(self) -> bool:
        """In the place of its plan, which others cannot roll out without its neighbours or its
        schedules. And U̇ says little of a plan whose exact constraints come and go."""
        model, names = self.model, list(self.model.parameters)
        is_scheduled = any(names[i] in self.schedules for i in model.path_parameters)
        return model.is_driven or is_scheduled or model.variant.exact

    def schedule_table(self, model: CompiledModel) -> Floats1:
        """For its model, or for a plant, which follows those of the same name and default."""
        followed, usual = self.schedules if self.is_controlled else {}, self.model.parameters
        if model is not self.model:
            own = Key(self.settings, "plant_parameters").peek()
            alike = (n for n in followed if model.parameters.get(n) == usual[n])
            followed = {n: followed[n] for n in alike if n.partition("[")[0] not in own}
        return model.schedule_table(followed)

    def first_parameters(self) -> Floats1:
        """A copy, with the changes that are due at time zero."""
        parameters = self.parameters.copy()
        for time, values in self.changes:
            self.change(parameters, values if time == 0 else {})
        return parameters

    def parameters_at(self, times: Iterable[int]) -> Iterator[Floats1]:
        """Under its changes and schedules, at rising times. One array is filled again and again."""
        parameters, changes = self.parameters.copy(), self.changes
        for time in times:
            while changes and changes[0][0] <= time:
                self.change(parameters, changes.pop(0)[1])
            self.change(parameters, {n: s.at(time / SECOND) for n, s in self.schedules.items()})
            yield parameters
