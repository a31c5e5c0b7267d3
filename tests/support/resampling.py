"""A run's motion between the rows of its table, from the models' equations."""

import functools

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from sim.setup.scripts import script_of
from support.equations import CouplingEquations, class_of, equations_of
from vehicles.catalogue import COUPLINGS, USUAL_PLANTS
from vehicles.features import Features


class Road:
    def __init__(self, table):
        self.is_curved, self.lap = len(table) > 0, 0.0
        if self.is_curved:
            self._table = table.s.to_numpy(), table.curvature.to_numpy()
            s = np.linspace(table.s.iloc[0], table.s.iloc[-1], 20 * len(table) - 19)
            turned = table.direction[0] + cumulative_trapezoid(self.curvature(s), s, initial=0)
            self._ends, self._direction = (s[0], s[-1]), CubicSpline(s, turned)
            self._centre = CubicSpline(s, np.exp(1j * turned)).antiderivative()
            self._origin = complex(table.plane_x[0], table.plane_y[0])
            if abs(self._centre(s[-1])) < 1e-3:
                self.lap = s[-1]

    def curvature(self, s):
        return np.interp(s % self.lap if self.lap else s, *self._table) if self.is_curved else 0 * s

    def pose(self, s, y, heading):
        """The place in the plane as a complex number, and the direction."""
        if not self.is_curved:
            return s + 1j * y, heading
        s = s % self.lap if self.lap else s
        within = np.clip(s, *self._ends)
        along = self._direction(within)
        place = self._origin + self._centre(within) + np.exp(1j * along) * (s - within + 1j * y)
        return place, along + heading

    def offset(self, place, s):
        """How far a place near the station `s` lies from the centre line."""
        for _ in range(6):
            centre, along = self.pose(s, 0, 0 * s)
            seen = (place - centre) * np.exp(-1j * along)
            s = s + seen.real / (1 - self.curvature(s) * seen.imag)
        return seen.imag


