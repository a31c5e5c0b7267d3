"""The field's benchmark problems under each scheme, on an ideal and an imperfect network."""

import itertools
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import pandas as pd
from pydantic import Field

import sim
from sim.errors import collected
from sim.progress import Progress
from sim.scenario.fields import Count, Seconds, Share
from studies.experiments.benchmarks import presenting
from studies.experiments.summaries import pool_seeds

Problem = Literal["oscillators", "tanks", "robot", "swap", "formation", "intersection"]
SCHEMES = ("centralized", "remote", "decentralized", "sequential", "grouped", "admm")
USUAL_ROUNDS = sim.Scenario.model_fields["controller"].get_default(call_default_factory=True).rounds


class Settings(sim.Section):
    problems: tuple[Problem, ...] = Field(
        default=get_args(Problem), min_length=1, description="Bundled scenarios."
    )
    rounds: tuple[Annotated[Count, Field(ge=1, le=1000)], ...] = Field(
        default=(1, 2, 5, 10, 20), description="Of ADMM in each sample, beside its default."
    )
    seeds: Count = Field(default=3, ge=1, le=1000, description="Of the imperfect network.")
    delay: Seconds = Field(default=0.02, ge=0, le=10, description="Of that network (s).")
    loss: Share = Field(default=0.3, description="Of that network.")


def run(settings: Settings, folder: Path, progress: Progress) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    runs = measure(settings, progress)
    runs.to_csv(folder / "runs.csv", index=False)
    table = pool(runs)
    table.to_csv(folder / "benchmarks.csv", index=False)
    titles = {
        "ideal": "The ideal network",
        "imperfect": f"{100 * settings.loss:g} % loss and {1e3 * settings.delay:g} ms of delay",
    }
    return presenting.present(table, titles, USUAL_ROUNDS, settings.seeds, folder)


def measure(settings: Settings, progress: Progress) -> pd.DataFrame:
    """A row for each run. They run one at a time, since their solves are timed."""
    problems = dict.fromkeys(settings.problems)
    cases = [case for problem in problems for case in _cases(problem, settings)]
    rows = []
    references: dict[str, float] = {}
    for done, case in enumerate(cases, 1):
        with collected():  # what the warnings would say is in the table
            result = sim.run(case["problem"], _overrides(case, settings))
        reference = references.setdefault(case["problem"], result.summary["cost"])
        rows.append(case | _figures_of(result, reference))
        progress(done / len(cases))
    return pd.DataFrame(rows).astype({"rounds": "Int64"})


def pool(runs: pd.DataFrame) -> pd.DataFrame:
    """Over the seeds: the worst cost, violations and failures, and the means of the rest."""
    keys = ["problem", "network", "scheme", "rounds"]
    worst = dict.fromkeys(("cost", "excess_cost", "violations", "worst_violation"), "max")
    return pool_seeds(runs, keys, **worst)


def _cases(problem: str, settings: Settings) -> list[dict[str, Any]]:
    """The centralized run comes first. A single agent has nobody to wait for or negotiate with."""
    is_single = len(sim.load_scenario(problem).agents) == 1
    rounds = sorted({*settings.rounds, USUAL_ROUNDS})
    schemes: list[tuple[str, int | None]] = [(s, None) for s in SCHEMES[: 2 if is_single else -1]]
    schemes += [("admm", count) for count in rounds if not is_single]
    networks = [("ideal", 0), *(("imperfect", seed) for seed in range(settings.seeds))]
    return [
        {"problem": problem, "network": network, "scheme": scheme, "rounds": count, "seed": seed}
        for (network, seed), (scheme, count) in itertools.product(networks, schemes)
        if network == "ideal" or scheme != "centralized"
    ]


def _overrides(case: dict[str, Any], settings: Settings) -> dict[str, Any]:
    overrides = {"controller.scheme": case["scheme"], "seed": case["seed"], "record": "summary"}
    if case["rounds"]:
        overrides["controller.rounds"] = case["rounds"]
    if case["network"] == "imperfect":
        overrides |= {"network.loss": settings.loss, "network.delay": settings.delay}
    return overrides


def _figures_of(run: sim.Run, reference: float) -> dict[str, Any]:
    summary, agents, duration = run.summary, len(run.agents), run.scenario["duration"]
    samples = agents * (duration / run.scenario["controller"]["sample_time"] + 1)
    return {
        "cost": summary["cost"],
        "excess_cost": summary["cost"] / reference - 1,
        "violations": summary["violations"],
        "worst_violation": summary["worst_violation"],
        "byte_rate": summary["bytes_sent"] / agents / duration,
        "time_per_agent": (summary["mean_solve_time"] or 0.0) * summary["solves"] / samples,
        "solver_failures": summary["solver_failures"],
    }
