"""The subcommands of `dmpc`."""

import contextlib
import gc
import importlib
import io
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import sim
from sim.errors import ResultError, ScenarioError, suggestion
from studies.cli.console import format_summary, say, working

STUDIES = ("benchmarks", "paper", "platoon", "radio", "robustness", "safety", "schemes", "traffic")

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in network.loss=0.3."),
]
WorkerCount = Annotated[
    int | None,
    typer.Option(metavar="N", help="Local processes; 1 runs in this one. Default: all cores."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing file.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask cluster.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"dmpc-testbed {metadata.version('dmpc-testbed')}")
        raise typer.Exit


@app.callback()
def dmpc(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate decentralized model predictive control over imperfect networks."""


@app.command()
def run(
    scenario: Annotated[str, typer.Argument(help="A scenario file or a bundled name.")],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="RUN.h5", help="Default: a new name in results/."),
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
    force: Force = False,
    row: Annotated[
        int | None, typer.Option(help="Run this row again; SCENARIO is then a sweep's result.")
    ] = None,
) -> None:
    """Simulate one scenario, store the result and print its summary."""
    from sim.results.drafts import fresh_path
    from sim.scenario.overrides import parse_assignments

    overrides = parse_assignments(assignments or ())
    name = Path(scenario).stem
    path = fresh_path(name, ".h5") if output is None else output
    with working(name) as progress:
        if row is None:
            result = sim.run(scenario, overrides, output=path, overwrite=force, progress=progress)
        else:
            from studies.sweeps.repeating import rerun

            result = rerun(
                scenario, row, overrides, output=path, overwrite=force, progress=progress
            )
    say(f"Saved {result.path}")
    print(json.dumps(result.summary, indent=2) if as_json else format_summary(result.summary))


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="The scenario to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    from sim.sources.catalogue import bundled_scenarios, bundled_text, description

    if name is not None:
        _write_utf8()
        sys.stdout.write(bundled_text(name))
        return
    names = bundled_scenarios()
    width = max(map(len, names), default=0)
    for bundled in names:
        print(f"{bundled:<{width}}  {description(bundled)}")


@app.command()
def export(
    file: Annotated[Path, typer.Argument(help="The result of a run or a sweep.")],
    table: Annotated[
        str | None, typer.Argument(help="Such as messages. Default: states, or a sweep's runs.")
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Ends in .csv, .parquet or .mat."),
    ] = None,
    force: Force = False,
    row: Annotated[
        int | None, typer.Option(help="Take the table from the kept run in this row of a sweep.")
    ] = None,
) -> None:
    """Print one table as CSV, or write it as CSV or Parquet, or write all for MATLAB."""
    from sim.results.export import main_table, write_csv

    result = sim.load(file)
    if row is not None:
        if not isinstance(result, sim.Sweep):
            raise ResultError(f"{file}: --row is for a sweep, and this is a single run")
        result = result.run(row)
    if not result.complete:
        say(f"warning: {file} is incomplete")
    if output is not None:
        result.export(output, table, force)
        say(f"Saved {output}")
        return
    _write_utf8()
    write_csv(result.blocks(table or main_table(result)), sys.stdout)


@app.command()
def report(
    files: Annotated[list[Path], typer.Argument(help="Results of runs, or of one sweep.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PAGE.html", help="Default: beside the first file."),
    ] = None,
) -> None:
    """Draw one run, several side by side, or a sweep, on a web page."""
    from sim.results.drafts import Draft

    for file in files:
        sim.load(file)
    page = output or files[0].with_suffix(".html")
    if page.is_file() and page.suffix.lower() not in (".html", ".htm"):
        raise ResultError(f"{page}: exists and is not a page; choose a name that ends in .html")
    with Draft(page, overwrite=True):
        pass  # A place that cannot be written is found before the drawing.
    gc.disable()  # most of the work is importing, which leaves no garbage
    try:
        importlib.import_module("studies.report").write_report(files, page)
    finally:
        gc.enable()
    print(page)


@app.command()
def study(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(STUDIES)}.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Default: a new folder in results/."),
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Run a prepared experiment, and print its finding."""
    from sim.results.drafts import fresh_path, prepare_folder
    from sim.scenario.overrides import apply_overrides, parse_assignments
    from sim.scenario.validation import blaming, validate

    if name not in STUDIES:
        raise ScenarioError(f"no study is named {name!r}; {suggestion(name, STUDIES)}")
    module = importlib.import_module(f"studies.experiments.{name}")
    given: dict[str, object] = {}
    with blaming(f"study {name}"):
        apply_overrides(given, parse_assignments(assignments or ()))
        settings = validate(module.Settings, given)
    folder = output or fresh_path(name)
    prepare_folder(folder)
    try:
        with working(name) as progress:
            finding = module.run(settings, folder, progress)
    finally:
        if output is None:
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only an empty folder goes.
    say(f"Saved in {folder}")
    print(finding)


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP.toml", help="The grid and the seeds.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="SWEEP.h5", help="Resumed if it exists.")
    ],
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario over a grid of settings and seeds."""
    from studies.sweeps.sweeping import run_sweep

    with working(file.stem) as progress:
        tally = run_sweep(file, output, workers=workers, scheduler=scheduler, progress=progress)
    print(
        f"{output}: {tally.rows:,} runs, {tally.new:,} of them new; {tally.collided:,} with a "
        f"collision, {tally.solver_failed:,} with a solver failure, {tally.errors:,} in error"
    )
    if tally.errors:
        say(f"error: {tally.first_error}")
        raise typer.Exit(1)


@app.command()
def limit(
    file: Annotated[Path, typer.Argument(metavar="LIMIT.toml", help="The key and its range.")],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="RUNS.h5", help="Resumed if it exists.")
    ],
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Find how much of one setting the controller bears."""
    from studies.sweeps.limits import find_limit

    with working(file.stem) as progress:
        found = find_limit(file, output, workers=workers, scheduler=scheduler, progress=progress)
    print(found)


@app.command()
def video(
    file: Annotated[Path, typer.Argument(help="The result of a run.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Ends in .mp4, .webm or .gif."),
    ] = None,
    follow: Annotated[int | None, typer.Option(metavar="AGENT", help="Keep it in view.")] = None,
    speed: Annotated[float, typer.Option(help="Simulated seconds in a second.")] = 1.0,
    start: Annotated[float, typer.Option(metavar="SECONDS")] = 0.0,
    end: Annotated[float | None, typer.Option(metavar="SECONDS")] = None,
    force: Force = False,
) -> None:
    """Make a video of a run's replay."""
    from studies.report import write_video

    path = output or file.with_suffix(".mp4")
    with working(path.name) as progress:
        write_video(
            file,
            path,
            follow=follow,
            speed=speed,
            start=start,
            end=end,
            overwrite=force,
            progress=progress,
        )
    print(path)


@app.command()
def bench(
    as_json: AsJson = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Take only this measurement.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Include the slow measurements.")] = False,
) -> None:
    """Measure the testbed's speed on this machine."""
    from sim.results.format import json_ready

    module = importlib.import_module("studies.bench")
    with working("bench") as progress:
        result = module.run(only or [], full, progress)
    print(json.dumps(json_ready(result), indent=2) if as_json else module.format_table(result))


def _write_utf8() -> None:
    """Output that is meant for a file must not depend on the terminal's code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
