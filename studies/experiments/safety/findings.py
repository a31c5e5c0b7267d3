"""From the runs of the safety study to its tables and sentences."""

import pandas as pd

import sim
from studies.analysis import collision_probability
from studies.experiments.safety import cases

LABELS = ["part", "condition", "controller"]
_LEAST_GAP = 0.3  # metres
_HALF_CAR = 1.0


def tabulate(runs: pd.DataFrame) -> pd.DataFrame:
    """Counts of runs. On an open road, a car is off where it would have been off the guard's."""
    runs = runs.astype({"unproven": float})
    marked = runs.assign(
        contact=runs.collisions > 0,
        tight=runs.min_gap < _LEAST_GAP,
        off=(runs.off_road > 0)
        | (runs.unproven.isna() & (runs.peak_lateral + _HALF_CAR > cases.ROAD / 2)),
        outside=(runs.unproven > 0).astype(float).where(runs.unproven.notna()),
        failed=runs.unrecovered_failures > 0,
    )
    columns = {
        "runs": ("contact", "size"),
        "contact": ("contact", "sum"),
        f"gap < {_LEAST_GAP} m": ("tight", "sum"),
        "off road": ("off", "sum"),
        "solver held": ("failed", "sum"),
        "unproven": ("outside", lambda marks: marks.sum(min_count=1)),
        "least gap (m)": ("min_gap", "min"),
        "overtakes": ("overtakes", "sum"),
        "progress": ("progress", "mean"),
        "sideways (m/s²)": ("peak_lateral_acceleration", "max"),
    }
    table = marked.groupby(LABELS, sort=False).agg(**columns).reset_index()
    parts = {part: place for place, part in enumerate(table.part.unique())}
    return table.sort_values("part", key=lambda names: names.map(parts), kind="stable")


def conclude(runs: pd.DataFrame) -> list[str]:
    packs = runs[runs.part == "packs"]
    sentences = []
    for controller, rows in packs.groupby("controller", sort=False):
        risk = collision_probability(rows, []).iloc[0]
        sentences.append(
            f"{controller}: contact in {(rows.collisions > 0).sum():,} of {len(rows):,} packs "
            f"(exact 95 % interval: {100 * risk.low:.2f} to {100 * risk.high:.2f} %)."
        )
    if len(shielded := runs[runs.part == cases.GENERATED]):
        touched, off, unproven = (
            (shielded[n] > 0).sum() for n in ("collisions", "off_road", "unproven")
        )
        sentences.append(
            f"shield: of {len(shielded):,} generated runs, {touched:,} had a contact, {off:,} a "
            f"car off the road, and {unproven:,} a broken assumption."
        )
    counts = packs.groupby(["condition", "controller"]).overtakes.sum()
    again = runs[runs.part.str.endswith("again")].overtakes.sum()
    ideal, paper = counts[cases.IDEAL, "guard"], counts[cases.IDEAL, "derivative"]
    return [
        *sentences,
        f"On the ideal network the guard completes {ideal:,} overtakes, and the paper's "
        f"controller {paper:,} on an open road{_share(ideal, paper)}.",
        f"On the worst network the guard completes {counts[cases.WORST, 'guard']:,}, and {again:,} "
        f"in the same packs on the ideal one{_share(counts[cases.WORST, 'guard'], again)}.",
    ]


def _share(part: int, whole: int) -> str:
    return f": {100 * part / whole:.0f} %" if whole else ""


def follow_on_narrow_road() -> pd.DataFrame:
    """A car at 30 m/s comes up behind one at 24 m/s, with no room to pass."""
    rows = []
    road = {"road.width": cases.NARROW_ROAD, "duration": 40.0}
    for network in (cases.IDEAL, cases.WORST):
        for name, controller in cases.CONTROLLERS.items():
            settings = {**controller, **road, **cases.only((0, 0.1, 30), (40, 0, 24))}
            run = sim.run(cases.pack(), settings | {"network": cases.NETWORKS[network]})
            speeds = run.states.pivot(index="time", columns="agent", values="speed")
            rows.append(
                {
                    "network": network,
                    "controller": name,
                    "leader's largest change (m/s)": (speeds[2] - 24).abs().max(),
                    "follower, last 10 s (m/s)": speeds[1][speeds.index > 30].mean(),
                    "least gap (m)": run.summary["min_gap"],
                    "off road": run.summary["off_road"],
                }
            )
    return pd.DataFrame(rows)
