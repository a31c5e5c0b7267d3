"""SUMO configurations drawn from a seed, and SUMO run alone on them."""

import cmath
import contextlib
import io
import math
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import sumo

# As the manual lists them.
IMPOSED = [
    *("--lateral-resolution=0.4", "--collision.action=warn", "--collision.mingap-factor=0"),
    *("--collision.check-junctions", "--time-to-teleport=-1"),
]
FCD = (
    '<fcd-output value="fcd.xml"/><precision value="6"/><tripinfo-output value="trips.xml"/>'
    '<fcd-output.attributes value="x,y,speed,lane,pos,posLat,odometer"/>'
)
_METRES_PER_DEGREE = 111_320.0


def build(folder, nodes, edges, routes, links="", flags=(), options="", additional=""):
    """Writes a configuration and its files, from the contents of each, and returns its path."""
    folder = Path(folder)
    parts = {"nodes": nodes, "edges": edges, "connections": links, "routes": routes}
    for root, text in (parts | {"additional": additional}).items():
        (folder / f"{root}.xml").write_text(f"<{root}>{text}</{root}>")
    files = "-n nodes.xml -e edges.xml -x connections.xml -o map.net.xml --xml-validation never"
    command = [Path(sumo.SUMO_HOME, "bin", "netconvert"), *files.split(), "--no-turnarounds"]
    subprocess.run([*command, *flags], cwd=folder, check=True, capture_output=True)
    (file := folder / "map.sumocfg").write_text(
        '<configuration><net-file value="map.net.xml"/><route-files value="routes.xml"/>'
        f'<additional-files value="additional.xml"/>{FCD}{options}</configuration>'
    )
    return str(file)


def alone(file, duration, seed=0, step=0.1, imposed=IMPOSED):
    """Runs SUMO by itself, and returns the pairs that collide. It is the library, since the
    program may be of another version."""
    with contextlib.redirect_stdout(io.StringIO()):
        import libsumo
    quiet = "--no-warnings", "--no-step-log", "--xml-validation=never"
    libsumo.start(["sumo", "-c", file, f"--seed={seed}", f"--step-length={step}", *quiet, *imposed])
    pairs = set()
    try:
        for _ in range(round(duration / step) + 1):
            libsumo.simulationStep()
            pairs |= {frozenset((c.collider, c.victim)) for c in libsumo.simulation.getCollisions()}
    finally:
        libsumo.close()
    return pairs


def fcd(folder):
    """Every vehicle at every step, as SUMO wrote it. Time counts from the first step."""
    steps = ElementTree.parse(Path(folder, "fcd.xml")).getroot()
    begin = float(steps[0].get("time"))
    rows = pd.DataFrame(
        {"time": round(float(step.get("time")) - begin, 3), **car.attrib}
        for step in steps
        for car in step
    )
    numbers = dict.fromkeys(["x", "y", "speed", "pos", "posLat", "odometer"], float)
    return rows.astype(numbers).assign(edge=rows.lane.str.rpartition("_")[0])


def trip_durations(folder):
    trips = ElementTree.parse(Path(folder, "trips.xml")).getroot()
    return {trip.get("id"): float(trip.get("duration")) for trip in trips}


