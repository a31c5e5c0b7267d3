"""Whole runs in this process: the cost of an agent-step, and how it grows with the fleet."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import simpy

import sim
from sim.clock import Process
from sim.sources.loading import Source
from studies.bench.cases import LOSSY, chain, column
from studies.bench.findings import Finding
from studies.bench.timing import Trial, alternate, timed

_EVENTS = 200_000
_SCHEMES = ("decentralized", "centralized", "remote", "sequential", "grouped", "admm")


def overhead(rounds: int = 9) -> Iterator[Finding]:
    ideal, event, lossy = alternate(
        _agent_step("five-cars", {}),
        timed(_bare_events, _EVENTS),
        _agent_step("five-cars", LOSSY),
        rounds=rounds,
    )
    yield Finding("agent-step of five-cars", 1e6 * ideal, "µs")
    yield Finding("agent-step / bare simpy event", ideal / event, at_most=12)
    yield Finding("the same, 30 % loss and 100 ms delay", lossy / event, at_most=20)
    tails = [sim.run("five-cars").solver.solve_time.quantile(0.999) for _ in range(rounds)]
    yield Finding("99.9th percentile of solve_time", [1e6 * tail for tail in tails], "µs")


def short(rounds: int = 9) -> Iterator[Finding]:
    """In memory, as a sweep runs."""
    one, whole = alternate(
        timed(lambda: sim.run("overtake", {"duration": 0.02}), repeats=20),
        timed(lambda: sim.run("overtake"), repeats=20),
        rounds=rounds,
    )
    yield Finding("a run of one sample", 1e3 * one, "ms")
    yield Finding("that / the 500 samples of overtake", one / whole)


def scaling(rounds: int = 7, duration: float = 5.0) -> Iterator[Finding]:
    """So short that the default `record` is "full" for both sizes."""
    for level in ("states", "auto"):
        many, few = alternate(
            *(_on_threads("1", column(cars, duration), level) for cars in (1000, 100)),
            rounds=rounds,
        )
        yield Finding(f'agent-step among 1,000 cars, record = "{level}"', 1e6 * many, "µs")
        yield Finding("among 1,000 cars / among 100", many / few, at_most=1.3)


def threads(rounds: int = 5, cars: int = 1000, duration: float = 10.0) -> Iterator[Finding]:
    trials = (_on_threads(count, column(cars, duration), "states") for count in ("1", ""))
    one, every = alternate(*trials, rounds=rounds)
    yield Finding(f"agent-step among {cars:,} cars, on one thread", 1e6 * one, "µs")
    yield Finding("on one thread / on all", one / every)


def own(rounds: int = 5, duration: float = 20.0) -> Iterator[Finding]:
    step, event = alternate(
        _agent_step("platoon", {"duration": duration}), timed(_bare_events, _EVENTS), rounds=rounds
    )
    yield Finding("agent-step of platoon, whose laws are own controllers", 1e6 * step, "µs")
    yield Finding("that / bare simpy event", step / event)


def growth(rounds: int = 3, cars: int = 100, duration: float = 0.5) -> Iterator[Finding]:
    """Time, as one size grows tenfold."""

    def run(scheme: str, agents: int = 1, length: int = 1, steps: int = 1) -> Trial:
        settings = {"controller.scheme": scheme, "controller.steps": 20 * steps}
        settings |= {"controller.rounds": 1} if scheme == "admm" else {}
        scenario = column(cars * agents, duration * length) | {"record": "summary"}
        return timed(lambda: sim.run(scenario, settings))

    for scheme in _SCHEMES:
        sizes = {"agents": "cars", "length": "duration", "steps": "nodes"}
        usual, *larger = alternate(
            run(scheme), *(run(scheme, **{size: 10}) for size in sizes), rounds=rounds
        )
        for name, times in zip(sizes.values(), larger, strict=True):
            yield Finding(f"{scheme}, ten times the {name}", times / usual, at_most=15)


def centralized(rounds: int = 7, duration: float = 5.0) -> Iterator[Finding]:
    def joint_step(cars: int) -> Trial:
        overrides = {"controller.scheme": "centralized", "record": "summary"}
        return lambda: sim.run(column(cars, duration), overrides).summary["mean_solve_time"]

    many, few = alternate(joint_step(100), joint_step(10), rounds=rounds)
    yield Finding("centralized step, 100 cars / 10 cars", many / few, at_most=15)


def chains(rounds: int = 5, duration: float = 5.0) -> Iterator[Finding]:
    for scheme in ("decentralized", "centralized"):
        many, few = alternate(
            *(_per_agent(chain(count, duration, scheme)) for count in (1000, 100)),
            rounds=rounds,
        )
        yield Finding(f"agent-step among 1,000 oscillators, {scheme}", 1e6 * many, "µs")
        yield Finding("among 1,000 oscillators / among 100", many / few, at_most=1.5)


def radios(rounds: int = 5, duration: float = 5.0) -> Iterator[Finding]:
    for what, scenario, background in (
        ("five-cars", "five-cars", None),
        ("five-cars in traffic", "five-cars", {"density": 0.06}),
        ("100 cars", column(100, duration), None),
    ):
        tables = ({"standard": name, "background": background} for name in ("lte-v2x", "802.11p"))
        lte, wifi = alternate(
            *(_agent_step(scenario, {"network.radio": t, "record": "states"}) for t in tables),
            rounds=rounds,
        )
        yield Finding(f"agent-step of {what} on 802.11p", 1e6 * wifi, "µs")
        yield Finding("the same on LTE-V2X / on 802.11p", lte / wifi, at_most=2)


def _agent_step(scenario: Source, overrides: Mapping[str, Any]) -> Trial:
    """A run from reading its scenario to closing its file, divided by its solves."""

    def trial() -> float:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            began = perf_counter()
            solves = sim.run(scenario, overrides, output=Path(folder, "run.h5")).summary["solves"]
            return (perf_counter() - began) / solves

    return trial


def _on_threads(count: str, scenario: Source, record: str) -> Trial:
    """As `_agent_step`. With no `count`, on all cores."""
    trial: Trial = mock.patch.dict(os.environ, DMPC_THREADS=count)(
        _agent_step(scenario, {"record": record})
    )
    return trial


def _per_agent(scenario: dict[str, Any]) -> Trial:
    """As `_agent_step`, where one solve may serve all agents."""
    trial = _on_threads("1", scenario, "states")
    is_joint = scenario["controller"]["scheme"] == "centralized"
    return lambda: trial() / (len(scenario["agents"]) if is_joint else 1)


def _bare_events() -> None:
    def wait(env: simpy.Environment) -> Process:
        for _ in range(_EVENTS):
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(wait(env))
    env.run()
