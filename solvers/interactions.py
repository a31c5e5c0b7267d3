"""Compiled couplings, and what they become between two particular models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from solvers.blocks import ABSENT, Binding, Block
from solvers.model import ModelError, did_you_mean
from solvers.native import Ints1, Ints2, Pointer, Struct, compiled
from solvers.rows import coupling_rows, in_triangle
from solvers.schedules import Schedules, schedule_table

if TYPE_CHECKING:
    from solvers.kernels import CompiledModel

ME, OTHER, TIME = range(3)
"""The sides of a coupling's variables."""


class Interaction(Struct):
    """A coupling between two models. The tables say where each row that `expand` writes belongs."""

    binding: Binding
    drives: bool
    constraints: int
    bounds: int  # as many, if they are exact
    terms: int  # the rows of `expand`; the first begins with the least C
    cooperative: bool
    is_pair: bool  # a model's `pair_constraints`, see `solvers.exact_pairs`
    read_of_other: Ints1  # the rows of the other's path
    own: Ints2  # (row, side, the row of that block's work to which it is added)
    mixed: Ints2  # (row, side, its `cross` row, the side that varies, the row of that variation)
    forces: Ints2  # (row, me's state, the side that varies, its shared value, as `mixed`)
    # Those of the last two that join the other's shared values to me: (row, me's, the other's).
    cross_hessian: Ints2
    cross_forces: Ints2
    drive: Callable[[Binding, float, Pointer, Pointer, Pointer, int], None]
    assess: Callable[[Binding, float, Pointer, Pointer, Pointer], float]
    expand: Callable[[Binding, Block, Pointer, Pointer, Pointer, Pointer, Pointer], float]
    """(me's path, the other's, me's costate, the bounds, out): the cost along the horizon."""
    slack: Callable[[Binding, Block, Pointer, Pointer, Pointer, float], float]
    """(me's path, another of me's, the other's, share): the least of C less that share of the C on
    the second path. Only pairs in a crowd have it."""


@compiled
def drive(
    interaction: Interaction, seconds: float, mine: Pointer, theirs: Pointer, out: Pointer
) -> None:
    """Add to the derivative of me's states, given the two models' outputs."""
    if interaction.drives:
        interaction.drive(interaction.binding, seconds, mine, theirs, out, 1)


@compiled
def assess(
    interaction: Interaction, seconds: float, mine: Pointer, theirs: Pointer, out: Pointer
) -> float:
    """Write each constraint's value and scale, and return the cost per second."""
    return interaction.assess(interaction.binding, seconds, mine, theirs, out)