class GeneratedMap:
    """A road or a ring of a few edges, with what SUMO's formats allow. `traits` says what."""

    def __init__(self, seed, traits=None):
        self._random = random = np.random.default_rng([seed, 27])
        chances = {
            **dict.fromkeys(["ring", "lengths", "left-hand", "ramp", "exit", "bypass"], 0.35),
            **dict.fromkeys(["no internal lanes", "projection", "late begin", "slope"], 0.25),
            **dict.fromkeys(["calibrator", "light", "lane drop", "parking", "ballistic"], 0.15),
        }
        drawn = {trait for trait, chance in chances.items() if random.random() < chance}
        self.traits = drawn if traits is None else set(traits)
        self.step = float(random.choice([0.1, 0.1, 0.2, 0.05]))
        self._lanes, self._speed = int(random.integers(1, 4)), float(random.uniform(14, 33))
        self._width = float(random.choice([3.2, 3.5, 3.75]))
        self._begin = 3600 * ("late begin" in self.traits)
        self._side = -1 if "left-hand" in self.traits else 1
        self._names = [f"e{number}" for number in range(4)]
        self._lines = self._ring() if "ring" in self.traits else self._road()

    def write(self, folder, duration, routes=None):
        """With its own traffic, unless `routes` are given, in which the route `main` is known."""
        self._nodes, self._edges = {}, []
        self._add_edges()
        flags = {"left-hand": "--lefthand", "no internal lanes": "--no-internal-links"}
        flags |= {"projection": "--proj.utm"}
        options = f'<begin value="{self._begin}"/><end value="{self._begin + duration}"/>'
        options += '<step-method.ballistic value="true"/>' * ("ballistic" in self.traits)
        options += '<device.rerouting.period value="5"/>' * ("bypass" in self.traits)
        laps = ' repeat="2"' if "ring" in self.traits else ""
        additional = f'<route id="main" edges="{" ".join(self._names)}"{laps}/>'
        additional += self._calibrator() * ("calibrator" in self.traits and routes is None)
        routes = self._traffic() if routes is None else routes.format(begin=self._begin)
        chosen = [flag for trait, flag in flags.items() if trait in self.traits]
        nodes, edges = "".join(self._nodes.values()), "".join(self._edges)
        return build(folder, nodes, edges, routes, "", chosen, options, additional)

    def _road(self):
        random, lines, point = self._random, [], 0j
        heading = random.uniform(0, math.tau)
        for _ in self._names:
            turn, line = random.choice([0, 20 / random.uniform(-3000, 3000)]), [point]
            for _ in range(random.integers(8, 16)):
                heading += np.clip(turn, -0.04, 0.04)
                line.append(point := point + cmath.rect(20, heading))
            lines.append(line)
        return lines

    def _ring(self):
        radius, way = self._random.uniform(150, 300), self._random.choice([-1, 1])
        points = radius * np.exp(1j * way * np.linspace(0, math.tau, 81))
        return [list(points[20 * number : 20 * number + 21]) for number in range(4)]

    def _add_edges(self):
        random, traits, lines = self._random, self.traits, self._lines
        for number, (name, line) in enumerate(zip(self._names, lines, strict=True)):
            end = (number + 1) % 4 if "ring" in traits else number + 1
            lanes = self._lanes + ("lane drop" in traits and number == 1)
            more = f'numLanes="{lanes}" priority="3" width="{self._width}"'
            if "lengths" in traits and random.random() < 0.6:
                more += f' length="{np.abs(np.diff(line)).sum() * random.uniform(0.7, 1.6):.2f}"'
            self._add(name, f"n{number}", f"n{end}", line, self._speed, more)

        def beside(line, place, ahead, aside):
            onward = np.diff(line)[min(place, len(line) - 2)]
            return line[place] + onward / abs(onward) * complex(ahead, -aside * self._side)

        # Each is in line with the road where it meets it.
        slow, minor = 0.7 * self._speed, 'priority="1"'
        if "ramp" in traits:
            line = [beside(lines[0], -8, 0, 45), beside(lines[0], -4, 0, 16), lines[1][0]]
            stretched = f' length="{random.uniform(100, 250):.2f}"' * ("lengths" in traits)
            self._add("ramp", "r", "n1", line, slow, minor + stretched)
        if "exit" in traits:
            line = [lines[3][0], beside(lines[3], 3, 0, 16), beside(lines[3], 7, 0, 45)]
            self._add("exit", "n3", "x", line, slow, minor)
        if "bypass" in traits:
            middle = [beside(lines[2], place, 0, 22) for place in range(3, len(lines[2]) - 3)]
            line = [lines[2][0], *middle, lines[2][-1]]
            self._add("bypass", "n2", "n3", line, self._speed, minor)

    def _add(self, name, first, last, line, speed, more):
        for node, point in ((first, line[0]), (last, line[-1])):
            kind = "traffic_light" if "light" in self.traits and node == "n3" else "priority"
            x, y, z = self._coordinates(point)
            self._nodes[node] = f'<node id="{node}" x="{x}" y="{y}" z="{z}" type="{kind}"/>'
        shape = " ".join(",".join(self._coordinates(point)) for point in line)
        self._edges.append(
            f'<edge id="{name}" from="{first}" to="{last}" speed="{speed:.2f}" {more} '
            f'shape="{shape}"/>'
        )

    def _coordinates(self, point):
        height = 0.05 * point.real * ("slope" in self.traits)
        if "projection" in self.traits:  # in degrees, near Berlin
            point = complex(point.real / math.cos(math.radians(52.5)), point.imag)
            point = complex(13.4, 52.5) + point / _METRES_PER_DEGREE
        return f"{point.real:.8f}", f"{point.imag:.8f}", f"{height:.2f}"

    def _traffic(self):
        traits, begin = self.traits, f'begin="{self._begin}"'
        common = f'type="mix" {begin} departLane="random" departSpeed="max"'
        stop = '<stop lane="e0_0" endPos="80" duration="6" parking="true"/>'
        parts = [
            '<vType id="car" length="4.5"/><vType id="lorry" vClass="truck" length="12"/>',
            '<vType id="slow" maxSpeed="3"/>',
            '<vTypeDistribution id="mix" vTypes="car lorry" probabilities="0.85 0.15"/>',
            f'<flow id="main" route="main" {common} period="exp({0.15 * self._lanes})"/>',
            f'<flow id="spread" from="e0" to="e3" {common} number="6"/>',  # over the file's time
            f'<flow id="on" from="ramp" to="e3" {common} period="7"/>' * ("ramp" in traits),
            f'<flow id="off" from="e1" to="exit" {common} period="9"/>' * ("exit" in traits),
        ]
        at_once = f'depart="{self._begin}"'
        if "bypass" in traits:  # it sends the others round
            parts += [f'<trip id="slow" type="slow" from="e2" to="e2" {at_once}/>']
        if "parking" in traits:
            parts += [f'<vehicle id="parks" route="main" {at_once}>{stop}</vehicle>']
        return "".join(parts)

    def _calibrator(self):
        times = f'begin="{self._begin}" end="{self._begin + 1000}"'
        return (
            '<vType id="van" vClass="delivery"/><route id="rest" edges="e1 e2 e3"/>'
            f'<calibrator id="more" edge="e1" pos="20"><flow {times} route="rest" type="van" '
            f'vehsPerHour="{900 * self._lanes}"/></calibrator>'
        )
