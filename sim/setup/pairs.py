"""From `[[couplings]]` to classes, checked pairs and parameters."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sim.errors import ScenarioError, suggestion, warn
from sim.inputs.plugins import load_class, place_of, user_error
from sim.scenario.couplings import CouplingSettings
from sim.scenario.parameters import OverTime
from sim.scenario.reads import entries
from sim.setup.models import warn_of_uncalled_methods
from sim.setup.parameters import Given, Parameters, schedules_of, values_of
from sim.setup.schedules import Schedule
from solvers import Coupling, ModelError
from solvers.interactions import CompiledCoupling
from solvers.kernels import compile_coupling
from solvers.model import defines
from solvers.native import Ints2
from solvers.variant import Variant
from vehicles.catalogue import COUPLINGS, bundled_coupling

MAX_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class CoupledPairs:
    """One entry of `[[couplings]]`."""

    key: str
    """What an error calls it."""
    name: str
    compiled: CompiledCoupling
    pairs: Ints2
    """Rows of (me, other), counted from 0."""
    settings: CouplingSettings
    given: dict[str, Given]

    @property
    def cooperative(self) -> bool:
        return self.settings.cooperative

    @property
    def parameters(self) -> dict[str, float]:
        """Those that the scenario gives, by element."""
        return values_of(self.given)

    @property
    def schedules(self) -> dict[str, Schedule]:
        return schedules_of(self.given)

    def with_period(self, period: float) -> CompiledCoupling:
        """For plants in discrete time with this step, or at 0 in continuous time."""
        if period == self.compiled.period:
            return self.compiled
        return _compile(
            self.name, self.key, Variant(scheduled=self.compiled.scheduled, period=period)
        )

    def blamed(self, me: int, other: int) -> contextlib.AbstractContextManager[None]:
        """Turn a `ModelError` into one line that names this coupling and the two agents."""
        return _blamed(self.name, f"{self.key}, agents {me + 1} and {other + 1}")


@contextlib.contextmanager
def _blamed(name: str, subject: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        path, problem = name.rpartition(":")[0], " ".join(str(error).split())
        place = f" ({place_of(error.__cause__ or error, path)})" if path else ""
        raise ScenarioError(f"{subject}: {problem}{place}") from error


def resolve_coupling(
    number: int,
    settings: CouplingSettings,
    agents: int,
    parameters: Parameters,
    exact: bool,
    period: float,
) -> CoupledPairs:
    name = settings.kind
    key = f"couplings.{number} ({name.rpartition(':')[2]})"
    pairs = _pairs(settings, agents, key)
    if not len(pairs):
        warn(f"{key}: has no pairs, so it has no effect")
    keys = entries(settings, "parameters")
    over_time = sorted(n for n, given in keys.items() if isinstance(given.peek(), OverTime))
    compiled = _compile(name, key, Variant(exact=exact, scheduled=tuple(over_time), period=period))
    if name not in COUPLINGS:
        warn_of_uncalled_methods(load_class(name), key)
    if not (compiled.has_terms or compiled.dynamics):
        warn(f"{key}: states no dynamics, cost or constraint, so it has no effect")
    given = parameters.checked(keys, compiled.parameters, f"{key}: parameters", "coupling")
    return CoupledPairs(key, name, compiled, pairs, settings, given)


def _compile(name: str, key: str, variant: Variant) -> CompiledCoupling:
    with _blamed(name, key):
        if name in COUPLINGS:
            return bundled_coupling(name, variant)
        return compile_coupling(lambda: _users_coupling(name, key), variant)


def equations_of(name: str, key: str) -> str:
    """Those of a user's coupling, as text. Nothing is compiled."""
    from solvers.codegen import formulate_coupling

    coupling = _users_coupling(name, key)
    with _blamed(name, key):
        periods = [0.0] * (defines(coupling, "dynamics") or not defines(coupling, "next_state"))
        periods += [1.0] * defines(coupling, "next_state")
        return "".join(repr(formulate_coupling(coupling, Variant(period=p))) for p in periods)


def _users_coupling(name: str, key: str) -> Coupling:
    if ":" not in name:
        advice = suggestion(name, COUPLINGS)
        raise ScenarioError(f"{key}: no bundled coupling has this name; {advice}")
    kind = load_class(name)
    if not issubclass(kind, Coupling):
        raise ScenarioError(f"{key}: must be a subclass of solvers.Coupling")
    try:
        return kind()
    except Exception as error:
        raise user_error(error, name.rpartition(":")[0]) from error


def _pairs(settings: CouplingSettings, agents: int, key: str) -> Ints2:
    if isinstance(settings.pairs, str):
        pairs = _graph(settings.pairs, agents, key)
    else:
        _check_listed(settings.pairs, agents, key)
        pairs = np.array(settings.pairs, np.int64).reshape(-1, 2) - 1
    if settings.both_ways:
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        pairs = pairs[np.sort(np.unique(pairs[:, 0] * agents + pairs[:, 1], return_index=True)[1])]
    return np.ascontiguousarray(pairs, np.int64)


def _graph(name: str, agents: int, key: str) -> Ints2:
    if name == "all":
        if (count := agents * (agents - 1) // 2) > MAX_PAIRS:
            raise ScenarioError(f'{key}: "all" is {count:,} pairs, and the limit is {MAX_PAIRS:,}')
        return np.column_stack(np.tril_indices(agents, -1))
    me = np.arange(1, agents)
    if name == "ring" and agents > 1:
        me = np.append(me, 0)
    return np.column_stack([me, np.zeros_like(me) if name == "leader" else (me - 1) % agents])


def _check_listed(pairs: tuple[tuple[int, int], ...], agents: int, key: str) -> None:
    seen = set()
    for pair in pairs:
        subject = f"{key}: the pair {list(pair)}"
        for agent in pair:
            if not 1 <= agent <= agents:
                raise ScenarioError(f"{subject} names agent {agent}; the agents are 1 to {agents}")
        if pair[0] == pair[1]:
            raise ScenarioError(f"{subject} names agent {pair[0]} twice")
        if pair in seen:
            raise ScenarioError(f"{subject} is listed twice")
        seen.add(pair)
