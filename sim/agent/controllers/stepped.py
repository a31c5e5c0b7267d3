"""An own controller whose `control` is the caller of `sim.start`."""

from collections.abc import Sequence
from typing import Any

from network.packets import Inbox
from sim.agent.controllers.own import OwnClass, OwnController
from sim.agent.controllers.view import View
from sim.agent.state import AgentState
from sim.observations import Measurement
from solvers.kernels import CompiledModel


class _Reply:
    answer: Any = None

    def control(self, _view: View) -> Any:
        return self.answer


class SteppedController(OwnController):
    """It is asked for its view ahead of its sample, together with all others that are due.

    Agents share the room for their neighbours' paths, so it keeps a copy until its sample.
    """

    def __init__(
        self,
        state: AgentState,
        models: Sequence[CompiledModel],
        sensor_range: float,
        sends_plan: bool | None,
    ) -> None:
        super().__init__(state, models, OwnClass("step", _Reply, {}), sensor_range, sends_plan)
        self.view: View | None = None

    def look_ahead(self, measurement: Measurement, inbox: Inbox) -> None:
        self.view = super().look(measurement, inbox)
        space, beliefs = self.state.problem.space, self.state.beliefs
        self._counts = space.neighbour_count, beliefs.switch_count
        self._kept = [array.copy() for array in self._shared()]
        beliefs.switch_count = 0

    def look(self, measurement: Measurement, inbox: Inbox) -> View:
        assert self.view
        self.listen(measurement.time, inbox)
        self.state.problem.space.neighbour_count, self.state.beliefs.switch_count = self._counts
        for array, kept in zip(self._shared(), self._kept, strict=True):
            array[:] = kept
        view, self.view = self.view, None
        return view

    def _shared(self) -> list[Any]:
        space, beliefs, (count, switches) = (
            self.state.problem.space,
            self.state.beliefs,
            self._counts,
        )
        by_neighbour = (
            space.neighbour_paths,
            space.neighbour_weights,
            beliefs.others,
            beliefs.stamps,
            beliefs.ages,
            beliefs.sensed,
        )
        advised = self.state.problem.blocks[0].parameters  # which the station reads in again
        return [*(array[:count] for array in by_neighbour), beliefs.switches[:switches], advised]
