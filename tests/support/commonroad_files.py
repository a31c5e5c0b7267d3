"""Small CommonRoad files: lanes around a left bend, and vehicles whose places are known."""

import cmath

import numpy as np

RADIUS, LANE, STEP = 400.0, 3.5, 0.1
ORIGIN = 1000 - 500j


def place(s, y):
    """x + iy of a point `y` to the left of the line between the two lanes."""
    return ORIGIN + 1j * RADIUS - 1j * (RADIUS - y) * cmath.exp(1j * s / RADIUS)


def _point(s, y):
    return f"<point><x>{place(s, y).real:.4f}</x><y>{place(s, y).imag:.4f}</y></point>"


def lanelet(number, start, end, right, links="", flare=0.0):
    """`flare` bends it away to the right, as a ramp."""
    stations = np.linspace(start, end, 21)
    sides = [
        "".join(_point(s, y - flare * (s - start) ** 2) for s in stations)
        for y in (right + LANE, right)
    ]
    return (
        f'<lanelet id="{number}"><leftBound>{sides[0]}</leftBound><rightBound>{sides[1]}'
        f"</rightBound>{links}<laneletType>highway</laneletType></lanelet>"
    )


def two_lanes():
    def beside(side, number):
        return f'<adjacent{side} ref="{number}" drivingDir="same"/>'

    return [
        lanelet(1, 0, 100, -LANE, '<successor ref="5"/><successor ref="3"/>' + beside("Left", 2)),
        lanelet(2, 0, 100, 0, '<successor ref="4"/>' + beside("Right", 1)),
        lanelet(3, 100, 200, -LANE, '<predecessor ref="1"/>' + beside("Left", 4)),
        lanelet(4, 100, 200, 0, '<predecessor ref="2"/>' + beside("Right", 3)),
        lanelet(5, 100, 220, -LANE, '<predecessor ref="1"/>', flare=0.004),
    ]


def _state(tag, step, s, y, speed, turn=0.0):
    values = {"orientation": s / RADIUS + turn, "time": step, "velocity": speed}
    values |= {"yawRate": 0, "slipAngle": 0}
    exact = "".join(f"<{name}><exact>{value}</exact></{name}>" for name, value in values.items())
    return f"<{tag}><position>{_point(s, y)}</position>{exact}</{tag}>"


_SHAPE = "<shape><rectangle><length>4.4</length><width>1.8</width></rectangle></shape>"


def car(number, s, y, speed, steps=range(41), gain=0.0, turn=0.0):
    """It is at `s` with `speed` at time 0, and gains `gain` m/s each second."""

    def state(tag, step):
        time = STEP * step
        return _state(tag, step, s + (speed + gain * time / 2) * time, y, speed + gain * time, turn)

    later = "".join(state("state", step) for step in steps[1:])
    return (
        f'<dynamicObstacle id="{number}"><type>car</type>{_SHAPE}'
        f"{state('initialState', steps[0])}<trajectory>{later}</trajectory></dynamicObstacle>"
    )


def parked(number, s, y):
    return (
        f'<staticObstacle id="{number}"><type>parkedVehicle</type>{_SHAPE}'
        f"{_state('initialState', 0, s, y, 0)}</staticObstacle>"
    )


def ego(number, s, y, speed):
    goal = "<time><intervalStart>30</intervalStart><intervalEnd>50</intervalEnd></time>"
    return (
        f'<planningProblem id="{number}">{_state("initialState", 0, s, y, speed)}'
        f"<goalState>{goal}</goalState></planningProblem>"
    )


def document(*parts):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<commonRoad commonRoadVersion="2020a" '
        f'timeStepSize="{STEP}" benchmarkID="ZAM_Bend-1_1_T-1" author="" affiliation="" source="" '
        'date="2020-01-01">\n<location><geoNameId>-999</geoNameId><gpsLatitude>999</gpsLatitude>'
        "<gpsLongitude>999</gpsLongitude></location><scenarioTags><highway/></scenarioTags>\n"
        + "\n".join(parts)
        + "\n</commonRoad>\n"
    )
