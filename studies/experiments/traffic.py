"""Flow against density on a ring, and an on-ramp against its demand, on each radio."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

import sim
import studies
from sim.progress import Progress
from sim.scenario.driver import DriverSettings
from sim.scenario.fields import Count, Number, Seconds
from studies.experiments.summaries import pool_seeds, with_headings
from studies.figures.style import GREY, MARKERS, add_legend, colour, new_figure, save
from studies.report.page import Page

CHANNELS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "802.11p": {"radio": {"standard": "802.11p"}},
    "LTE-V2X": {"radio": {"standard": "lte-v2x"}},
}
RING, RING_SPEED, LENGTH = 600.0, 14.0, 4.0  # m, m/s and m
_RAMP = {"s": 710.0, "lane": 1, "speed": 20.0, "target_speed": 28.0}
_ON_RAMP = {"road.lane_ranges.1.start": 700.0, "traffic.start": -400.0}
_FIRST_ON_RAMP = 2.0  # seconds
_KEYS = ["experiment", "channel", "value"]
_COUNTS = ("hard_brakings", "collisions", "unproven", "stalled")
_HEADINGS = {
    "ring": {
        "value": ("cars/km", 1.0),
        "flow": ("cars/h", 1.0),
        "closed_form": ("at the driver's gap", 1.0),
    },
    "merge": {"value": ("cars/h on the ramp", 1.0), "progress": ("progress", 1.0)},
}
_METHOD = (
    f"All cars are shielded and send ten messages a second. The ring has one lane of {RING:g} m, "
    f"on which they start evenly spaced and at their steady speed, and want {RING_SPEED:g} m/s. "
    "Its flow is the density times their mean speed; the line is that of cars at exactly the "
    "driver's gap. The on-ramp is the scenario merge, with cars that enter a ramp of 250 m. "
    "Flow and progress are means over the seeds, and the counts are sums."
)


class Settings(sim.Section):
    densities: tuple[Annotated[Number, Field(ge=2, le=140)], ...] = (15, 30, 45, 60, 90, 120)
    """Cars in a kilometre of the ring."""
    demands: tuple[Annotated[Number, Field(ge=0, le=3600)], ...] = (0, 600, 1200, 1800)
    """Cars an hour on the ramp."""
    duration: Annotated[Seconds, Field(ge=5, le=3600)] = 60.0
    seeds: Annotated[Count, Field(ge=1, le=1000)] = 2
    driver: DriverSettings = Field(default_factory=DriverSettings)
    workers: Annotated[Count, Field(ge=1)] | None = None


def run(settings: Settings, folder: Path, progress: Progress) -> str:
    if not (planned := list(_cases(settings))):
        raise sim.ScenarioError("study traffic: give at least one of densities and demands")
    labels, cases = zip(*planned, strict=True)
    found = studies.summaries(list(cases), workers=settings.workers, progress=progress)
    if len(failed := found[found.status != "ok"]):
        raise RuntimeError(f"a run of the study failed: {failed.error.iloc[0]}")
    runs = pd.DataFrame(labels).join(found[["progress", *_COUNTS]].astype(float))
    is_ring = runs.experiment == "ring"
    runs["flow"] = (3.6 * runs.value * runs.progress * RING_SPEED).where(is_ring)
    steady = steady_speed(settings.driver, runs.value.where(is_ring).to_numpy())
    runs["closed_form"] = 3.6 * runs.value * steady
    runs.to_csv(folder / "runs.csv", index=False)
    table = pool_seeds(runs, _KEYS, **dict.fromkeys(_COUNTS, "sum"))
    table.to_csv(folder / "traffic.csv", index=False)
    return _present(table.astype(dict.fromkeys(_COUNTS, int)), settings.driver, folder)


def steady_speed(driver: DriverSettings, density: Any) -> Any:
    """On the ring, with so many cars in a kilometre, each at the gap that its driver asks for."""
    spare = 1000 / density - LENGTH - driver.standstill_gap
    return np.clip(spare / max(driver.time_gap, 1e-9), 0.0, RING_SPEED)


def _cases(settings: Settings) -> Iterator[tuple[dict[str, Any], tuple[Any, dict[str, Any]]]]:
    scenarios: list[tuple[str, float, Any, dict[str, Any]]] = []
    for count in sorted({round(density * RING / 1000) for density in settings.densities}):
        density = 1000 * count / RING
        scenarios.append(
            ("ring", density, _ring(count, steady_speed(settings.driver, density)), {})
        )
    for demand in sorted(set(settings.demands)):
        times = np.arange(_FIRST_ON_RAMP, settings.duration - 1, 3600 / demand) if demand else ()
        joining = [_RAMP | {"enters_at": round(float(time), 1)} for time in times]
        scenarios.append(("merge", demand, "merge", _ON_RAMP | {"agents": joining}))
    common = {"duration": settings.duration, "driver": settings.driver.model_dump()}
    for experiment, value, source, own in scenarios:
        for channel, network in CHANNELS.items():
            for seed in range(settings.seeds):
                labels = dict(zip(_KEYS, (experiment, channel, value), strict=True))
                overrides = own | common | {"network": network, "seed": seed}
                yield labels | {"seed": seed}, (source, overrides)


def _ring(count: int, speed: float) -> dict[str, Any]:
    car = {"lane": 1, "speed": float(speed), "target_speed": RING_SPEED, "length": LENGTH}
    return {
        "controller": {"shield": True, "sample_time": 0.05},
        "messages": {"interval": 0.1},
        "road": {"lanes": 1, "arcs": [{"length": RING, "radius": RING / (2 * math.pi)}]},
        "agents": [car | {"s": RING * number / count} for number in range(count)],
    }


def _present(table: pd.DataFrame, driver: DriverSettings, folder: Path) -> str:
    page, text, figure = Page("Traffic"), [], _draw(table, driver)
    page.paragraph(_METHOD)
    save(figure, folder, "traffic")
    page.figure(figure, "The ring and the on-ramp, on each channel.")
    for experiment, rows in table.groupby("experiment", sort=False):
        shown = with_headings(rows, _HEADINGS[str(experiment)]).round(3)
        shown = rows[["channel"]].join(shown).join(rows[list(_COUNTS)])
        page.heading(title := str(experiment).capitalize())
        page.table(shown)
        text.append(f"{title}\n{shown.to_string(index=False)}")
    page.write(folder / "index.html")
    return "\n\n".join([*text, str(folder / "index.html")])


def _draw(table: pd.DataFrame, driver: DriverSettings) -> Figure:
    figure, panels = new_figure(1, 3, size=(11.0, 3.8))
    densities = np.linspace(1.0, 1000 / (LENGTH + driver.standstill_gap), 200)
    flows = 3.6 * densities * steady_speed(driver, densities)
    ring, *ramp = np.ravel(panels)
    ring.plot(densities, flows, "--", c=GREY, label="at the driver's gap")
    ring.set(xlabel="density on the ring (cars/km)", ylabel="flow (cars/h)")
    for axes, label in zip(ramp, ("progress", "hard brakings"), strict=True):
        axes.set(xlabel="demand on the ramp (cars/h)", ylabel=label)
    shown = (ring, "ring", "flow"), (ramp[0], "merge", "progress"), (ramp[1], "merge", _COUNTS[0])
    for index, channel in enumerate(CHANNELS):
        look = {"c": colour(index), "marker": MARKERS[index], "mfc": "none", "label": channel}
        for axes, experiment, column in shown:
            rows = table[(table.channel == channel) & (table.experiment == experiment)]
            axes.plot(rows.value, rows[column], **look)
    add_legend(figure, 4)
    return figure