class Motion:
    """One agent's. `doubt` is how far the table's rows are from what its inputs explain."""

    def __init__(self, run, fleet, spec, road):
        self.spec, self.road, self.number = spec, road, spec.index + 1
        self.is_controlled, self.period = spec.is_controlled, spec.sample_time / 1e9
        self.model = self.plant = equations_of(spec.model_name, fleet.features)
        self._plant_name = spec.settings.plant or fleet.scenario.plant
        self._plant_name = self._plant_name or USUAL_PLANTS.get(spec.model_name)
        self._declared = spec.model.parameters
        if self._plant_name not in (None, spec.model_name) and self.is_controlled:
            self.plant = equations_of(self._plant_name, Features(curved=road.is_curved))
            self._declared = fleet.find_plant(self._plant_name).compiled.parameters
        rows = run.states[run.states.agent == self.number]
        self.rows = rows.time.to_numpy()
        self.first, self.last = self.rows[0], self.rows[-1]
        self._x, self._u = (rows[n].to_numpy().T for n in (self.plant.states, self.plant.inputs))
        self.is_disturbed = any(fleet.scenario.disturbance.get(n) for n in self.plant.states)
        self.is_disturbed &= self.is_controlled
        due = spec.phase + spec.computing_delay - np.rint(self.rows[:-1] * 1e9) - 1
        wait = (due % spec.sample_time + 1) / 1e9
        self.switches = np.minimum(self.rows[:-1] + wait, self.rows[1:])
        self.times, self.states, self.doubt = self.rows, self._x, 0.0
        self.stride = min(abs(np.diff(self._x)).max(), 0.1) + 1e-9
        solves = run.solver.time[run.solver.agent.eq(self.number).fillna(False)]
        self._acts_twice = (np.diff(np.searchsorted(self.rows, solves)) == 0).any()
        # A shield acts at the sample's time, and again when a controller that waited has answered.
        self._acts_twice |= bool(fleet.scenario.controller.shield and spec.custom)
        self.is_ambiguous, self.drives = False, []
        """Functions of its values by name, which give what couplings add to its derivatives."""

    def told(self, times):
        """The parameters of its controller."""
        spec = self.spec
        values = dict(zip(spec.model.parameters, spec.parameters, strict=True))
        for change in sorted(spec.settings.changes, key=lambda change: change.time):
            for name, value in change.values().items():
                values[name] = np.where(times >= change.time, value, values[name])
        values |= {name: np.interp(times, *given) for name, given in spec.schedules.items()}
        return values | {"time": times, "profile": self.road.curvature}

    def true(self, times):
        """The parameters of its plant."""
        settings, usual = self.spec.settings, self.spec.model.parameters
        own = {n: value for n, value in self._declared.items() if usual.get(n) != value}
        inherited = {"length": 4.0, "width": 2.0}
        own = {n: value for n, value in own.items() if n not in usual or inherited.get(n) != value}
        values = self.told(times) | own | settings.plant_parameters
        for change in sorted(settings.changes, key=lambda change: change.time):
            for name, value in change.plant_parameters.items():
                values[name] = np.where(times >= change.time, value, values[name])
        return values

    def at(self, times):
        """States, inputs, the inputs' rates and the controller's parameters, by name."""
        values = self.told(times)
        for name, track in zip(self.plant.states, self.states, strict=True):
            values[name] = np.interp(times, self.times, track)
        steps = np.append(self.first, self.switches)
        held = np.clip(np.searchsorted(steps, times, "right") - 1, 0, len(self.rows) - 1)
        # The row at an entry between two samples has the starting input, and repeats nothing.
        is_recent = times - steps[held] < self.period
        for name, inputs in zip(self.plant.inputs, self._u, strict=True):
            before = np.append(self.spec.start.get(name, 0.0), inputs)
            values[name] = inputs[held]
            values[f"change of {name}"] = is_recent * np.diff(before)[held] / self.period
        return values

    def cost(self, values):
        """Of a car, with the rates of its plant."""
        if not self.spec.on_road:
            return self.model.cost(values)[0]
        inputs = {name: values[name] for name in self.plant.inputs}
        rates = self._rates(inputs, values["time"], [values[name] for name in self.plant.states])
        named = {f"rate of {n}": rate for n, rate in zip(self.plant.states, rates, strict=True)}
        is_own = self.plant is not self.model or self.drives or self._has_own_values()
        return (self.model.cost_of_rates if is_own else self.model.cost)(values | named)[0]

    def _has_own_values(self):
        settings = self.spec.settings
        own = set(settings.plant_parameters).union(*(c.plant_parameters for c in settings.changes))
        return bool(own & set(self.plant.dynamics.names))

    def seen(self, times, who, values=None):
        shared = self.model.shared(values or self.at(times))
        return {f"{who}.{n}": row for n, row in zip(self.model.shared_names, shared, strict=True)}

    def resample(self):
        if not self.is_controlled:
            script = script_of(self.spec.settings)
            end = max(self.last, script[-1, 0]) + 1
            last = script[-1] + (end - script[-1, 0]) * np.array([1, script[-1, 4], 0, 0, 0, 0])
            self.times, *self.states = np.vstack([script, last]).T[:4]
            return
        missed = self._integrate(self.switches)
        if not (self.is_disturbed or self.drives) and abs(missed).max() > 1e-6 * self.stride:
            self._find_switches()
            # One state can be fitted by one switch, however many there were.
            telling = np.count_nonzero(abs(missed).max(axis=1) > 1e-12)
            self.is_ambiguous = telling == 1 or any("change" in n for n in self.model.cost.names)
            # Two steps between two rows look like one that breaks a limit on the input's rate.
            self.is_ambiguous |= self._acts_twice and any(
                "change" in n for n in self.model.margins.names
            )
            missed = self._integrate(self.switches)
        self.doubt = abs(missed).max()
        share = (self.pieces[0] - self.rows[:-1]) / np.diff(self.rows)
        states = self.pieces[1] + share[:, None] * missed
        self.times = self.pieces[0].T.ravel()
        self.states = states.transpose(1, 2, 0).reshape(len(missed), -1)

    def _find_switches(self):
        """Some schemes apply an input when they can. The next row tells when that was."""
        start, end = self.rows[:-1], self.rows[1:]
        early, late = self._integrate(start), self._integrate(end)
        slope = (late - early) / (end - start)
        size = (slope**2).sum(axis=0)
        is_telling, self.switches = size > 1e-20, end
        for missed in (late, None, None, None):
            missed = self._integrate(self.switches) if missed is None else missed
            step = (missed * slope).sum(axis=0) / np.where(is_telling, size, np.inf)
            self.switches = np.clip(self.switches - step, start, end)

    def _integrate(self, switches):
        """All rows at once, each to the next. Returns how far from that they end."""
        count = int(np.clip(self.period / 0.001, 20, 100))
        state, times, states = self._x[:, :-1], [], []
        for start, end, inputs in (
            (self.rows[:-1], switches, self._u[:, :-1]),
            (switches, self.rows[1:], self._u[:, 1:]),
        ):
            h, held = (end - start) / count, dict(zip(self.plant.inputs, inputs, strict=True))
            for step in range(count + 1 if h.any() else 0):
                time = start + step * h
                times.append(time)
                states.append(state)
                if step < count:
                    state = _runge_kutta(functools.partial(self._rates, held), time, state, h)
        self.pieces, self.steps = (np.array(times), np.array(states)), count
        return self._x[:, 1:] - state

    def _rates(self, inputs, time, state):
        values = self.true(time) | inputs | dict(zip(self.plant.states, state, strict=True))
        return sum((drive(values) for drive in self.drives), self.plant.dynamics(values))


class Edge:
    def __init__(self, coupling, me, other):
        self.coupling, self.me, self.other = coupling, me, other
        names = (tuple(motion.model.shared_names) for motion in (me, other))
        self.equations = CouplingEquations.of(class_of(coupling.name, COUPLINGS), *names)

    def values(self, mine, parameters="told"):
        times, coupling = mine["time"], self.coupling
        theirs = self.other.at(times) | getattr(self.other, parameters)(times)
        values = coupling.compiled.parameters | coupling.parameters | {"time": times}
        values |= {name: np.interp(times, *given) for name, given in coupling.schedules.items()}
        return values | self.me.seen(times, "me", mine) | self.other.seen(times, "other", theirs)

    def drive(self, mine):
        rates = self.equations.dynamics(self.values(mine, "true"))
        rates *= (self.other.first <= mine["time"]) & (mine["time"] <= self.other.last)
        named = dict(zip(self.equations.driven, rates, strict=True))
        return np.array([named.get(state, 0 * mine["time"]) for state in self.me.plant.states])


def _runge_kutta(rates, time, state, h):
    """It keeps just inside the step, at whose ends a parameter may jump."""
    first = rates(time + 1e-4 * h, state)
    second = rates(time + h / 2, state + h / 2 * first)
    third = rates(time + h / 2, state + h / 2 * second)
    fourth = rates(time + 0.9999 * h, state + h * third)
    return state + h / 6 * (first + 2 * second + 2 * third + fourth)
