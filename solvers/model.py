"""How a model is stated: named variables, and methods that return sympy expressions."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

Expression = Any
"""A sympy expression or a plain number. (sympy is slow to import, so it is not named here.)"""

Symbols = Any
"""The argument `v` of a model's methods: `v.NAME` is a state, an input or a parameter.

`v.time` is the time in seconds, at the node of the horizon for which an expression is evaluated.
"""


class ModelError(ValueError):
    """A model that cannot be turned into a controller."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a `ModelError`'s message, or nothing if no name is near."""
    near = difflib.get_close_matches(name, known, n=1)
    return f"; did you mean `{near[0]}`?" if near else ""


@dataclass(frozen=True)
class Limit:
    """`low <= expression <= high`, where either bound may be absent.

    The plan pays `slack_weight * (excess / softness)**3` from `inset` inside each bound, so
    a limit that is not reached changes nothing. If `expression` is an input or
    `v.change(input)`, the input that is applied is also clipped, and off the road the plan
    keeps to the bounds themselves unless `softness` or `inset` is given. So it does for every
    limit with exact constraints. `softness` defaults to 1 % of the range.
    """

    expression: Expression
    low: Expression = None
    high: Expression = None
    softness: Expression = None
    inset: Expression = 0


class Model:
    """One agent's optimal control problem. It needs `running_cost`, and `dynamics` or `next_state`.

    `states` and `inputs` list names, or map names to units. `parameters` maps names to
    default values, which a scenario can change for each agent without compiling again.
    """

    states: ClassVar[Sequence[str] | Mapping[str, str]] = ()
    inputs: ClassVar[Sequence[str] | Mapping[str, str]] = ()
    parameters: ClassVar[Mapping[str, float]] = {}

    past_the_plan: ClassVar[Mapping[str, str]] = {}
    """For a shared value, whether others take it as "continued" at its last rate, or "held".

    A value that is not named here is continued for one horizon and then held, or held at once if
    a sum constraint uses it. None is continued beyond a `Limit` on it.
    """

    sample_time: ClassVar[float | None] = None
    """The seconds for which `next_state` was made, if it holds for no other sample time."""

    along_road: ClassVar[bool] = False
    """For the simulation: the first two shared values are the distance along a road and across."""

    def dynamics(self, v: Symbols) -> Sequence[Expression] | Mapping[str, Expression]:
        """The time derivative of each state."""
        raise ModelError("it has no method `dynamics`, nor `next_state`")

    def next_state(self, v: Symbols) -> Sequence[Expression] | Mapping[str, Expression]:
        """Each state one sample later, in the place of `dynamics`. Costs are then per step."""
        raise ModelError("it has no method `next_state`")

    def running_cost(self, v: Symbols) -> Expression:
        """The cost per second."""
        if self.inputs:
            raise ModelError("it has no method `running_cost`")
        return 0

    def terminal_cost(self, v: Symbols) -> Expression:
        """The cost of the state at the end of the horizon."""
        return 0

    def limits(self, v: Symbols) -> Sequence[Limit]:
        """Bounds on inputs, on their rate of change, or on any other expression."""
        return ()

    def constraints(self, v: Symbols) -> Sequence[Expression]:
        """Expressions C that must stay positive: exactly, or by the barrier `slack_weight / C`."""
        return ()

    def terminal_constraints(self, v: Symbols) -> Sequence[Expression]:
        """Expressions of the state at the end of the horizon that must be positive."""
        return ()

    def terminal_equalities(self, v: Symbols) -> Sequence[Expression]:
        """Expressions of the state at the end of the horizon that must be zero, always exactly."""
        return ()

    def shared(self, v: Symbols) -> Mapping[str, Expression]:
        """What other agents see of this one's plan, by name. Positions come first."""
        return {}

    def clipped_input(self, v: Symbols) -> Mapping[str, Expression]:
        """What is applied in the place of an input, for bounds on it that depend on the state.

        It may use the states, and the inputs as their `limits` have clipped them.
        """
        return {}

    def shared_traits(self, v: Symbols) -> Mapping[str, Expression]:
        """Further shared values, such as a size, that the solver reads but does not steer."""
        return {}

    def pair_constraints(self, v: Symbols, me: Symbols, other: Symbols) -> Sequence[Expression]:
        """Expressions of two agents' shared values that must stay positive."""
        return ()

    def sum_constraints(self, v: Symbols, total: Symbols) -> Sequence[Expression]:
        """Expressions of the shared values, summed over all agents, that must stay positive."""
        return ()

    def resting_input(self, v: Symbols) -> Mapping[str, Expression]:
        """A harmless input: the solver's first guess, and what is held when it fails.

        It may use the states, `v.previous(input)` and `v.sample_time`. Inputs that are left
        out are zero.
        """
        return {}


def defines(owner: Any, method: str) -> bool:
    """Whether a model or a coupling, or its class, has its own version of this method."""
    found = getattr(owner, method)
    usual = getattr(Model, method, None), getattr(Coupling, method, None)
    return getattr(found, "__func__", found) not in usual


HELD, CONTINUED, CONTINUED_A_WHILE = range(3)
"""What others assume of a shared value past a plan's end."""


class Coupling:
    """What one agent, `me`, has to do with an `other`. Every method is optional.

    `me.NAME` and `other.NAME` are the shared values of their models, which may differ.
    `v.NAME` is a parameter of the coupling, and `v.time` the time.
    """

    parameters: ClassVar[Mapping[str, float]] = {}

    def dynamics(self, v: Symbols, me: Symbols, other: Symbols) -> Mapping[str, Expression]:
        """What is added to the time derivatives of me's states, by their names."""
        return {}

    def next_state(self, v: Symbols, me: Symbols, other: Symbols) -> Mapping[str, Expression]:
        """What is added to me's next states, where its model or its plant is in discrete time."""
        return {}

    def cost(self, v: Symbols, me: Symbols, other: Symbols) -> Expression:
        """The cost per second."""
        return 0

    def terminal_cost(self, v: Symbols, me: Symbols, other: Symbols) -> Expression:
        """The cost at the end of the horizon."""
        return 0

    def constraints(self, v: Symbols, me: Symbols, other: Symbols) -> Sequence[Expression]:
        """Expressions that must stay positive."""
        return ()
