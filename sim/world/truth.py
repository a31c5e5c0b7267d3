"""What is true of each vehicle, which may differ from what its controller is told."""

import bisect
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from sim.clock import SECOND, nanoseconds
from sim.errors import ScenarioError
from sim.setup.fleet import Fleet
from sim.setup.models import FoundModel
from sim.setup.schedules import Schedule
from sim.setup.specification import SIZES, AgentSpec
from sim.setup.variants import plant_name
from sim.traffic.ground import Ground
from vehicles.catalogue import PLANTS


class Era(NamedTuple):
    """The true parameters from one change to the next. A schedule goes before a value."""

    start: int
    values: dict[str, float]
    schedules: dict[str, Schedule]

    def at(self, name: str, time: int) -> float:
        return (
            self.schedules[name].at(time / SECOND) if name in self.schedules else self.values[name]
        )


class Size(NamedTuple):
    """A body's `SIZES` at a time, and their rates from then on. Those it lacks are 0."""

    time: int
    values: list[float]
    growth: list[float]


def plant_of(fleet: Fleet, spec: AgentSpec) -> tuple[str, FoundModel]:
    chosen = plant_name(fleet.scenario, spec.settings)
    name = chosen if chosen and spec.is_controlled else spec.model_name
    if name == spec.model_name:
        return name, fleet.find_model(name)
    return name, fleet.plant_for(name, spec.settings, spec.model, spec.on_road)


def plant_keys(spec: AgentSpec) -> dict[str, str]:
    """The parameter that each dotted key of its `plant_parameters` sets, at any time."""
    place, settings = f"agents.{spec.index + 1}", spec.settings
    tables = {place: settings.plant_parameters}
    for number, change in enumerate(settings.changes, 1):
        tables[f"{place}.changes.{number}"] = change.plant_parameters
    return {f"{at}.plant_parameters.{name}": name for at, names in tables.items() for name in names}


class Truth:
    def __init__(self, fleet: Fleet, ground: Ground, spec: AgentSpec) -> None:
        self.spec, self._end = spec, nanoseconds(fleet.scenario.duration)
        self.name, found = plant_of(fleet, spec)
        self.model, self.kind = found.compiled, found.kind
        told, declared = spec.model.parameters, self.model.parameters
        self.body = ground.body(list(self.model.states), told | declared)
        # A plant that declares another default means to differ, unless it only inherits a size.
        own = {name for name, value in declared.items() if told.get(name) != value}
        for name in self.body.keys() & told:
            spec.parameter(name)
            if self.name in PLANTS or declared.get(name) == self.body[name]:
                own.discard(name)
        values = self.body | spec.named_parameters
        values |= {name: declared[name] for name in own} | spec.settings.plant_parameters
        self.eras = list(self._eras(values, own | spec.settings.plant_parameters.keys()))
        self._check_sizes()

    def _check_sizes(self) -> None:
        for era, name in itertools.product(self.eras, self.body):
            least = era.schedules[name].values.min() if name in era.schedules else era.values[name]
            if least < 0:
                raise ScenarioError(
                    f"agent {self.spec.index + 1}: the parameter {name} is a size of its body, "
                    f"and must be at least 0, not {least:g}"
                )

    def _eras(self, values: dict[str, float], own: set[str]) -> Iterator[Era]:
        def followed() -> dict[str, Schedule]:
            return {name: given for name, given in self.spec.schedules.items() if name not in own}

        yield Era(0, values, followed())
        for change in sorted(self.spec.settings.changes, key=lambda change: change.time):
            told = {name: value for name, value in change.values().items() if name not in own}
            values = values | told | change.plant_parameters
            own |= change.plant_parameters.keys()
            yield Era(nanoseconds(change.time), values, followed())

    def era_at(self, time: int) -> Era:
        return self.eras[bisect.bisect_right(self.eras, time, key=lambda era: era.start) - 1]

    @functools.cached_property
    def sizes(self) -> list[Size]:
        """At its entry, and wherever a size jumps or its growth changes."""
        first, last = self.spec.enters_at, min(self.spec.leaves_at, self._end)
        times = {era.start for era in self.eras}
        for name in self.body.keys() & self.spec.schedules:
            times.update(map(nanoseconds, self.spec.schedules[name].times))
        sizes: list[Size] = []
        for start, end in itertools.pairwise(
            [first, *sorted(t for t in times if first < t < last), last]
        ):
            era = self.era_at(start)
            now, then = (
                [era.at(n, t) if n in self.body else 0.0 for n in SIZES] for t in (start, end)
            )
            growth = [(b - a) * SECOND / (end - start) for a, b in zip(now, then, strict=True)]
            if not sizes or any(growth) or sizes[-1][1:] != (now, growth):
                sizes.append(Size(start, now, growth))
        return sizes
