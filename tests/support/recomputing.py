"""A run's summary again, from its tables and its models' equations, with no code of the referee.

`assert_summary_follows(run)` takes any run that recorded its states.
"""

import itertools
import warnings

import numpy as np
import pytest

import sim
from sim.interop.attaching import fleet_of
from support.maps import assert_costs_are_sums
from support.resampling import Edge, Motion, Road

_FLOOR = 0.1  # of the barrier, as the manual gives it


def assert_summary_follows(run):
    """Gaps to 1 mm and costs to 0.1 %. Returns False if the tables do not settle the motion.

    That is so for a plant that is outside or very stiff, for an input that changed twice between
    two rows, and for a disturbance that kicked between them or hides when an input came.
    """
    summary = run.summary
    for key, event in (("collisions", "contact"), ("violations", "violation")):
        assert (summary[key] or 0) == (run.events.event == event).sum(), key
    assert run.events.time.is_monotonic_increasing
    if run.scenario["model"].endswith(":Hopper"):
        return assert_costs_are_sums(run)
    found = Recomputation(run)
    if not found.is_settled:
        return False
    for key, value in found.costs_and_violations().items():
        slack = 1e-4 if key == "worst_violation" else 1e-9
        assert summary[key] == pytest.approx(value, rel=1e-3, abs=slack), (key, summary[key], value)
    assert not summary["violations"] or summary["worst_violation"] > 0
    gaps = found.gaps()
    touched = {
        tuple(pair) for pair in run.events.query("event == 'contact'")[["agent", "other"]].values
    }
    for pair, gap in gaps.items():
        assert abs(gap) < 1e-3 or (gap < 0) == (pair in touched), (pair, gap)
    assert touched <= gaps.keys()
    counted = [gap for pair, gap in gaps.items() if pair in touched or found.counts(pair)]
    least = pytest.approx(max(min(counted), 0), abs=1e-3) if counted else None
    assert summary["min_gap"] == least, (summary["min_gap"], least)
    for key, (low, high) in found.driving().items() if found.fleet.on_road else ():
        assert summary[key] == low if low is None else low <= summary[key] <= high, (
            key,
            summary[key],
            low,
            high,
        )
    return True


