"""The benchmarks as a figure, a page and text."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from studies.experiments.summaries import Headings, with_headings
from studies.figures.style import BLUE, GREY, VERMILION, add_legend, new_figure, save
from studies.report.page import Page, cell_text

_COLUMNS: Headings = {
    "excess_cost": ("cost above centralized (%)", 100),
    "violations": ("violations", 1),
    "worst_violation": ("worst violation", 1),
    "byte_rate": ("sent (kB/s per agent)", 1e-3),
    "time_per_agent": ("time per agent and sample (µs)", 1e6),
    "solver_failures": ("failures", 1),
}
_METHOD = (
    "Each problem is a bundled scenario with its default settings. The cost is the joint one, over "
    "the whole run. It can fall below the centralized run's where a scheme breaks constraints or "
    "finds another local optimum, so read it beside the violations, each in its constraint's own "
    "unit. Where a coupling is one-sided, only a central solver minimises it from both ends. Over "
    "the seeds, cost, violations and failures are the worst, and the rest are means."
)


def present(
    table: pd.DataFrame, titles: Mapping[str, str], rounds: int, seeds: int, folder: Path
) -> str:
    page, text = Page("The benchmark problems"), []
    page.paragraph(f"{_METHOD} Seeds: {seeds}. In the tables ADMM has {rounds} rounds.")
    for network, title in titles.items():
        shown = _shown(table[(table.network == network) & (table.rounds.fillna(rounds) == rounds)])
        page.heading(title)
        page.table(shown.drop(columns="rounds"))
        text += [title, shown.drop(columns="rounds").map(cell_text).to_string(index=False), ""]
    negotiated = table[table.scheme == "admm"]
    if len(negotiated):
        figure = _draw(table, titles)
        save(figure, folder, "rounds")
        page.heading("How many rounds are worth sending")
        page.figure(figure, "ADMM against its rounds. Flat lines are the decentralized scheme.")
        for network, title in titles.items():
            page.table(_shown(negotiated[negotiated.network == network]), folded_under=title)
    page.write(folder / "index.html")
    return "\n".join([*text, str(folder / "index.html")])


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["problem", "scheme", "rounds"]].join(with_headings(rows, _COLUMNS).round(4) + 0)


def _draw(table: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    problems = table.problem[table.scheme == "admm"].unique()
    size = max(2.6 * len(problems), 6.0), 5.6
    figure, panels = new_figure(2, len(problems), size=size, sharex=True, squeeze=False)
    for column, problem in zip(panels.T, problems, strict=True):
        column[0].set_title(problem)
        column[1].set_xlabel("rounds in a sample")
        for axes, name in zip(column, ("excess_cost", "worst_violation"), strict=True):
            _draw_panel(axes, table[table.problem == problem], name, titles)
    for axes, name in zip(panels[:, 0], ("excess_cost", "worst_violation"), strict=True):
        axes.set_ylabel(_COLUMNS[name][0])
    add_legend(figure, 2)
    return figure


def _draw_panel(axes: Axes, rows: pd.DataFrame, name: str, titles: Mapping[str, str]) -> None:
    values = rows[name] * _COLUMNS[name][1]
    looks = (BLUE, 9, (0, (5, 3))), (VERMILION, 5, ":")  # so that both show where they coincide
    for (network, title), (shade, size, dashes) in zip(titles.items(), looks, strict=True):
        negotiated, alone = (
            (rows.network == network) & (rows.scheme == scheme)
            for scheme in ("admm", "decentralized")
        )
        points = rows.rounds[negotiated], values[negotiated]
        axes.plot(*points, "o-", c=shade, ms=size, mfc="w", label=f"{title}, ADMM")
        axes.axhline(values[alone].iloc[0], c=shade, ls=dashes, label=f"{title}, decentralized")
    axes.axhline(0, c=GREY, lw=0.8)
    counts = rows.rounds.dropna().unique().tolist()
    axes.set_xscale("log")
    axes.set_xticks(counts, [str(count) for count in counts])
    axes.set_xticks([], minor=True)
    shown = values[rows.scheme.isin(["admm", "decentralized"])]
    least = 0.1 if name == "excess_cost" else 1e-3
    axes.set_yscale("symlog", linthresh=least)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axes.set_yticks([], minor=True)
    axes.set_ylim(min(2 * shown.min(), -0.2 * least), max(2 * shown.max(), least))
