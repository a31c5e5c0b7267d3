"""Compiled models: generated once, cached by content, and ready to make blocks."""

import functools
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.blocks import ABSENT, Barrier, Block, Dynamics, Kernels, Measures
from solvers.bounds import new_bounds
from solvers.interactions import CompiledCoupling
from solvers.model import Coupling, Model
from solvers.native import Floats1, Floats2, Pointer, cache, compiled
from solvers.native.waiting import announce_compile
from solvers.schedules import NO_SCHEDULES, Schedules, schedule_table
from solvers.variant import PLAIN, Variant

if TYPE_CHECKING:
    from solvers.codegen import Formulation

# Rows have a constant length, so a horizon of up to 23 steps shares one compilation.
_SHORTEST_ROW = 24
_FLAT_PROFILE = np.array([0.0, 1.0, 0.0, 0.0])


@compiled
def _no_margins(_block: Block, _mine: Pointer, _theirs: Pointer, _out: Pointer) -> None:
    return


@dataclass(frozen=True, eq=False)
class CompiledModel:
    states: dict[str, str]
    inputs: dict[str, str]
    parameters: dict[str, float]
    shared: tuple[str, ...]
    traits: tuple[str, ...]
    is_discrete: bool
    sample_time: float | None
    responds: bool
    continued: tuple[int, ...]
    path_parameters: tuple[int, ...]
    """The parameters on which the path of a given plan depends."""
    used_parameters: tuple[str, ...]
    """Those that occur in some expression."""
    margins: tuple[int, int, int]
    """How many limits and constraints it has of its own, with a pair, and on sums."""
    ends_constrained: bool
    has_terminal_terms: bool
    state_row: int
    """Where a rollout leaves the states in the work array."""
    rate_limited: tuple[int, ...]
    coupling: str
    variant: Variant
    on_inputs: tuple[bool, ...]
    """For each shared value and trait, whether it depends on an input."""
    bound_kinds: tuple[int, ...]
    matrix_entries: tuple[tuple[tuple[int, int], ...], ...]
    """Those that the kernel `matrices` writes: of the transition, the Hessian and the output."""
    pairs: CompiledCoupling | None
    """Its pair constraints, where they are exact."""
    width: int
    work_rows: int
    module: ModuleType = field(repr=False)
    is_copy: bool = False

    @property
    def is_driven(self) -> bool:
        return bool(self.variant.driven)

    @functools.cached_property
    def scheduled(self) -> tuple[int, ...]:
        """The parameters that may be given over time."""
        return tuple(i for i, name in enumerate(self.parameters) if self.variant.schedules(name))

    @functools.cached_property
    def path_names(self) -> frozenset[str]:
        """The names of the `path_parameters`."""
        return frozenset(n for i, n in enumerate(self.parameters) if i in self.path_parameters)

    def plan_size(self, steps: int) -> int:
        return (steps + self.is_copy) * len(self.inputs)

    @property
    def path_shape(self) -> tuple[int, int]:
        return 2 * len(self.shared) + len(self.traits), self.width

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        leap = getattr(self.module, "leap", ABSENT)
        return Dynamics(
            states=len(self.states), flow=self.module.flow, leaps=leap is not ABSENT, leap=leap
        )

    @functools.cached_property
    def measures(self) -> Measures:
        generated, (own, pairs, sums) = vars(self.module), self.margins
        return Measures(
            values=len(self.shared) + len(self.traits),
            own=own,
            pairs=pairs,
            sums=sums,
            outputs=generated["outputs"],
            assess=generated["assess"],
            pair_margins=generated.get("pair_margins", _no_margins),
            sum_margins=generated.get("sum_margins", _no_margins),
        )

    @functools.cached_property
    def kernels(self) -> Kernels:
        generated = vars(self.module)
        optional = ("couple_pair", "couple_sum", "cross_pair", "cross_sum", "scatter")
        functions = dict.fromkeys((*optional, "shared_limits"), ABSENT)
        functions |= {n: generated[n] for n in Kernels.native_type.fields if n in generated}
        return Kernels(
            dynamics=self.dynamics,
            states=len(self.states),
            inputs=len(self.inputs),
            shared=len(self.shared),
            traits=len(self.traits),
            continued=np.array(self.continued, np.int64),
            has_shared_limits="shared_limits" in generated,
            responds=self.responds and self.is_driven,
            is_discrete=self.is_discrete,
            state_row=self.state_row,
            has_pairs="couple_pair" in generated,
            has_sums="couple_sum" in generated,
            is_copy=self.is_copy,
            is_driven=self.is_driven,
            scatters="scatter" in generated,
            bound_kinds=np.array(self.bound_kinds, np.int64),
            **functions,
        )

    def parameter_values(self, changed: Mapping[str, float]) -> Floats1:
        """The parameters as a block takes them: the defaults, but for those in `changed`."""
        if unknown := changed.keys() - self.parameters.keys():
            raise ValueError(f"the model has no parameter {min(unknown)!r}")
        return np.array(list({**self.parameters, **changed}.values()), float)

    def schedule_table(self, schedules: Schedules) -> Floats1:
        """As a block takes it, of those parameters that are `scheduled`."""
        used = {name: given for name, given in schedules.items() if self.variant.schedules(name)}
        return schedule_table(self.parameters, used)

    def block(
        self,
        *,
        steps: int,
        horizon: float,
        sample_time: float,
        barrier: Barrier,
        state: Sequence[float],
        applied: Sequence[float],
        parameters: Floats1,
        profile: Floats1 | None = None,
        scratch: Block | None = None,
        schedules: Floats1 = NO_SCHEDULES,
    ) -> Block:
        """One agent's block. Blocks that are never solved together may share a `scratch`."""
        if not 0 < steps < self.width:
            raise ValueError(f"these kernels take 1 to {self.width - 1} steps, not {steps}")
        sizes = len(self.states), len(self.inputs), len(self.parameters)
        if (len(state), len(applied), len(parameters)) != sizes:
            raise ValueError("the state, input or parameters have the wrong length for this model")
        work: Floats2 = scratch.work if scratch else np.zeros((self.work_rows, self.width))
        return Block(
            steps=steps,
            step=horizon / steps,
            sample_time=sample_time,
            barrier=barrier,
            parameters=parameters,
            schedules=schedules,
            profile=_FLAT_PROFILE if profile is None else profile,
            state=np.array(state, float),
            state_rate=np.zeros(len(state) + len(self.rate_limited)),
            previous=np.array(applied, float),
            applied=np.array(applied, float),
            path=scratch.path if scratch else np.zeros(self.path_shape),
            work=work,
            stages=scratch.stages if scratch else np.zeros((3, len(self.states))),
            bounds=new_bounds(len(self.bound_kinds), self.width),
            drive=np.zeros(len(state) * self.is_driven),
            costate=np.zeros(((len(state) + len(self.rate_limited)) * self.is_driven, self.width)),
        )