class Recomputation:
    def __init__(self, run):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.fleet = fleet = fleet_of(sim.load_scenario(run.scenario))
        self.road, scenario = Road(run.road), fleet.scenario
        came = run.agents.enters_at.notna().tolist()  # a shielded car may never find room
        motions = {v.index: Motion(run, fleet, v, self.road) for v in fleet.specs if came[v.index]}
        self.motions = list(motions.values())
        self.controlled = [motion for motion in self.motions if motion.is_controlled]
        self.edges = [
            Edge(c, *(motions[i] for i in pair))
            for c in fleet.couplings
            for pair in c.pairs
            if set(pair) <= motions.keys()
        ]
        for edge in (edge for edge in self.edges if edge.equations.driven):
            edge.me.drives.append(edge.drive)
        # Each round takes the neighbours' motion from the last, starting from straight lines.
        for _ in range(4 if any(motion.drives for motion in self.motions) else 1):
            for motion in self.motions:
                motion.resample()
        self._is_on_time = scenario.controller.scheme in ("decentralized", "centralized")
        self.is_settled = all(map(self._is_settled, self.controlled))

    def _is_settled(self, motion):
        if motion.drives and any(other.is_disturbed for other in self.motions):
            return False
        if not motion.is_disturbed:
            return motion.doubt < 1e-4 * motion.stride and not motion.is_ambiguous
        settings = motion.spec.settings
        is_kicked_between = self._is_solid(motion) and motion.period > 0.02
        return self._is_on_time and not (is_kicked_between or settings.fails_at or settings.custom)

    def grid(self, motions, *schedules, together=True):
        """The middles and the lengths of short stretches, over which nothing jumps."""
        first, last = (max, min) if together else (min, max)
        first, last = first(m.first for m in motions), last(m.last for m in motions)
        corners = [[change.time for change in m.spec.settings.changes] for m in motions]
        corners += [given.times for m in motions for given in m.spec.schedules.values()]
        corners += [given.times for given in schedules]
        corners += [times for m in motions for times in (m.rows, m.switches)]
        corners = np.unique(np.concatenate(corners).round(9))
        corners = corners[(corners >= first) & (corners <= last)]
        parts = int(np.clip(min(m.period for m in motions) / 0.001, 20, 100))
        shares = np.r_[0, (np.arange(parts) + 0.5) / parts, 1]
        spans = np.diff(corners)[:, None]
        inside = np.minimum(spans / 4, 1e-8)
        times = corners[:-1, None] + np.clip(spans * shares, inside, spans - inside)
        return times.ravel(), (spans * np.r_[0, np.full(parts, 1 / parts), 0]).ravel()

    def costs_and_violations(self):
        tracking, coupling, least = 0.0, 0.0, 0.0
        for motion in self.controlled:
            times, weights = self.grid([motion])
            values = motion.at(times)
            tracking += motion.cost(values) @ weights
            least = motion.model.margins(values).min(initial=least)
        for weights, margins, cost in self._common_terms():
            coupling += (cost + self._barrier(margins).sum(axis=0)) @ weights
            least = margins[:, np.isfinite(margins).all(axis=0)].min(initial=least)
        return {"tracking_cost": tracking, "cost": tracking + coupling, "worst_violation": -least}

    def _common_terms(self):
        """Each term of several agents, as weights in time, margins and a cost beside barriers."""
        for edge in (
            edge for edge in self.edges if edge.me.is_controlled or edge.other.is_controlled
        ):
            times, weights = self.grid([edge.me, edge.other], *edge.coupling.schedules.values())
            values = edge.values(edge.me.at(times))
            yield weights, edge.equations.margins(values), edge.equations.cost(values)[0]
        for pair in itertools.combinations(self.motions, 2):
            stating = [m for m in pair if m.is_controlled and m.model.pairs.count]
            if not stating or len({m.spec.model.coupling for m in pair}) > 1:
                continue
            times, weights = self.grid(pair)
            values = {motion: motion.at(times) for motion in pair}
            for me in stating if len(times) else ():
                (other,) = set(pair) - {me}
                seen = me.seen(times, "me", values[me]) | other.seen(times, "other", values[other])
                yield weights / len(stating), me.model.pairs(values[me] | seen), 0.0
        if stating := [motion for motion in self.controlled if motion.model.sums.count]:
            times, weights = self.grid(self.motions, together=False)
            present = {m: (m.first <= times) & (times <= m.last) for m in self.motions}
            seen = [(present[m], m.seen(times, "total")) for m in self.motions]
            total = {name: sum(here * own[name] for here, own in seen) for name in seen[0][1]}
            count = np.maximum(sum(present[motion] for motion in stating), 1)
            for me in stating:
                margins = np.where(present[me], me.model.sums(me.told(times) | total), np.inf)
                yield weights / count, margins, 0.0

    def _barrier(self, c):
        controller = self.fleet.scenario.controller
        if controller.constraints == "exact":
            return np.zeros_like(c)
        weight, threshold = controller.slack_weight, controller.coupling_threshold
        ceiling, short = np.sqrt(weight / threshold) if threshold else np.inf, _FLOOR - c
        with np.errstate(all="ignore"):
            parabola = 1 / _FLOOR + short / _FLOOR**2 + short**2 / _FLOOR**3
            return weight * np.maximum(np.where(short > 0, parabola, 1 / c) - 1 / ceiling, 0)

    def _is_solid(self, motion):
        has_radius = "radius" in motion.true(np.zeros(1)) and "x" in motion.plant.states
        return self.fleet.on_road or has_radius

    def counts(self, pair):
        solid = {motion.number for motion in self.controlled if self._is_solid(motion)}
        return not solid or bool(solid & set(pair))

    def gaps(self):
        """The least for each pair that met: below zero if they overlapped."""
        found = {}
        for pair in itertools.combinations(filter(self._is_solid, self.motions), 2):
            times, least = self.grid(pair)[0], np.inf
            for zoom in range(3 if len(times) else 0):
                gaps = self._gap(*pair, times)
                least = found[pair[0].number, pair[1].number] = min(least, gaps.min())
                lowest = np.argsort(gaps)[: 100 if zoom == 0 else 10]
                ends = (
                    times[np.maximum(lowest - 1, 0)],
                    times[np.minimum(lowest + 1, len(times) - 1)],
                )
                times = np.unique(np.linspace(*ends, 30))
        return found

    def _gap(self, one, other, times):
        if self.fleet.on_road:
            return _between_polygons(self._corners(one, times), self._corners(other, times))
        first, second = one.at(times), other.at(times)
        square = sum((first.get(axis, 0) - second.get(axis, 0)) ** 2 for axis in "xyz")
        return np.sqrt(square) - one.true(times)["radius"] - other.true(times)["radius"]

    def _corners(self, motion, times):
        values, true = motion.at(times), motion.true(times)
        place, direction = self.road.pose(values["s"], values["y"], values["heading"])
        signs = np.array([[1 + 1j], [-1 + 1j], [-1 - 1j], [1 - 1j]])
        halves = signs.real * true.get("length", 4) / 2 + 1j * signs.imag * true.get("width", 2) / 2
        return place + halves * np.exp(1j * direction)

    def driving(self):
        """The least and the most that each figure about cars may be."""
        lateral, turning, reaches, driven, asked = 0.0, 0.0, [], 0.0, 0.0
        for motion in self.controlled:
            times, weights = self.grid([motion])
            values, corners = motion.at(times), self._corners(motion, times)
            lateral = max(lateral, abs(values["y"]).max())
            turning = max(turning, self._peak_lateral_acceleration(motion))
            if self.fleet.scenario.road.full_width:
                sides = np.linspace(corners, np.roll(corners, 1, axis=0), 6, endpoint=False)
                outline = sides[:, :, ::5] if self.road.is_curved else corners[:, ::5]
                reaches.append(abs(self.road.offset(outline, values["s"][::5])).max())
            wanted = (values.get("target_speed", 0) * weights).sum()
            driven += (values["s"][-1] - values["s"][0]) * (-1 if wanted < 0 else 1)
            asked += abs(wanted)
        over = np.array(reaches) - (self.fleet.scenario.road.full_width or 0) / 2
        doubt = 0.02 if self.road.is_curved else 0.005
        counts = [self._overtakes(lead) for lead in (0.999, 1.0, 1.001)]
        return {
            "overtakes": (min(counts), max(counts)),
            "peak_lateral": (lateral - 1e-3, lateral + 1e-3),
            "off_road": ((over > doubt).sum(), (over > -doubt).sum()),
            "progress": (driven / asked - 1e-5, driven / asked + 1e-5) if asked else (None, None),
            "peak_lateral_acceleration": (0.99 * turning - 0.01, 1.03 * turning + 0.02),
        }

    def _peak_lateral_acceleration(self, motion):
        """By second differences in the plane, within each stretch of one input."""
        peak, (times, states) = 0.0, motion.pieces
        for first in range(0, len(times), motion.steps + 1):
            stretch = states[first : first + motion.steps + 1].transpose(1, 0, 2)
            place, direction = self.road.pose(*stretch[:3])
            for every in (1, motion.steps // 2):  # a brief stretch is taken as a whole
                step = times[first + every] - times[first]
                turn = np.exp(-1j * direction[::every][1:-1])
                across = (np.diff(place[::every], 2, axis=0) * turn).imag
                peak = (abs(across[:, step > 1e-5]) / step[step > 1e-5] ** 2).max(initial=peak)
        return peak

    def _overtakes(self, lead):
        count = 0
        for one, other in itertools.combinations(self.motions, 2):
            times = self.grid([one, other])[0]
            ahead = np.interp(times, one.times, one.states[0])
            ahead -= np.interp(times, other.times, other.states[0])
            lap = self.road.lap
            for laps in np.unique(np.round(ahead / lap)) * lap if lap else [0]:
                count += np.count_nonzero(
                    np.diff(np.sign((ahead - laps)[abs(ahead - laps) >= lead]))
                )
        return count


def _between_polygons(one, other):
    """Corners in counter-clockwise order, as complex numbers, with a column for each time."""
    distance, separated = np.inf, -np.inf
    for corners, points in ((one, other), (other, one)):
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            length = abs(end - start)
            seen = (points - start) * length / (end - start)
            distance = np.minimum(distance, abs(seen - np.clip(seen.real, 0, length)).min(axis=0))
            separated = np.maximum(separated, (-seen.imag).min(axis=0))
    return np.where(separated > 0, distance, separated)
