"""An FMU as a plant: which of its variables stands for each of the model's, and in what unit."""

import functools
from collections.abc import Collection, Mapping

from sim.errors import ScenarioError, suggestion, warn
from sim.interop.fmi.archive import Archive, Variable
from sim.interop.fmi.plant import Binding, FmuPlant, Wiring
from sim.interop.fmi.steps import usual_step
from sim.interop.fmi.units import conversion
from sim.scenario.agents import AgentSettings
from sim.scenario.schema import Scenario
from sim.setup.models import FoundModel
from solvers import ModelError
from solvers.codegen import formulate
from solvers.kernels import CompiledModel, compile_formulation
from vehicles.catalogue import DynamicsOnly
from vehicles.road import Road

_Table = tuple[tuple[str, str], ...]


class FmuFinder:
    """Reads each file once, and wires it once for all agents that use it alike."""

    def __init__(self, scenario: Scenario, road: Road) -> None:
        self._scenario, self._road = scenario, road
        self._read = functools.cache(Archive)
        self._found = functools.cache(self._find)

    def __call__(
        self, path: str, agent: AgentSettings, model: CompiledModel, on_road: bool
    ) -> FoundModel:
        scenario = self._scenario
        is_shared = path == scenario.plant or not scenario.plant
        names = (scenario.plant_variables if is_shared else {}) | agent.plant_variables
        starts = (scenario.plant_starts if is_shared else {}) | agent.plant_starts
        tables = (agent.plant_parameters, *(change.plant_parameters for change in agent.changes))
        wanted = frozenset(name for table in tables for name in table) - {"integration_step"}
        given = frozenset(agent.plant_state)
        return self._found(
            path, model, on_road, tuple(names.items()), tuple(starts.items()), wanted, given
        )

    def _find(
        self,
        path: str,
        model: CompiledModel,
        on_road: bool,
        names: _Table,
        starts: _Table,
        wanted: frozenset[str],
        given: frozenset[str],
    ) -> FoundModel:
        archive = self._read(path)
        matcher = _Matcher(archive, model, dict(names))
        states, inputs = matcher.states(), matcher.inputs()
        parameters = matcher.parameters(wanted)
        wiring = Wiring(
            archive=archive,
            states=states,
            inputs=inputs,
            parameters=parameters,
            starts=matcher.starts(states, dict(starts), {*model.states, *given}),
            road=self._road if on_road and self._road.curved else None,
            has_heading=on_road or model.states.get("heading") == "rad",
        )
        values = {name: link.variable.start for name, link in parameters.items()}
        declared = {
            "wiring": wiring,
            "states": {n: model.states.get(n, link.variable.unit) for n, link in states.items()},
            "inputs": dict(model.inputs),
            "parameters": values | {"integration_step": usual_step(archive)},
        }
        kind = type("Fmu", (FmuPlant,), declared)
        try:
            formulation = formulate(DynamicsOnly(kind()))
        except ModelError as error:
            raise ScenarioError(f"{path}: plant_variables: {error}") from error
        return FoundModel(
            compile_formulation(formulation, self._scenario.controller.steps), False, None, kind
        )


