"""The base of plants that move by their own means, such as another simulator."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from solvers import Model
from solvers.model import Expression, Symbols

SHORTEST_STEP, LONGEST_STEP = 1e-6, 0.02  # seconds; the longest holds unless another is given


class Grid(NamedTuple):
    """A plant's steps end at multiples of one step after its start."""

    nanoseconds: Fraction  # exact, so that a long run does not drift off its samples
    can_stop_between: bool

    @property
    def step(self) -> float:
        """In seconds."""
        return self.nanoseconds.numerator / (self.nanoseconds.denominator * 10**9)


class OutsidePlant(Model):
    """Declare `states`, `inputs` and `parameters` as for a model. Each agent gets an instance."""

    def start(
        self, time: float, state: Mapping[str, float], parameters: Mapping[str, float]
    ) -> None:
        """Begin at this time of the run, in seconds. `parameters` is kept up to date."""
        raise NotImplementedError("it has no method `start`")

    def set_input(self, inputs: Sequence[float]) -> None:
        """Hold these inputs from now on."""
        raise NotImplementedError("it has no method `set_input`")

    def advance(self, time: float) -> None:
        """Move on to this time of the run."""
        raise NotImplementedError("it has no method `advance`")

    def read_state(self) -> Sequence[float]:
        """The state now."""
        raise NotImplementedError("it has no method `read_state`")

    def stop(self) -> None:
        """The agent has left or the run has ended, perhaps by an error: release what it holds."""

    @classmethod
    def _grid_for(
        cls, parameters: Mapping[str, float], sample_time: float, is_car: bool
    ) -> Grid | None:
        """Where its steps must end, or None if any step will do."""
        return None

    def _prepare(self, grid: Grid | None, end: float) -> None:
        """Before `start`: it will be advanced along this grid, in a run that lasts until `end`."""

    def _note_late_input(self) -> None:
        """An input came within a step that had been taken, so it acts from that step's end."""

    def dynamics(self, v: Symbols) -> Sequence[Expression]:
        """Nothing integrates these."""
        return [0] * len(self.states)
