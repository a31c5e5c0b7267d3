"""With none of ours, nothing changes: an FMU moves here as in FMPy's own simulation.

FMPy gets the inputs that the run applied, in the FMU's units, and the step that the FMU declares.
Each FMU takes one Euler step for each call, so any other step shows. Inputs come on the grid of a
step that cannot vary. With none declared, the step is that of FMPy's run with no arguments.
"""

import random
from typing import ClassVar

import fmpy
import numpy as np
import pytest

import sim
from solvers import Model
from support.fmus import compiled, description, pack

SOURCE = r"""
#include <stdlib.h>
enum { X, HEAT, POWER, X_FACTOR, HEAT_FACTOR, HEAT_OFFSET, POWER_FACTOR, N };
static int step(double *v, double time, double h) {
    double x = v[X] * v[X_FACTOR], heat = v[HEAT] * v[HEAT_FACTOR] + v[HEAT_OFFSET] - 290;
    v[X] += h * (heat - 3 * x + time) / v[X_FACTOR];
    v[HEAT] += h * (v[POWER] * v[POWER_FACTOR] / 100 - 5 * heat - 20 * x) / v[HEAT_FACTOR];
    return 0;
}
int load(double *v, unsigned *r, size_t n, double *x) { while (n--) x[n] = v[r[n]]; return 0; }
int save(double *v, unsigned *r, size_t n, double *x) { while (n--) v[r[n]] = x[n]; return 0; }
static void *create(void) {
    double starts[N] = {0, 0, 0, 1, 1, 0, 1}, *v = malloc(sizeof starts);
    for (int i = 0; i < N; i++) v[i] = starts[i];
    return v;
}
void *fmi2Instantiate() { return create(); }
void fmi2FreeInstance(double *v) { free(v); }
int fmi2GetReal(double *v, unsigned *r, size_t n, double *x) { return load(v, r, n, x); }
int fmi2SetReal(double *v, unsigned *r, size_t n, double *x) { return save(v, r, n, x); }
int fmi2DoStep(double *v, double time, double h) { return step(v, time, h); }
void *fmi3InstantiateCoSimulation() { return create(); }
void fmi3FreeInstance(double *v) { free(v); }
int fmi3GetFloat64(double *v, unsigned *r, size_t n, double *x) { return load(v, r, n, x); }
int fmi3SetFloat64(double *v, unsigned *r, size_t n, double *x) { return save(v, r, n, x); }
int fmi3DoStep(double *v, double time, double h) { return step(v, time, h); }
"""
# For each variable: its dimension, and units with their factors and offsets to SI.
UNITS = {
    "x": ('m="1"', {"m": (1, 0), "mm": (1e-3, 0), "Mm": (1e6, 0), "own_rod": (5.03, 0)}),
    "heat": ('K="1"', {"K": (1, 0), "degC": (1, 273.15), "own_reaumur": (1.25, 273.15)}),
    "power": ('kg="1" m="2" s="-3"', {"W": (1, 0), "mW": (1e-3, 0), "MW": (1e6, 0)}),
}
MODEL_UNITS = {"x": (0.01, 0), "heat": (1, 273.15), "power": (1e3, 0)}


class Stove(Model):
    """It has a body, so the world also looks at it every 20 ms."""

    states: ClassVar = {"x": "cm", "heat": "°C"}
    inputs: ClassVar = {"power": "kW"}
    parameters: ClassVar = {"radius": 0.1}

    def dynamics(self, v):
        return [0, v.power]

    def running_cost(self, v):
        return v.power**2


class Thermostat:
    def control(self, view):
        return {"power": 2 + np.sin(9 * view.time) - 0.05 * view.state["heat"]}