@dataclass(frozen=True, eq=False)
class CompiledCoupling:
    """Places count the names in `mine`, then those in `theirs`."""

    parameters: dict[str, float]
    used_parameters: tuple[str, ...]
    mine: tuple[str, ...]
    theirs: tuple[str, ...]
    dynamics: dict[str, tuple[int, ...]]
    """The places that each expression uses, as in the next two."""
    terminal_cost: tuple[int, ...]
    constraints: tuple[tuple[int, ...], ...]
    constraint_texts: tuple[str, ...]
    has_terms: bool
    """Whether it has any cost or constraint."""
    exact: bool
    period: float
    scheduled: tuple[str, ...]
    derivatives: tuple[tuple[str, int, int], ...]
    module: ModuleType = field(repr=False)

    @property
    def driven(self) -> dict[str, set[str]]:
        """Each state that it drives, with those of me's values that it uses there."""
        return {
            state: {self.mine[place] for place in places if place < len(self.mine)}
            for state, places in self.dynamics.items()
        }

    def check(self, me: "CompiledModel", other: "CompiledModel") -> None:
        for who, model, names in (("me", me, self.mine), ("other", other, self.theirs)):
            shared = model.shared + model.traits
            for name in (name for name in names if name not in shared):
                known = (
                    did_you_mean(name, shared) or f"; it shares {', '.join(shared) or 'nothing'}"
                )
                raise ModelError(f"it uses `{who}.{name}`, which that model does not share{known}")
        for state in (state for state in self.dynamics if state not in me.states):
            known = did_you_mean(state, me.states) or f"; its states are {', '.join(me.states)}"
            raise ModelError(f"it drives `{state}`, which is not a state of me's model{known}")
        on_inputs, names = self._on_inputs(me, other), self.mine + self.theirs
        for place in (place for place in self.terminal_cost if on_inputs[place]):
            raise ModelError(f"`terminal_cost` cannot use `{names[place]}`, which needs an input")

    def between(
        self,
        me: "CompiledModel",
        other: "CompiledModel",
        parameters: Mapping[str, float] | None = None,
        schedules: Schedules | None = None,
        cooperative: bool = True,
    ) -> Interaction:
        self.check(me, other)
        rows, on_inputs, generated = self._rows(me, other), self._on_inputs(me, other), self.module
        lasting = [not any(on_inputs[place] for place in places) for places in self.constraints]
        binding = Binding(
            parameters=np.array(list({**self.parameters, **(parameters or {})}.values()), float),
            schedules=schedule_table(self.parameters, schedules or {}),
            rows=np.array(rows, np.int64),
            states=np.array([list(me.states).index(state) for state in self.dynamics], np.int64),
            lasting=np.array(lasting, np.int64),
        )
        own, mixed, forces, across = self._tables((me, other), binding)
        return Interaction(
            binding=binding,
            drives=bool(self.dynamics),
            constraints=len(self.constraints),
            bounds=len(self.constraints) * self.exact,
            terms=1 + len(self.derivatives),
            cooperative=cooperative,
            is_pair=self is me.pairs,
            read_of_other=binding.rows[len(self.mine) :].copy(),
            own=np.array(own, np.int64).reshape(-1, 3),
            mixed=np.array(mixed, np.int64).reshape(-1, 5),
            forces=np.array(forces, np.int64).reshape(-1, 5),
            cross_hessian=np.array(across, np.int64).reshape(-1, 3),
            cross_forces=np.array(
                [(row, state, by) for row, state, side, by, _ in forces if side == OTHER], np.int64
            ).reshape(-1, 3),
            drive=generated.drive if self.dynamics else ABSENT,
            assess=ABSENT if self is me.pairs else generated.assess,
            expand=generated.expand,
            slack=ABSENT,
        )

    def _rows(self, me: "CompiledModel", other: "CompiledModel") -> list[int]:
        sides = (me, self.mine), (other, self.theirs)
        return [(model.shared + model.traits).index(n) for model, names in sides for n in names]

    def _on_inputs(self, me: "CompiledModel", other: "CompiledModel") -> list[bool]:
        models = [me] * len(self.mine) + [other] * len(self.theirs)
        return [m.on_inputs[row] for m, row in zip(models, self._rows(me, other), strict=True)]

    def _tables(
        self, models: tuple["CompiledModel", "CompiledModel"], binding: Binding
    ) -> tuple[list[tuple[int, ...]], ...]:
        sides = [ME] * len(self.mine) + [OTHER] * len(self.theirs) + [TIME]
        values, sizes = [*binding.rows.tolist(), 0], [*(len(model.shared) for model in models), 1]
        first_variation = [*(len(model.shared + model.traits) for model in models), 0]
        work = [coupling_rows(len(model.shared), len(model.states)) for model in models]
        own: list[tuple[int, ...]] = []
        mixed: list[tuple[int, ...]] = []
        forces: list[tuple[int, ...]] = []
        across: list[tuple[int, ...]] = []
        for row, (kind, a, b) in enumerate(self.derivatives, 1):
            if any(values[i] >= sizes[sides[i]] for i in ((b,) if kind == "force" else (a, b))):
                continue  # a trait, which nothing steers
            side, value = sides[b], values[b]
            if kind == "gradient":
                own.append((row, side, work[side]["gradient", value]))
            elif kind == "force" and side == ME:
                own.append((row, ME, work[ME]["sway", binding.states[a] * sizes[ME] + value]))
            elif kind == "force":
                forces.append((row, binding.states[a], side, value, first_variation[side] + value))
            elif sides[a] == side:
                entry = in_triangle(values[a], value, sizes[side])
                own.append((row, side, work[side]["hessian", entry]))
            else:
                across += [(row, values[a], value)] * (side == OTHER)
                for to, by in [(a, b)] if side == TIME else [(a, b), (b, a)]:
                    varied = first_variation[sides[by]] + values[by]
                    cross = work[sides[to]]["cross", values[to]]
                    mixed.append((row, sides[to], cross, sides[by], varied))
        return own, mixed, forces, across
