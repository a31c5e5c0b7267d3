"""The comparison as figures, a page and text."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from studies.experiments.summaries import Headings, with_headings
from studies.figures.style import DASHES, MARKERS, add_legend, colour, new_figure, save
from studies.report.page import Page, cell_text

_COLUMNS: Headings = {
    "excess_cost": ("excess cost (%)", 100),
    "min_gap": ("least gap (m)", 1),
    "collisions": ("collisions", 1),
    "time_per_agent": ("time per agent (µs)", 1e6),
    "critical_time": ("critical path (µs)", 1e6),
    "critical_solves": ("solves in a row", 1),
    "byte_rate": ("sent (kB/s per agent)", 1e-3),
    "overrun_share": ("overruns (%)", 100),
    "timeout_share": ("time-outs (%)", 100),
    "solver_failures": ("failures", 1),
}
_COMMON = ("excess_cost", "min_gap", "byte_rate", "time_per_agent")
_PANELS = {
    "ideal": (*_COMMON, "critical_time", "critical_solves"),
    "imperfect": (*_COMMON, "overrun_share", "timeout_share"),
}
_LEFT_OUT = {
    "ideal": ("overrun_share", "timeout_share"),
    "imperfect": ("critical_time", "critical_solves"),
}
_METHOD = (
    "Pairs of cars overtake along one road, with the paper's controller, and all hear each other. "
    "Excess cost is that above the centralized run of the same scenario; it can be slightly "
    "negative, since the best plan for each horizon does not make the best whole run. Times are "
    "medians over a run's solves; a joint solve is divided among its agents. The critical path is "
    "the longest chain of solves that wait for each other in one sample. Overruns are a share of "
    "the samples, and time-outs of the turns. Over the seeds, the gap is the least, collisions "
    "and solver failures are sums, and the rest are means."
)


def present(table: pd.DataFrame, titles: Mapping[str, str], seeds: int, folder: Path) -> str:
    page, text = Page("The schemes compared"), []
    page.paragraph(f"{_METHOD} Seeds for each size: {seeds}.")
    schemes = list(table.scheme.unique())
    for network, title in titles.items():
        rows = table[table.network == network]
        figure = _draw(rows, _PANELS[network], schemes)
        save(figure, folder, f"schemes-{network}")
        kept = {name: both for name, both in _COLUMNS.items() if name not in _LEFT_OUT[network]}
        shown = rows[["agents", "scheme"]].join(with_headings(rows, kept))
        page.heading(title)
        page.figure(figure, f"{title}: each scheme against the size of the fleet.")
        page.table(shown)
        text += [title, _as_text(shown), ""]
    page.write(folder / "index.html")
    return "\n".join([*text, str(folder / "index.html")])


def _as_text(shown: pd.DataFrame) -> str:
    rounded = shown.round(3).replace(-0.0, 0.0)
    return rounded.map(cell_text).to_string(index=False)


def _draw(rows: pd.DataFrame, columns: tuple[str, ...], schemes: list[str]) -> Figure:
    figure, panels = new_figure(2, 3, size=(11.0, 6.2), sharex=True)
    sizes = rows.agents.unique()
    for axes, column in zip(panels.flat, columns, strict=True):
        heading, factor = _COLUMNS[column]
        for scheme, own in rows.groupby("scheme", sort=False):
            index = schemes.index(str(scheme))
            look = {"c": colour(index), "ls": DASHES[index % len(DASHES)], "marker": MARKERS[index]}
            axes.plot(own.agents, factor * own[column], mfc="none", label=scheme, **look)
        axes.set(xscale="log", ylabel=heading)
        if column == "excess_cost":
            axes.set_yscale("symlog", linthresh=0.01)
            values = factor * rows[column]
            axes.set_ylim(min(2 * values.min(), -0.005), max(2 * values.max(), 0.02))
        elif column.startswith("critical"):
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
        axes.set_xticks(sizes, [str(size) for size in sizes])
        axes.set_xticks([], minor=True)
    for axes in panels[-1]:
        axes.set_xlabel("agents")
    add_legend(figure, 6)
    return figure