def write_generated(path, draw, sample_time):
    """Returns the FMU's step, whether that may vary, and the worth of its units in SI."""
    kind = draw.choice(["declared", "declared", "experiment", "internal", "only"])
    can_vary = kind in ("declared", "experiment")
    step = sample_time / draw.choice([1, 2, 3, 4, 10, 250])
    if kind == "declared" and draw.random() < 0.5:
        step = draw.choice([0.003, 0.007, 0.025, 0.3])
    interface = f'canHandleVariableCommunicationStepSize="{str(kind != "only").lower()}"'
    experiment = f'stepSize="{step}"'
    if kind == "internal":
        interface, experiment = f'{interface} fixedInternalStepSize="{step}"', 'stepSize="1"'
    elif kind == "experiment":
        experiment, step = draw.choice(["", 'startTime="1" stopTime="6"']), None
    variables, definitions, worth = [], "", {}
    for name, (dimension, choices) in UNITS.items():
        unit = draw.choice(list(choices))
        factor, offset = worth[name] = choices[unit]
        variables.append((name, "input" if name == "power" else "output", unit, 0))
        if unit.startswith("own") or draw.random() < 0.5:
            base = f'<BaseUnit {dimension} factor="{factor}" offset="{offset}"/>'
            definitions += f'<Unit name="{unit}">{base}</Unit>'
    scales = ("x_factor", "heat_factor", "heat_offset", "power_factor")
    variables += [(name, "parameter", "", int(name.endswith("factor"))) for name in scales]
    version = 3 if kind == "internal" else draw.choice([2, 3])
    text = description(version, variables, interface, experiment, definitions)
    pack(path, version, text, compiled(SOURCE))
    values = (worth["x"][0], *worth["heat"], worth["power"][0])
    return step, can_vary, worth, dict(zip(scales, values, strict=True))


def test_an_fmu_moves_as_in_fmpys_own_simulation(case, tmp_path):
    draw, path = random.Random(case), str(tmp_path / "stove.fmu")
    sample_time = draw.choice([0.01, 0.02, 0.05, 0.06, 0.1])
    step, can_vary, worth, parameters = write_generated(path, draw, sample_time)
    delay = draw.choice([0, 0.37 * sample_time if can_vary else step * (step < sample_time)])
    entry = draw.choice([0, 3 * sample_time])
    agent = {"plant": path, "plant_parameters": parameters, "state": {"x": 50, "heat": 20}}
    agent |= {"sample_time": sample_time, "computing_delay": delay, "enters_at": entry}
    bystander = {"state": {"x": 1e4}, "sample_time": 0.013}
    scenario = {"duration": 12 * sample_time, "model": Stove, "controller": {"custom": Thermostat}}
    run = sim.run(scenario | {"agents": [agent, bystander][: draw.choice([1, 2])]})
    rows = run.states.query("agent == 1")

    def in_fmu_units(name):
        factor, offset = MODEL_UNITS[name]
        return (rows[name].to_numpy() * factor + offset - worth[name][1]) / worth[name][0]

    # Two rows at one time are an event. With a delay, a row shows the input of the last sample.
    times, power = rows.time.to_numpy(), in_fmu_units("power")
    events = np.sort([*times, *(times[:-1] + delay)]) if delay else times
    held = power[np.searchsorted(times, events - 1e-9)]
    signal = np.rec.fromarrays([events.repeat(2)[1:], held.repeat(2)[:-1]], names="time,power")
    if step is None:
        step = fmpy.simulate_fmu(path, validate=False)["time"][[0, 1]] @ [-1, 1]
    alone = fmpy.simulate_fmu(
        path,
        validate=False,
        start_time=entry,
        stop_time=times[-1],
        output_interval=step,
        start_values=parameters | {name: in_fmu_units(name)[0] for name in ("x", "heat")},
        input=signal,
    )
    assert len(times) >= 10 and np.ptp(power) > 0
    for name in ("x", "heat"):
        expected = np.interp(times, alone["time"], alone[name])
        assert in_fmu_units(name) == pytest.approx(expected, rel=0, abs=1e-6 * np.ptp(expected))
