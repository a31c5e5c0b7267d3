"""A user's own controller, as a plain Python class, in the place of the paper's solver."""

import copy as copying
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from numbers import Integral, Real
from time import perf_counter
from types import GeneratorType
from typing import Any, NamedTuple

import numpy as np

from network.packets import EVERYONE, Inbox, put, reserve
from sim.agent import neighbours
from sim.agent.controllers.base import DONE, UnusableAnswer
from sim.agent.controllers.mpc import Planner, tell_plan
from sim.agent.controllers.view import Message, View, Viewer
from sim.agent.neighbours import gather
from sim.agent.plans import apply_after
from sim.agent.state import AgentState, take
from sim.agent.wire import payloads
from sim.agent.wire.layout import DATA, PATH, WORD
from sim.agent.wire.writing import broadcast_plan, extend_path
from sim.clock import NEVER, SECOND, nanoseconds
from sim.errors import brief, suggestion
from sim.inputs.plugins import user_error
from sim.observations import Measurement
from solvers.kernels import CompiledModel
from solvers.native import Compiled, Floats1, Struct, compiled, pointer
from solvers.optimality import evaluate, linearise
from solvers.variant import PLAIN
from solvers.vectors import copy, dot

_MOST_SENT, _MOST_BYTES = 100_000, 16 * payloads.LARGEST  # without a wait in between


class OwnClass(NamedTuple):
    reference: str
    """As the scenario names it."""
    kind: type
    options: Mapping[str, Any]


class _Answer(Struct):
    plan: Floats1


class OwnController(Planner):
    """Holds one instance of the user's class, whose faults become one line each.

    `sends_plan` overrules the class, where a scheme needs the plan or has other ways to show it.
    """

    may_wait = may_be_late = True
    seconds: float  # that the user's code took

    def __init__(
        self,
        state: AgentState,
        models: Sequence[CompiledModel],
        own: OwnClass,
        sensor_range: float,
        sends_plan: bool | None = None,
    ) -> None:
        super().__init__(state)
        self._path, _, self._name = own.reference.rpartition(":")
        self._path, self._viewer = self._path or own.reference, Viewer(state, models, sensor_range)
        self._inputs = tuple(models[state.index].inputs)
        self._models, self._sends_plan, self.seconds = models, sends_plan, 0.0
        self._room_for_plan, self._now, self._sent = 8 * state.outbox.words.size, 0, 0
        self._has_sent = self.has_told_plan = False
        self.answer = state.problem.plan.copy()
        """The last plan, before the limits clipped it."""
        self._given = _Answer(plan=self.answer)
        state.mail_kinds |= 1 << DATA
        try:
            self.instance = own.kind(**copying.deepcopy(own.options))
        except (Exception, SystemExit) as error:
            raise user_error(error, self._path) from error

    def timed(self) -> Sequence[Compiled]:
        return ()

    def look(self, measurement: Measurement, inbox: Inbox) -> View:
        self.perceive(measurement, inbox)
        return self._viewer.view(measurement, self._arrived(), self._send)

    def sample(self, measurement: Measurement, inbox: Inbox) -> int:
        view, self.seconds = self.look(measurement, inbox), 0.0
        answer = self._call(self.instance.control, view)
        if type(answer) is not GeneratorType:
            return self._finish(answer)
        self._waiting: Generator[Any, Any, Any] = answer
        return self._go_on(None)

    def kept(self) -> dict[str, Any]:
        """Its attributes that last from one sample to the next."""
        return {name: vars(self)[name] for name in ("instance", "_has_sent", "has_told_plan")}

    def tell_path(self, measurement: Measurement) -> None:
        """Put in the outbox where its last plan leads from the present state."""
        reserve(self.state.outbox, 2 * WORD + self.state.config.spare_path.nbytes)
        _tell_path.unchecked(
            self.state, measurement, self._models[self.state.index].variant == PLAIN
        )

    def resume(self, measurement: Measurement, inbox: Inbox) -> int:
        self.perceive(measurement, inbox)
        return self._go_on(self._arrived())

    def perceive(self, measurement: Measurement, inbox: Inbox) -> None:
        Planner.perceive(self, measurement, inbox)
        self._now, self._sent = measurement.time, 0

    def _arrived(self) -> list[Message]:
        if not self.state.mail.count:
            return []
        return [
            Message(sender + 1, stamp / SECOND, payloads.decode(body))
            for sender, stamp, body in neighbours.take_mail(self.state, DATA)
        ]

    def _call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        began = perf_counter()
        try:
            return function(argument)
        except (Exception, SystemExit) as error:
            raise UnusableAnswer(str(user_error(error, self._path))) from error
        finally:
            self.seconds += perf_counter() - began

    def _go_on(self, arrived: list[Message] | None) -> int:
        def step(arrived: list[Message] | None) -> tuple[bool, Any]:
            try:
                return False, self._waiting.send(arrived)
            except StopIteration as end:
                return True, end.value

        is_done, value = self._call(step, arrived)
        if is_done:
            return self._finish(value)
        if isinstance(value, bool) or not (
            isinstance(value, Real) and 0 <= float(value) < math.inf
        ):
            raise self._fault(f"yielded {brief(value)}, and a wait is seconds, 0 or more")
        return min(nanoseconds(float(value)), NEVER // 2)

    def _send(self, content: Any, to: Any) -> None:
        state, count = self.state, len(self.state.config.models)
        if to is not None and (isinstance(to, bool) or not isinstance(to, Integral)):
            raise TypeError(f"view.send: to= takes the number of one agent, not {brief(to)}")
        if to is not None and not 1 <= int(to) <= count:
            raise ValueError(f"view.send: there is no agent {to}; the agents are 1 to {count}")
        if to == state.index + 1:
            raise ValueError(f"view.send: agent {to} cannot send to itself")
        self._has_sent, self._sent = True, self._sent + 1
        if self._sent > _MOST_SENT or 8 * state.outbox.used > _MOST_BYTES:
            raise ValueError(f"view.send: {self._sent:,} messages at one instant are too much")
        header = (self._now << 8 | DATA).to_bytes(WORD, "little", signed=True)
        message = header + payloads.encode(content)
        if state.label:
            put(state.outbox, message, EVERYONE if to is None else int(to) - 1)

    def _finish(self, answer: Any) -> int:
        state, is_held = self.state, self._take_input(answer)
        if not is_held:
            try:
                self.answer[:] = self.plan_of(answer).ravel()
            except ValueError as error:
                raise self._fault(f"returned {error}") from None
        if (sends_plan := self._sends_plan) is None:
            sends_plan = bool(getattr(self.instance, "sends_plan", not self._has_sent))
        if sends_plan:
            reserve(state.outbox, self._room_for_plan)
            self.has_told_plan = True
        _commit.unchecked(state, self._given, is_held, sends_plan)
        return DONE

    def _take_input(self, answer: Any) -> bool:
        """The usual answer is a number for each input's name, and goes to the first node."""
        if type(answer) is not dict or len(answer) != len(self._inputs):
            return False
        for column, name in enumerate(self._inputs):
            if not (isinstance(value := answer.get(name), float) and math.isfinite(value)):
                return False
            self.answer[column] = value
        return True

    def _fault(self, problem: str) -> UnusableAnswer:
        return UnusableAnswer(f"{self._path}: {self._name}.control {problem}")

    def plan_of(self, answer: Any) -> np.ndarray:
        """A row of inputs for each node. A `ValueError` continues the words "it returned"."""
        names = list(self._inputs)
        steps = self.state.problem.blocks[0].steps
        plan = np.empty((steps, len(names)))
        if isinstance(answer, Mapping):
            for name in (name for name in answer if name not in names):
                raise ValueError(f"the unknown input {name!r}; {suggestion(str(name), names)}")
            for column, name in enumerate(names):
                if name not in answer:
                    raise ValueError(f"no value for the input {name!r}")
                plan[:, column] = _numbers(answer[name], (), steps, name)
        else:
            plan[:] = _numbers(answer, (len(names),), steps, ", ".join(names))
        if not np.isfinite(plan).all():
            node, column = np.argwhere(~np.isfinite(plan))[0]
            raise ValueError(f"{plan[node, column]} for {names[column]}")
        return plan


def _numbers(given: Any, shape: tuple[int, ...], steps: int, names: str) -> np.ndarray:
    """An array of `shape`, or one such for each node."""
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"{brief(given)} where numbers for {names} were expected")
    if values.shape not in (shape, (steps, *shape)) and not (shape == (1,) and not values.shape):
        raise ValueError(
            f"the shape {values.shape} for {names}; an input has the shape {shape}, "
            f"and a plan {(steps, *shape)}"
        )
    return values


