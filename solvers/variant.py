"""What a run asks of a model beyond its own equations. Each variant is compiled apart."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Variant:
    exact: bool = False
    """Constraints and limits have multipliers, in place of barriers and penalties."""
    coupled: bool = False
    """Couplings read its shared values, also at the end of the horizon."""
    driven: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Each state that couplings drive, with those of its own shared values that they use there."""
    scheduled: tuple[str, ...] = ()
    """The parameters that may be given over time."""
    rests: bool = False
    """Each plan ends where no state moves, of those that no input or coupling acts on directly."""
    tightened: bool = False
    """Its constraints get margins, which need steps closer to the true motion than Euler's."""
    integrator: str = "euler"
    """The method of its prediction, of `runge_kutta.TABLEAUS`."""
    period: float = 0.0
    """Of a coupling between models in discrete time: their sample time."""

    def schedules(self, element: str) -> bool:
        return element.partition("[")[0] in self.scheduled

    @property
    def is_plain(self) -> bool:
        """Whether it states the paper's problem, with whichever integrator."""
        return replace(self, integrator=PLAIN.integrator) == PLAIN


PLAIN = Variant()
