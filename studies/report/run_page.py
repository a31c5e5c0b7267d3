"""The page of one run, or of several overlaid."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import sim
from studies import figures
from studies.figures.labels import key_label
from studies.figures.overlay import Runs, labelled
from studies.figures.scenery import scenery_of
from studies.figures.style import NothingToDraw
from studies.report.page import Page
from studies.report.provenance import add_differences, add_settings
from studies.report.replay import add_replay, can_replay, thinned_events

_Drawing = tuple[Callable[[Runs], Figure], str]
_HEADLINE = (
    *("collisions", "violations", "min_gap", "overtakes"),
    *("tracking_cost", "cost", "delivery_ratio", "solver_failures"),
)
_ALARMS = {
    "contact": "has a contact",
    "sumo collision": "has a collision by SUMO's check",
    "off road": "has a car off the road",
    "unproven": "is outside the shield's assumptions (unproven)",
    "violation": "broke a limit or constraint",
    "diverged": "has a plant that diverged",
    "start not converged": "has a start that did not converge",
}
_MOST_VARIABLES = 16
_MOST_EVENTS = 300
_MOST_AGENTS = 500
_NOT_RECORDED = {
    "states": "holds no plans, beliefs or messages",
    "summary": "holds only its summary and events, so it has no replay or figures",
}
_GAP = (
    "The least gap between a controlled agent's true footprint and any other, from the "
    "recorded states. The scale is linear up to 1 m and, where it reaches past 5 m, "
    "logarithmic above."
)
_SOLVER: list[_Drawing] = [
    (figures.residual, "The largest error in the optimality conditions, over all solves."),
    (figures.solve_time, "The median time of a solve, shaded up to the longest, as measured."),
    (figures.enforced_constraints, "The most constraints that one solve enforced."),
    (figures.constraint_value, "The tightest coupling constraint of any plan: it holds above 0."),
]
_NETWORK: list[_Drawing] = [
    (figures.losses, "Each message counts once for each receiver in range."),
    (figures.message_age, "The oldest message in each solve: the median, shaded to the greatest."),
]


def run_page(given: Runs) -> Page:
    runs = labelled(given)
    page = Page(" · ".join(runs) if len(runs) <= 4 else f"{len(runs)} runs")
    if len(runs) == 1:
        page.paragraph(_description(*runs.values()))
    for label, run in runs.items():
        _add_notices(page, label, run)
    is_coupled = any(run.scenario.get("couplings") for run in runs.values())
    page.table(_summaries(runs, (key for key in _HEADLINE if key != "cost" or is_coupled)))
    if len(runs) > 1:
        add_differences(page, runs)
    if replayed := {label: run for label, run in runs.items() if can_replay(run)}:
        add_replay(page, replayed)
    _add_figures(page, "States and inputs", runs, _motion(runs))
    _add_figures(page, "Solver", runs, _SOLVER)
    _add_figures(page, "Network", runs, _NETWORK)
    page.heading("Tables")
    keys = dict.fromkeys(key for run in runs.values() for key in run.summary)
    page.table(_summaries(runs, keys, across=False), "The whole summary")
    for label, run in runs.items():
        _add_tables(page, f" of {label}" if len(runs) > 1 else "", run)
    add_settings(page, runs)
    return page


def _description(run: sim.Run) -> str:
    controller, entries = run.scenario["controller"], scenery_of(run).entries
    count, models = len(entries.table), ", ".join(run.agents["model"].unique())
    who = f"{count:,} agent{'s' * (count != 1)} ({models})"
    if entries.has_sumo:
        count *= bool(run.agents["enters_at"].notna().any())
        who = f"{count:,} vehicle{'s' * (count != 1)} from SUMO ({len(entries.ours):,} ours)"
    parts = [
        f"{who} for {run.scenario['duration']:g} s",
        f"{controller['scheme']} control"
        + (
            " with the shield"
            if controller.get("shield")
            else " with the guard" * controller["guard"]
        ),
        *_own_controllers(run.scenario),
        f"seed {run.scenario['seed']}",
    ]
    return ", ".join(parts) + "."


def _own_controllers(scenario: Mapping[str, Any]) -> list[str]:
    named = (table.get("custom") for table in (scenario["controller"], *scenario["agents"]))
    names = dict.fromkeys(name.rpartition(":")[2] for name in named if name)
    return [f"own controller{'s' * (len(names) > 1)} {' and '.join(names)}"] if names else []


def _add_notices(page: Page, label: str, run: sim.Run) -> None:
    if not run.complete:
        times = scenery_of(run).times
        when = f" at {times[-1]:g} s of {run.scenario['duration']:g} s" if len(times) else ""
        page.notice(f"{label} is incomplete: it stopped{when}. The summary covers only that part.")
    if missing := _NOT_RECORDED.get(level := run.summary.get("record", "")):
        page.notice(f'{label} has record = "{level}" and {missing}. "full" records everything.')
    if failure := run.summary.get("first_failure"):
        page.notice(f"{label} had a solver failure, first for {failure}.")
    events = _named_events(run)
    for event, text in _ALARMS.items():
        if len(rows := events[events["event"] == event]):
            first = rows.iloc[0].dropna()
            who = " and ".join(first.reindex(["agent", "other"]).dropna())
            details = f": {first['constraint']}" if "constraint" in first else ""
            details += f" ({who})" * bool(who)
            page.notice(f"{label} {text}, first at {first['time']:.4g} s{details}.")


def _summaries(
    runs: Mapping[str, sim.Run], keys: Iterable[str], across: bool = True
) -> pd.DataFrame:
    """A row for each run, or with `across` false a column for each."""
    rows = [[key_label(key), *(run.summary.get(key) for run in runs.values())] for key in keys]
    rows = [["", *runs], *(row for row in rows if any(value is not None for value in row[1:]))]
    if across:
        rows = [list(row[len(runs) == 1 :]) for row in zip(*rows, strict=True)]
    return pd.DataFrame(rows[1:], columns=rows[0], dtype=object)


def _motion(runs: Mapping[str, sim.Run]) -> list[_Drawing]:
    others: dict[str, None] = {}
    for scenery in map(scenery_of, runs.values()):
        shown = (*scenery.pose[:2], "speed") if scenery.on_road else ("speed",)
        others |= dict.fromkeys(name for name in scenery.variables if name not in shown)
    paths = (figures.paths, "The paths from above, each starting at its dot.")
    on_road = any(scenery_of(run).on_road for run in runs.values())
    return [
        *[paths] * (not on_road),
        (figures.lateral_position, "The distance from the road's centre line."),
        (figures.speed, ""),
        (figures.gap, _GAP),
        *[paths] * on_road,
        *(
            (functools.partial(figures.variable, column=name), "")
            for name in list(others)[:_MOST_VARIABLES]
        ),
    ]


def _add_figures(page: Page, title: str, runs: Runs, drawings: list[_Drawing]) -> None:
    drawn = []
    for draw, caption in drawings:
        with contextlib.suppress(NothingToDraw):
            drawn.append((draw(runs), caption))
    if drawn:
        page.heading(title)
    for figure, caption in drawn:
        page.figure(figure, caption)


def _named_events(run: sim.Run) -> pd.DataFrame:
    entries = scenery_of(run).entries
    events, names = entries.events(run.events), dict(enumerate(entries.table["name"], 1))
    return events.assign(**{n: events[n].astype(object).map(names) for n in ("agent", "other")})


def _add_tables(page: Page, whose: str, run: sim.Run) -> None:
    every = _named_events(run)
    events = thinned_events(every, _MOST_EVENTS)
    if "constraint" in events and events["constraint"].isna().all():
        events = events.drop(columns="constraint")
    who = "vehicles" if "vehicles" in run.tables else "agents"
    listed = run.vehicles if who == "vehicles" else scenery_of(run).agents
    agents = listed.head(_MOST_AGENTS).dropna(axis=1, how="all")
    for name, shown, count, choice in (
        ("events", events, len(every), "{}, the first of each kind, of "),
        (who, agents, len(listed), "the first {} of "),
    ):
        units = {k: f"{k} ({unit})" for k, unit in run.table(name).attrs["units"].items() if unit}
        part = choice.format(len(shown)) * (len(shown) < count)
        if len(shown):
            page.table(shown.rename(columns=units), f"The {name}{whose} ({part}{count:,})")
