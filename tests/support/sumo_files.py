"""Small SUMO maps, made by its own netconvert, and configurations for them."""

import cmath
import functools
import math
import subprocess
import tempfile
from pathlib import Path

import pytest

sumo = pytest.importorskip("sumo", reason="the extra `sumo` is not installed")


def _bend(length, radius):
    """Points of an arc that leaves the origin eastwards and turns left."""
    angles = (distance / radius for distance in range(0, length + 1, 20))
    return [(radius * math.sin(angle), radius * (1 - math.cos(angle))) for angle in angles]


def _shape(points):
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)


def _motorway(lanes=3):
    """2.4 km with a bend, an on-ramp and an exit, and the other carriageway beside it."""
    bend = _bend(1800, 3000)
    (cx, cy), (dx, dy) = bend[70], bend[-1]
    nodes = {"a": (-600, 0), "b": (0, 0), "c": (cx, cy), "d": (dx, dy)}
    nodes |= {"r": (-300, -40), "x": (cx + 280, cy + 80), "p": (0, 12), "q": (-600, 12)}
    main = f'numLanes="{lanes}" speed="33" priority="3"'
    edges = {
        "in": f'from="a" to="b" {main}',
        "middle": f'from="b" to="c" {main} shape="{_shape(bend[:71])}"',
        "out": f'from="c" to="d" {main.replace("33", "28")} shape="{_shape(bend[70:])}"',
        "ramp": 'from="r" to="b" numLanes="1" speed="25" priority="1"',
        "exit": 'from="c" to="x" numLanes="1" speed="22" priority="1"',
        "back": f'from="p" to="q" {main}',
    }
    return nodes, edges, ["--ramps.guess", "--ramps.ramp-length=250", "--no-turnarounds"]


def _weave():
    """1.8 km of two lanes in an S, with a weaving section and a ramp that must give way."""
    points, heading = [0j], 0.0
    for distance in range(0, 1800, 20):
        turn = -20 / 700 if 200 <= distance < 700 else 20 / 500 if distance >= 1100 else 0
        points.append(points[-1] + cmath.rect(20, heading + turn / 2))
        heading += turn
    places = {"a": 0, "b": 30, "c": 48, "d": 65, "e": 90}
    nodes = {node: points[i] for node, i in places.items()}
    for node, i, offset in (("r", 30, -200 - 50j), ("x", 48, 200 - 45j), ("q", 65, -180 - 35j)):
        nodes[node] = points[i] + (points[i + 1] - points[i]) / 20 * offset
    edges = {
        "ramp": 'from="r" to="b" speed="20" priority="1"',
        "exit": 'from="c" to="x" speed="17" priority="1"',
        "lane": 'from="q" to="d" speed="20" priority="1"',
    }
    for edge, (a, b) in {"in": "ab", "weave": "bc", "middle": "cd", "out": "de"}.items():
        shape = _shape((p.real, p.imag) for p in points[places[a] : places[b] + 1])
        lanes = f'numLanes="{2 + (edge == "weave")}" width="3.5" speed="28" priority="3"'
        edges[edge] = f'from="{a}" to="{b}" {lanes} shape="{shape}"'
    return {node: (p.real, p.imag) for node, p in nodes.items()}, edges, ["--no-turnarounds"]


def _crossroads(kind="priority"):
    nodes = {"w": (-400, 0), "m": (0, 0, kind), "e": (400, 0), "s": (0, -100), "n": (0, 100)}
    edges = {
        a
        + b: f'from="{a}" to="{b}" speed="14" priority="{3 if "w" in a + b or "e" in a + b else 1}"'
        for a, b in ("wm", "me", "sm", "mn")
    }
    return nodes, edges, []


MAPS = {"motorway": _motorway, "weave": _weave, "crossroads": _crossroads}


@functools.cache
def net(name, *arguments):
    nodes, edges, options = MAPS[name](*arguments)
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            f'<node id="{node}" x="{x}" y="{y}" type="{kind[0] if kind else "priority"}"/>'
            for node, (x, y, *kind) in nodes.items()
        )
        Path(folder, "n.xml").write_text(f"<nodes>{''.join(rows)}</nodes>")
        rows = (f'<edge id="{edge}" {text}/>' for edge, text in edges.items())
        Path(folder, "e.xml").write_text(f"<edges>{''.join(rows)}</edges>")
        command = [
            Path(sumo.SUMO_HOME, "bin", "netconvert"),
            "-n",
            "n.xml",
            "-e",
            "e.xml",
            *options,
        ]
        subprocess.run([*command, "-o", "net.xml"], cwd=folder, check=True, capture_output=True)
        return Path(folder, "net.xml").read_text()


MIXED_TRAFFIC = """
<vType id="car" speedDev="0.1"/>
<vType id="lorry" vClass="truck" length="12" maxSpeed="25"/>
<vTypeDistribution id="mix" vTypes="car lorry" probabilities="0.9 0.1"/>
<flow id="main" type="mix" from="in" to="out" end="3600" period="exp(0.6)"
      departLane="best" departSpeed="desired"/>
<flow id="off" type="car" from="in" to="exit" end="3600" probability="0.05" departSpeed="desired"/>
<flow id="on" type="mix" from="ramp" to="out" end="3600" vehsPerHour="500" departSpeed="desired"/>
<flow id="other" type="car" from="back" to="back" end="3600" period="10"/>
"""

WEAVING_TRAFFIC = """
<vType id="car" length="4.5" speedDev="0.12"/>
<vType id="van" vClass="delivery"/>
<vType id="lorry" vClass="trailer" maxSpeed="23"/>
<vType id="bike" vClass="motorcycle"/>
<vTypeDistribution id="mix" vTypes="car van lorry bike" probabilities="0.72 0.12 0.12 0.04"/>
<flow id="main" type="mix" from="in" to="out" end="3600" period="exp(0.42)"
      departLane="random" departSpeed="max"/>
<flow id="off" type="mix" from="in" to="exit" end="3600" period="exp(0.1)"
      departLane="random" departSpeed="max"/>
<flow id="on" type="mix" from="ramp" to="out" end="3600" period="exp(0.12)" departSpeed="max"/>
<flow id="late" type="car" from="lane" to="out" end="3600" period="exp(0.08)" departSpeed="max"/>
"""


def write_sumo(folder, routes=MIXED_TRAFFIC, map=("motorway",), end=300, options=""):
    Path(folder, "map.net.xml").write_text(net(*map))
    Path(folder, "cars.rou.xml").write_text(f"<routes>{routes}</routes>")
    (file := Path(folder, "road.sumocfg")).write_text(
        '<configuration><input><net-file value="map.net.xml"/><route-files value="cars.rou.xml"/>'
        f'</input><time><end value="{end}"/></time>{options}</configuration>'
    )
    return str(file)
