"""A run that the caller steps, answering for some agents from their own loop."""

import contextlib
import inspect
from collections.abc import Iterable, Mapping
from numbers import Integral
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn, Self

from sim.errors import ResultError, ScenarioError, brief
from sim.inputs.files import AnyPath
from sim.results import Run
from sim.running import RunInProgress
from sim.sources.loading import Source

if TYPE_CHECKING:
    from sim.agent.controllers.view import View


def start(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    controlled: Iterable[int] = (),
    sends_plan: bool | None = None,
    output: AnyPath | None = None,
    overwrite: bool = False,
) -> "LiveRun":
    """Begin a run that goes on only when you call `step`. Use it in a `with` block.

    You are the controller of the agents whose numbers are in `controlled`. They tell their
    plans until you call `view.send`, unless `sends_plan` decides, as for a class. `scenario`,
    `overrides`, `output` and `overwrite` are those of `run`.
    """
    if isinstance(controlled, str) or not isinstance(controlled, Iterable):
        raise ScenarioError(f"controlled takes a list of agents' numbers, not {brief(controlled)}")
    numbers = list(controlled)
    for number in numbers:
        if isinstance(number, bool) or not isinstance(number, Integral):
            raise ScenarioError(f"controlled: {brief(number)} is not the number of an agent")
    stepped = {int(number) - 1 for number in numbers}
    with contextlib.ExitStack() as stack:
        run = RunInProgress(scenario, overrides, output, overwrite, stack, None, stepped)
        for index in stepped if sends_plan is not None else ():
            run.simulation.loop.assembly.own_controllers[index].instance.sends_plan = sends_plan
        return LiveRun(run, stack.pop_all())


class LiveRun:
    """A run that waits for its caller."""

    def __init__(self, run: RunInProgress, stack: contextlib.ExitStack) -> None:
        self._run, self._stack = run, stack
        self._result: Run | None = None
        self.finished = False
        """Whether the run is over, at its end or early."""
        self.views: dict[int, View] = {}
        """What each of your agents that is due now knows, by its number."""
        self.time = 0.0
        """Simulated seconds, by the true clock."""
        self._go_on()

    def step(self, inputs: Mapping[int, Any] | None = None) -> None:
        """Answer for each agent in `views`, and simulate until the next are due.

        `inputs` has, by number, what an own controller's `control` would return. If it is refused,
        nothing has happened. With no agent of yours in the run, a step is one sample.
        """
        if self.finished:
            raise ScenarioError(f"step: the run has ended, at {self.time:g} s; see `result`")
        self._check(inputs := {} if inputs is None else inputs)
        for index, controller in self._asked.items():
            controller.instance.answer = inputs[index + 1]
        self._go_on()

    @property
    def result(self) -> Run:
        """What was simulated. It is marked incomplete if the run was left early."""
        if self._result is None:
            problem = "nothing was simulated" if self.finished else "it goes on; call `close` first"
            raise ResultError(f"this run has no result, as {problem}")
        return self._result

    def close(self) -> None:
        """End the run here, and keep what was simulated."""
        if not self.finished:
            self.finished, self.views = True, {}
            with self._stack:
                self._result = self._run.abandon()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a run that is under way cannot be copied or pickled, unlike its result")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()

    def _go_on(self) -> None:
        loop = self._run.simulation.loop
        try:
            self._result = self._run.play(None)
        except BaseException as error:
            self._result = vars(error).get("run")
            self.finished, self.views = True, {}
            self._stack.close()
            raise
        self._asked = {} if self._result else dict(sorted(loop.caller.asked.items()))
        self.views = {i + 1: asked.view for i, asked in self._asked.items() if asked.view}
        self.time, self.finished = loop.now / 1e9, self._result is not None
        if self.finished:
            self._stack.close()

    def _check(self, inputs: Mapping[int, Any]) -> None:
        due, at = [index + 1 for index in self._asked], f"step at {self.time:g} s"
        if not isinstance(inputs, Mapping):
            raise ScenarioError(f"{at}: expected inputs by agent's number, not {brief(inputs)}")
        for number in (number for number in inputs if number not in due):
            listed = ", ".join(map(str, due)) or "none"
            raise ScenarioError(f"{at}: agent {brief(number)} is not due; `views` has {listed}")
        for index, controller in self._asked.items():
            if index + 1 not in inputs:
                raise ScenarioError(f"{at}: agent {index + 1} is due, and has no inputs")
            try:
                if not inspect.isgenerator(answer := inputs[index + 1]):
                    controller.plan_of(answer)
            except ValueError as error:
                raise ScenarioError(f"{at}: agent {index + 1} was given {error}") from None
