"""Whether cars touch: the paper's controller, the guard and the shield, on poor networks."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import Field

import sim
import studies
from sim.progress import Progress
from sim.scenario.controller import SchemeName
from sim.scenario.fields import Count, FilePath
from studies.experiments.safety import cases, findings
from studies.report.page import Page

_HOW_TO_READ = (
    '"derivative" and "plan" are the unguarded controller under those rules, on an open road. '
    "A network is named by its loss, bursts and delay. The columns up to the least gap count runs. "
    'A "reckless" controller asks for full speed and swerves at random.'
)


class Settings(sim.Section):
    packs: Annotated[Count, Field(ge=len(cases.NETWORKS), le=10**6)] = 1000
    """Dealt in turn to the networks."""
    seed: Annotated[Count, Field(ge=0, lt=2**62)] = 0
    """That of the first pack."""
    starts: Annotated[Count, Field(ge=1, le=1000)] = 16
    """The moments of an overtake at which a blackout or the stall begins."""
    trace: FilePath | None = None
    """A recorded trace, whose longest stall is laid over the overtakes."""
    boundary: Annotated[Count, Field(ge=0, le=10**5)] = 0
    """Packs for each of the conditions beyond those for which the guard is made."""
    tyres: Annotated[Count, Field(ge=0, le=10**5)] | None = None
    """Packs on tyres, for each of two networks. By default a fifth of `packs`."""
    shielded: Annotated[Count, Field(ge=0, le=10**6)] | None = None
    """Generated runs with the shield. By default twice `packs`."""
    highways: Annotated[Count, Field(ge=0, le=10**4)] | None = None
    """Seeds of `highway`, for each condition. By default one for every 250 packs."""
    scheme: SchemeName = "decentralized"
    """Of the runs with the shield."""
    workers: Annotated[Count, Field(ge=1)] | None = None


def run(settings: Settings, folder: Path, progress: Progress) -> str:
    seeds = range(settings.seed, settings.seed + settings.packs)

    def first(count: int | None, otherwise: int) -> range:
        return range(settings.seed, settings.seed + (otherwise if count is None else count))

    planned = [
        *cases.packs(seeds),
        *cases.blackouts(settings.starts, settings.seed),
        *(cases.stalls(settings.trace, settings.starts, settings.seed) if settings.trace else ()),
        *cases.boundary(first(settings.boundary, 0)),
        *cases.packs_on_tyres(first(settings.tyres, settings.packs // 5)),
        *cases.generated_runs(first(settings.shielded, 2 * settings.packs), settings.scheme),
        *cases.highways(first(settings.highways, settings.packs // 250), settings.scheme),
    ]
    results = studies.summaries(
        [(case.scenario, None) for case in planned], workers=settings.workers, progress=progress
    )
    labels = pd.DataFrame([(case.part, case.condition, case.controller) for case in planned])
    runs = labels.set_axis(findings.LABELS, axis=1).join(results)
    runs.to_csv(folder / "runs.csv", index=False)
    if len(failed := runs[runs.status != "ok"]):
        raise RuntimeError(
            f"{len(failed)} runs in runs.csv failed; the first: {failed.error.iloc[0]}"
        )
    table, narrow = findings.tabulate(runs), findings.follow_on_narrow_road()
    table.to_csv(folder / "safety.csv", index=False)
    narrow.to_csv(folder / "narrow-road.csv", index=False)
    sentences = findings.conclude(runs)
    tables = {
        str(part): rows.drop(columns="part").dropna(axis=1, how="all")
        for part, rows in table.groupby("part", sort=False)
    }
    tables[f"a road {cases.NARROW_ROAD:g} m wide"] = narrow
    page, printed = Page("Safety of the guard and the shield"), []
    for sentence in (*sentences, _HOW_TO_READ):
        page.paragraph(sentence)
    for title, rows in tables.items():
        page.heading(title.capitalize())
        page.table(rows)
        printed.append(f"{title.capitalize()}\n{rows.to_string(index=False, float_format='%.2f')}")
    page.write(folder / "index.html")
    return "\n\n".join([*printed, "\n".join(sentences)])