def needs_multipliers(models: Iterable[CompiledModel]) -> bool:
    return any(model.variant.exact or model.bound_kinds for model in models)


def compile_model(model: Model, steps: int, variant: Variant = PLAIN) -> CompiledModel:
    """The kernels of `model`. The key is its expressions, so no edit can meet a stale cache."""
    from solvers.codegen import formulate

    return compile_formulation(formulate(model, variant), steps)


def compile_formulation(formulation: "Formulation", steps: int) -> CompiledModel:
    return _compile(repr(formulation), lambda: formulation, steps)


def compile_known_model(
    identity: str, build: Callable[[], Model], steps: int, variant: Variant = PLAIN
) -> CompiledModel:
    """As `compile_model`, where `identity` determines the model: a hit never imports sympy."""

    def read() -> "Formulation":
        from solvers.codegen import formulate

        return formulate(build(), variant)

    return _compile(f"{identity} {variant}", read, steps)


def _compile(identity: str, read: Callable[[], "Formulation"], steps: int) -> CompiledModel:
    width = _SHORTEST_ROW
    while width <= steps:
        width *= 2

    def write() -> str:
        from solvers.codegen import module_source

        return module_source(read(), width)

    def describe(module: ModuleType) -> CompiledModel:
        facts = module.FACTS
        pairs = facts["pairs"] and CompiledCoupling(**facts["pairs"], module=module)
        facts |= {"variant": Variant(*facts["variant"]), "pairs": pairs}
        return CompiledModel(**facts, module=module)

    return _generated(f"{identity} {width}", write, describe)


def compile_coupling(
    build: Callable[[], Coupling], variant: Variant = PLAIN, identity: str = ""
) -> CompiledCoupling:
    """As for a model: keyed by its expressions, unless an `identity` determines them."""

    @functools.cache
    def read() -> Any:
        from solvers.codegen import formulate_coupling

        return formulate_coupling(build(), variant)

    def write() -> str:
        from solvers.codegen import coupling_source

        return coupling_source(read())

    key = f"coupling {identity} {variant}" if identity else repr(read())
    return _generated(key, write, lambda module: CompiledCoupling(**module.FACTS, module=module))


def _generated(key: str, write: Callable[[], str], describe: Callable[[ModuleType], Any]) -> Any:
    name = f"dmpc_kernels_{cache.digest(key, _generator())}"
    if name not in sys.modules:
        source = cache.load(f"{name}.source")
        if source is None:
            announce_compile("the derivatives")
            source = write().encode()
            cache.store(f"{name}.source", source)
        module = ModuleType(name)
        exec(compile(source, f"<{name}>", "exec"), vars(module))
        vars(module)["DESCRIPTION"] = describe(module)
        sys.modules[name] = module
    return sys.modules[name].DESCRIPTION


@functools.cache
def _generator() -> str:
    here = Path(__file__).parent
    names = "model", "parameters", "bounds", "rows", "riccati", "runge_kutta"
    sources = [here / f"{name}.py" for name in names]
    sources += sorted((here / "codegen").glob("*.py"))
    return cache.digest([path.read_bytes() for path in sources], metadata.version("sympy"))
