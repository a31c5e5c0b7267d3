"""One agent's compiled step, against other solvers and against itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from studies.bench.cases import GUARDED, LONE_CAR, PACK
from studies.bench.findings import Finding, without_casadi
from studies.bench.replay import Replay
from studies.bench.textbook import Textbook
from studies.bench.timing import Trial, alternate, timed

_REPEATS = 20  # of a replay, so that a trial outlasts the cache misses at its start
_NO_CORRECTORS = {"controller.correctors": 0}


def textbook(rounds: int = 15) -> Iterator[Finding]:
    replay = Replay("overtake")
    ours, theirs = alternate(
        whole_step(replay),
        timed(Textbook(replay), replay.samples, _REPEATS),
        rounds=rounds,
    )
    yield Finding("whole step, 1 neighbour", 1e6 * ours, "µs")
    yield Finding("finite-difference C/GMRES / whole step", theirs / ours)


def optimisers(rounds: int = 7) -> Iterator[Finding]:
    labels = "warm-started IPOPT / whole step", "warm-started fatrop / whole step"
    if missing := without_casadi(labels):
        yield from missing
        return
    from studies.bench.optimisers import Optimiser

    replay = Replay("overtake")
    ipopt, ours, fatrop = alternate(
        timed(Optimiser("ipopt", replay), replay.samples),
        whole_step(replay, 5 * _REPEATS),
        timed(Optimiser("fatrop", replay), replay.samples),
        rounds=rounds,
    )
    yield Finding(labels[0], ipopt / ours)
    yield Finding(labels[1], fatrop / ours)


def constraints(rounds: int = 15) -> Iterator[Finding]:
    four, none = alternate(
        _every_car(PACK, _NO_CORRECTORS), _every_car(LONE_CAR, _NO_CORRECTORS), rounds=rounds
    )
    yield Finding("step with 4 constraints / with none", four / none)


def guard(rounds: int = 15) -> Iterator[Finding]:
    guarded, plain = alternate(_every_car(PACK, GUARDED), _every_car(PACK, {}), rounds=rounds)
    yield Finding("guarded step / plain step, 4 neighbours", guarded / plain, at_most=1.5)


def whole_step(replay: Replay, repeats: int = _REPEATS) -> Trial:
    return timed(lambda: replay(repeats), replay.samples * repeats)


def _every_car(scenario: Mapping[str, Any], overrides: Mapping[str, Any]) -> Trial:
    """The mean step of a scenario's cars."""
    replays = [Replay(scenario, overrides, index) for index in range(len(scenario["agents"]))]
    trials = [whole_step(replay) for replay in replays]
    return lambda: sum(trial() for trial in trials) / len(trials)