class _Matcher:
    def __init__(self, archive: Archive, model: CompiledModel, table: Mapping[str, str]) -> None:
        self._archive, self._model, self._table = archive, model, table
        further = [name for name in table if name not in {*model.states, *model.inputs}]
        self._further = {name: self._variable(name, "variable") for name in further}

    def states(self) -> dict[str, Binding]:
        """The model's, and then any further variable that the table names."""
        units = self._model.states
        links = {name: self._link(self._variable(name, "state"), units[name]) for name in units}
        for name, variable in self._further.items():
            if variable.causality != "parameter":
                links[name] = Binding(variable)
        for name, link in links.items():
            if link.variable.causality in ("input", "parameter"):
                raise self._error(
                    f"{link.variable.name!r} is one of its {link.variable.causality}s, so it "
                    f"cannot be the state {name}"
                )
        return links

    def inputs(self) -> dict[str, Binding]:
        units, variables = self._model.inputs, self._archive.variables
        links = {name: self._link(self._variable(name, "input"), units[name]) for name in units}
        driven = [link.variable.name for link in links.values()]
        for name in driven:
            if variables[name].causality != "input":
                raise self._error(f"{name!r} is not an input, so the controller cannot set it")
            if driven.count(name) > 1:
                raise self._error(f"plant_variables gives {name!r} to two inputs")
        idle = [
            v.name for v in variables.values() if v.causality == "input" and v.name not in driven
        ]
        if idle:
            listed = ", ".join(idle[:3]) + (", …" if len(idle) > 3 else "")
            warn(
                f"{self._archive.path}: "
                f"nothing drives these inputs, which stay as they start: {listed}"
            )
        return links

    def parameters(self, wanted: Collection[str]) -> dict[str, Binding]:
        """Those that the scenario or the model names. An FMU may have thousands more."""
        known = {n: v for n, v in self._archive.variables.items() if v.causality == "parameter"}
        renamed = {name: v for name, v in self._further.items() if v.causality == "parameter"}
        for name in sorted(wanted):
            if name not in known | renamed:
                advice = suggestion(name, [*renamed, *list(known)[:200]])
                raise self._error(f"plant_parameters: it has no parameter {name!r}; {advice}")
            if not name.isidentifier():
                raise self._error(
                    f"plant_parameters: give {name!r} a plain name in plant_variables"
                )
        named = {n: v for n, v in known.items() if n in wanted or n in self._model.parameters}
        named = {
            name: v for name, v in named.items() if v not in renamed.values() or name in wanted
        }
        return {name: Binding(variable) for name, variable in (named | renamed).items()}

    def starts(
        self, states: Mapping[str, Binding], table: Mapping[str, str], wanted: Collection[str]
    ) -> dict[str, Binding | None]:
        """What sets each wanted state at the start, if anything does."""
        variables = self._archive.variables
        settable = {name: v for name, v in variables.items() if v.start is not None}
        for name, target in table.items():
            if name not in states:
                raise self._error(
                    f"plant_starts: there is no state {name!r}; {suggestion(name, states)}"
                )
            if target not in settable:
                advice = suggestion(target, list(settable)[:200])
                raise self._error(
                    f"plant_starts: it has no variable {target!r} that can be set; {advice}"
                )
        links: dict[str, Binding | None] = {}
        for name in (name for name in states if name in wanted):
            own = states[name].variable
            place = own.type, own.reference, own.element
            aliases = [v for v in settable.values() if (v.type, v.reference, v.element) == place]
            if name in table:
                variable = settable[table[name]]
                # A parameter with no unit of its own has that of its state.
                unit = self._model.states.get(name, own.unit)
                links[name] = self._link(variable._replace(unit=variable.unit or own.unit), unit)
            else:
                links[name] = states[name]._replace(variable=aliases[0]) if aliases else None
        return links

    def _variable(self, name: str, kind: str) -> Variable:
        target, variables = self._table.get(name, name), self._archive.variables
        if target in variables:
            return variables[target]
        causality = "input" if kind == "input" else "output"
        fitting = [v.name for v in variables.values() if v.causality == causality][:20]
        advice = suggestion(target, fitting or list(variables)[:20])
        if name in self._table:
            raise self._error(f"plant_variables.{name}: it has no variable {target!r}; {advice}")
        raise self._error(
            f"has no variable for the model's {kind} {name!r}; "
            f"name one in plant_variables: {advice}"
        )

    def _link(self, variable: Variable, unit: str) -> Binding:
        """With the conversion from the FMU's unit to the model's."""
        theirs = variable.unit
        if not variable.is_real:
            raise self._error(
                f"{variable.name!r} is of the type {variable.type}, not a real number"
            )
        found = conversion(theirs, unit, self._archive.units)
        problem = f"{variable.name!r} is in {theirs}, where the model has {unit}"
        if found is None:
            raise self._error(
                f"{problem}, which measures something else; name another in plant_variables"
            )
        if found.doubt:
            warn(f"{self._archive.path}: {problem}; {found.doubt}")
        return Binding(variable, found.factor, 0.0 if variable.is_difference else found.offset)

    def _error(self, problem: str) -> ScenarioError:
        return ScenarioError(f"{self._archive.path}: {problem}")