@compiled
def _limit_plan(agent: AgentState) -> None:
    """Clip every node as the first is clipped, so that no neighbour is told of the impossible."""
    plan, kernels, block = agent.problem.plan, agent.problem.kernels[0], agent.problem.blocks[0]
    in_force = agent.problem.space.trial
    copy(in_force, block.applied, kernels.inputs)
    for node in range(block.steps):
        copy(block.previous, block.applied, kernels.inputs)
        seconds = block.step if node else block.sample_time
        apply_after(kernels, block, pointer(plan, node * kernels.inputs), seconds)
        copy(plan[node * kernels.inputs :], block.applied, kernels.inputs)
    copy(block.previous, in_force, kernels.inputs)
    kernels.apply(block, pointer(plan, 0))


@compiled
def _commit(agent: AgentState, answer: _Answer, is_held: bool, sends_plan: bool) -> None:
    """What a planner does after its solve, for a plan that came from elsewhere."""
    problem, inputs = agent.problem, agent.inputs.size
    for place in range(inputs, answer.plan.size if is_held else 0):
        answer.plan[place] = answer.plan[place - inputs]
    copy(problem.plan, answer.plan, answer.plan.size)
    _limit_plan(agent)
    evaluate(problem, problem.plan, True)
    linearise(problem)
    problem.residual_norm = dot(problem.space.residual, problem.space.residual) ** 0.5
    if sends_plan:
        tell_plan(agent)
    agent.last_solve = agent.time


@compiled
def _tell_path(agent: AgentState, measurement: Measurement, is_plain: bool) -> None:
    take(agent, measurement)
    gather(agent, agent.problem, agent.time, agent.reach)
    evaluate(agent.problem, agent.problem.plan, True)
    if is_plain:
        extend_path(agent, 0)
    broadcast_plan(agent, PATH)
