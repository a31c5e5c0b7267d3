"""The mean solve of the bundled problems with exact constraints, against other optimisers."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import sim
from studies.bench.findings import Finding, without_casadi
from studies.bench.timing import Trial, alternate

_AT_LEAST = {"tanks": 25.0, "swap": 12.0, "robot": None}  # times IPOPT's speed
_MOST_COST = 1.15


def exact(rounds: int = 5, duration: float | None = None) -> Iterator[Finding]:
    for name in ("tanks", "robot"):
        yield from _compare(name, rounds, duration)


def swap(rounds: int = 1, duration: float | None = None) -> Iterator[Finding]:
    yield from _compare("swap", rounds, duration)


def _compare(name: str, rounds: int, duration: float | None = None) -> Iterator[Finding]:
    labels = [f"{name}: warm-started {other} / mean solve" for other in ("IPOPT", "fatrop")]
    if missing := without_casadi(labels):
        yield from missing
        return
    from studies.bench.joint import ClosedLoop, Outcome

    settings: dict[str, Any] = {"controller.scheme": "centralized", "record": "states"}
    settings |= {"duration": duration} if duration else {}
    outcomes: dict[str, Outcome] = {}

    def run() -> Outcome:
        with warnings.catch_warnings():  # the robots of `swap` cut corners between the nodes
            warnings.simplefilter("ignore")
            summary = sim.run(name, settings).summary
        return Outcome(summary["mean_solve_time"], summary["cost"], summary["solver_failures"])

    def trial(who: str, loop: Callable[[], Outcome]) -> Trial:
        def solve_all() -> float:
            outcomes[who] = loop()
            return outcomes[who].mean_solve_time

        return solve_all

    run()
    ipopt, ours, fatrop = alternate(
        trial("IPOPT", ClosedLoop("ipopt", name, duration)),
        trial("ours", run),
        trial("fatrop", ClosedLoop("fatrop", name, duration)),
        rounds=rounds,
        warm_up=False,
    )
    failed = [f"{who} {o.unconverged}" for who, o in outcomes.items() if o.unconverged]
    note = f"samples of {name} with no feasible optimum found: {', '.join(failed)}" * bool(failed)
    yield Finding(f"{name}: mean solve", 1e6 * ours, "µs")
    yield Finding(labels[0], ipopt / ours, at_least=_AT_LEAST[name], note=note)
    yield Finding(labels[1], fatrop / ours, at_least=1.0)
    costs = [outcomes["ours"].cost / outcomes["IPOPT"].cost]
    yield Finding(f"{name}: cost / IPOPT's", costs, at_most=_MOST_COST)
