"""A kinematic bicycle as an FMU of either version, compiled on the spot."""

import functools
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy import fmi2, fmi3

# By value reference: the name, the causality, the unit and the start.
VARIABLES = [
    ("s", "output", "m", 0),
    ("y", "output", "m", 0),
    ("heading", "output", "rad", 0),
    ("speed", "output", "m/s", 0),
    ("acceleration", "input", "m/s2", 0),
    ("steering", "input", "rad", 0),
    ("front_axle", "parameter", "m", 1.2),
    ("rear_axle", "parameter", "m", 1.5),
    ("breaks_at", "parameter", "s", 1e9),
    ("breaks_with", "parameter", "", 3),  # a status, or 9 to ask for the end, or 8 for NaN
    ("odometer", "output", "m", 7),
    ("dial", "output", "km/h", None),
    ("first_speed", "parameter", "km/h", -1),
]
SOURCE = r"""
#include <math.h>
#include <stdlib.h>
#include <string.h>
enum { S, Y, HEADING, SPEED, PUSH, STEER, FRONT, REAR, BREAKS_AT, WITH, ODOMETER, DIAL, FIRST, N };
typedef struct { double v[N]; void *log, *environment; } Car;
static int alive;
int cars_alive(void) { return alive; }

static void *create(void *log, void *environment) {
    static const double starts[N] = {STARTS};
    if (ONLY_ONE && alive) return 0;
    Car *car = malloc(sizeof(Car));
    memcpy(car->v, starts, sizeof starts);
    car->log = log, car->environment = environment, alive++;
    return car;
}
static void rates(const double *v, const double *x, double *out) {
    double turning = x[3] * tan(v[STEER]) / (v[FRONT] + v[REAR]), sideways = v[REAR] * turning;
    out[0] = x[3] * cos(x[2]) - sideways * sin(x[2]);
    out[1] = x[3] * sin(x[2]) + sideways * cos(x[2]);
    out[2] = turning, out[3] = v[PUSH];
}
static int step(Car *car, double time, double span) {
    double *v = car->v, h = span / 20, k[4], x[4];
    if (ONLY_STEP && fabs(span - ONLY_STEP) > 1e-9) return 3;
    if (time + span > v[BREAKS_AT] + 1e-9) {
        if (v[WITH] != 8) return (int)v[WITH];
        v[S] = NAN;
    }
    for (int n = 0; n < 20; n++) { /* the midpoint rule */
        rates(v, v, k);
        for (int i = 0; i < 4; i++) x[i] = v[i] + h / 2 * k[i];
        rates(v, x, k);
        for (int i = 0; i < 4; i++) v[i] += h * k[i];
        v[ODOMETER] += h * x[3];
    }
    return 0;
}
static int get(Car *car, const unsigned *references, size_t count, double *values) {
#ifdef LEAST_YAW
    car->v[HEADING] -= 2 * M_PI * floor((car->v[HEADING] - LEAST_YAW) / (2 * M_PI));
#endif
    car->v[DIAL] = 3.6 * car->v[SPEED];
    for (size_t i = 0; i < count; i++) values[i] = car->v[references[i]];
    return 0;
}
static int set(Car *car, const unsigned *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) {
        car->v[references[i]] = values[i];
        if (references[i] == FIRST) car->v[SPEED] = values[i] / 3.6;
    }
    return 0;
}

void *fmi2Instantiate(void *n, int t, void *g, void *r, void **f) { return create(f[0], 0); }
void fmi2FreeInstance(Car *car) { free(car), alive--; }
int fmi2GetReal(Car *car, unsigned *r, size_t n, double *v) { return get(car, r, n, v); }
int fmi2SetReal(Car *car, unsigned *r, size_t n, double *v) { return set(car, r, n, v); }
int fmi2DoStep(Car *car, double time, double span) {
    int status = step(car, time, span);
    void (*log)(void *, const char *, int, const char *, const char *, ...) = car->log;
    if (status) log(0, "car", status, "error", "the %s broke\n", "axle");
    return status;
}

void *fmi3InstantiateCoSimulation(void *n, void *t, void *r, char a, char b, char c, char d,
                                  void *i, size_t k, void *environment, void *log) {
    return create(log, environment);
}
void fmi3FreeInstance(Car *car) { free(car), alive--; }
int fmi3GetFloat64(Car *car, unsigned *r, size_t n, double *v) { return get(car, r, n, v); }
int fmi3SetFloat64(Car *car, unsigned *r, size_t n, double *v) { return set(car, r, n, v); }
int fmi3DoStep(Car *car, double time, double span, char keep, char *event, char *ends) {
    int status = step(car, time, span);
    void (*log)(void *, int, const char *, const char *) = car->log;
    if (status) log(car->environment, status == 9 ? 0 : status, "error", "the axle broke");
    *ends = status == 9;
    return *ends ? 0 : status;
}
"""


