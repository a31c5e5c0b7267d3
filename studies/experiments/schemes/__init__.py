"""The paper's scheme beside its rivals, on the same scenarios and seeds."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

import sim
from sim.progress import Progress
from sim.scenario.bounds import Period
from sim.scenario.fields import Count, Seconds, Share
from studies.experiments.schemes import presenting
from studies.experiments.schemes.critical_path import critical_path
from studies.experiments.schemes.traffic import scenario
from studies.experiments.summaries import pool_seeds

SCHEMES = {
    "centralized": {"controller.scheme": "centralized"},
    "decentralized": {},
    "sequential": {"controller.scheme": "sequential"},
    "grouped": {"controller.scheme": "grouped"},
    "constant-velocity": {"controller.prediction": "constant-velocity"},
    "remote": {"controller.scheme": "remote"},
}
_EVERYONE_HEARS = {"network.range": 1e6}


class Settings(sim.Section):
    agents: tuple[Annotated[Count, Field(ge=2, le=100)], ...] = Field(
        default=(2, 5, 10, 20, 50), min_length=1, description="The sizes of the fleet."
    )
    seeds: Count = Field(default=3, ge=1, le=1000, description="Scenarios of each size.")
    duration: Seconds = Field(default=10.0, ge=0.1, le=60, description="Of each run (s).")
    delay: Seconds = Field(default=0.005, ge=0, le=10, description="Of the imperfect network (s).")
    loss: Share = Field(default=0.05, description="Of the imperfect network.")
    turn_timeout: Period | None = Field(default=None, description="As controller.turn_timeout.")


def run(settings: Settings, folder: Path, progress: Progress) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    runs = measure(settings, progress)
    runs.to_csv(folder / "runs.csv", index=False)
    table = pool(runs)
    table.to_csv(folder / "schemes.csv", index=False)
    titles = {
        "ideal": "The ideal network",
        "imperfect": f"{1e3 * settings.delay:g} ms of delay and {100 * settings.loss:g} % loss",
    }
    return presenting.present(table, titles, settings.seeds, folder)


def measure(settings: Settings, progress: Progress) -> pd.DataFrame:
    """A row for each run. They run one at a time, since their solves are timed."""
    networks = {
        "ideal": {},
        "imperfect": {"network.delay": settings.delay, "network.loss": settings.loss},
    }
    cases = list(itertools.product(sorted(set(settings.agents)), range(settings.seeds)))
    rows, done, work = [], 0, sum(agents for agents, _ in cases)
    for agents, seed in cases:
        road = scenario(agents, seed, settings.duration)
        reference = sim.run(road, SCHEMES["centralized"])
        for network, scheme in itertools.product(networks, SCHEMES):
            if scheme != "centralized":
                result = sim.run(road, networks[network] | _overrides(scheme, settings))
            elif network == "ideal":
                result = reference
            else:
                continue  # it knows no network
            case = {"network": network, "agents": agents, "scheme": scheme, "seed": seed}
            rows.append(case | _figures_of(result, reference, network == "ideal"))
        done += agents
        progress(done / work)
    return pd.DataFrame(rows)


def _overrides(scheme: str, settings: Settings) -> dict[str, Any]:
    overrides: dict[str, Any] = dict(SCHEMES[scheme])
    if overrides.get("controller.scheme") in ("sequential", "grouped"):
        overrides["controller.turn_timeout"] = settings.turn_timeout
    return overrides if scheme == "remote" else overrides | _EVERYONE_HEARS


def pool(runs: pd.DataFrame) -> pd.DataFrame:
    """Over the seeds: the least gap, the sums of the counts, and the means of the rest."""
    keys = ["network", "agents", "scheme"]
    pooled = pool_seeds(runs, keys, min_gap="min", collisions="sum", solver_failures="sum")
    return pooled.sort_values("network", kind="stable", ignore_index=True)


def _figures_of(run: sim.Run, reference: sim.Run, is_ideal: bool) -> dict[str, Any]:
    summary, agents, duration = run.summary, len(run.agents), run.scenario["duration"]
    samples = agents * duration / run.scenario["controller"]["sample_time"]
    served = agents if run.solver.agent.isna().all() else 1
    seconds, solves = critical_path(run) if is_ideal else (math.nan, math.nan)
    return {
        "cost": summary["cost"],
        "excess_cost": summary["cost"] / reference.summary["cost"] - 1,
        "min_gap": summary["min_gap"],
        "collisions": summary["collisions"],
        "time_per_agent": run.solver.solve_time.median() / served,
        "critical_time": seconds,
        "critical_solves": solves,
        "byte_rate": summary["bytes_sent"] / agents / duration,
        "overrun_share": summary["overruns"] / samples,
        "timeout_share": summary["timeouts"] / max(summary["solves"], 1),
        "solver_failures": summary["solver_failures"],
    }