@functools.cache
def compiled(source, *options):
    """A shared library, in which every function of FMI that `source` lacks does nothing."""
    if not shutil.which("cc"):
        pytest.skip("building an FMU needs a C compiler")
    names = {name for kind in (fmi2.FMU2Slave, fmi3.FMU3Slave) for name in dir(kind)}
    unused = [n for n in names if n.startswith(("fmi2", "fmi3")) and f"{n}(" not in source]
    source += "".join(f"int {name}() {{ return 0; }}\n" for name in unused)
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-shared", "-fPIC", *options, "-xc", "-", "-o", f"{folder}/car", "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        return Path(folder, "car").read_bytes()


def library(only_one=False, only_step=0, least_yaw=None):
    starts = ",".join(str(start or 0) for *_, start in VARIABLES)
    options = [f"-DSTARTS={starts}", f"-DONLY_ONE={only_one:d}", f"-DONLY_STEP={only_step}"]
    options += [] if least_yaw is None else [f"-DLEAST_YAW=({least_yaw})"]
    return compiled(SOURCE, *options)


def description(version, variables, interface="", experiment="", units=""):
    """`variables` are as `VARIABLES`, and the rest is XML."""
    rows = []
    for reference, (name, causality, unit, start) in enumerate(variables):
        head = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        if causality == "parameter":
            head += f' variability="{"tunable" if name == "rear_axle" else "fixed"}"'
        elif causality == "output":
            head += f' initial="{"calculated" if start is None else "exact"}"'
        value = (f'unit="{unit}" ' if unit else "") + ("" if start is None else f'start="{start}"')
        rows.append(
            f"<ScalarVariable {head}><Real {value}/></ScalarVariable>"
            if version == 2
            else f"<Float64 {head} {value}/>"
        )
    token = "guid" if version == 2 else "instantiationToken"
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="car" {token}="car">
<CoSimulation modelIdentifier="car" {interface}/>
<UnitDefinitions>{units}</UnitDefinitions><DefaultExperiment {experiment}/>
<ModelVariables>{"".join(rows)}</ModelVariables><ModelStructure/>
</fmiModelDescription>"""


def pack(path, version, text, binary, platform=None):
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", text)
        archive.writestr(f"binaries/{platform}/car{fmpy.sharedLibraryExtension}", binary)
    return str(path)


def write_fmu(path, version=2, replace=(), platform=None, binary=None, **kind):
    """`replace` has pairs of texts, to change its description."""
    only_one, only_step = kind.get("only_one", False), kind.get("only_step", 0)
    interface = (
        f'canBeInstantiatedOnlyOncePerProcess="{str(only_one).lower()}" '
        f'canHandleVariableCommunicationStepSize="{str(not only_step).lower()}"'
    )
    units = '<Unit name="notch"><BaseUnit m="1" s="-1" factor="0.5144"/></Unit>'
    text = description(version, VARIABLES, interface, f'stepSize="{only_step or 0.1}"', units)
    for old, new in replace:
        assert old in text
        text = text.replace(old, new)
    return pack(path, version, text, binary or library(**kind), platform)
