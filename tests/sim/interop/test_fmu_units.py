import math

import pytest

from sim.interop.fmi.units import Unit, conversion

WATT = (1, 2, -3, 0, 0, 0, 0)


@pytest.mark.parametrize(
    ("theirs", "ours", "factor", "offset"),
    [
        ("mW", "MW", 1e-9, 0),
        ("Mm", "mm", 1e9, 0),
        ("mS", "S", 1e-3, 0),
        ("KM/H", "m/s", 1 / 3.6, 0),
        ("J", "kWh", 1 / 3.6e6, 0),
        ("kW.h", "kWh", 1, 0),
        ("N.m", "Nm", 1, 0),
        ("kN·m", "N m", 1e3, 0),
        ("kgm²", "kg.m2", 1, 0),
        ("g/cm3", "kg.m-3", 1e3, 0),
        ("kJ/(kg.K)", "J/kg/K", 1e3, 0),
        ("m.s-2", "m/s²", 1, 0),
        ("g", "m/s^2", 9.80665, 0),
        ("g", "kg", 1e-3, 0),
        ("bar", "Pa", 1e5, 0),
        ("rpm", "rad/s", math.tau / 60, 0),
        ("rev/min", "1/s", math.tau / 60, 0),
        ("deg", "rad", math.pi / 180, 0),
        ("1", "%", 100, 0),
        ("-", "pu", 1, 0),
        ("µA", "mA", 1e-3, 0),
        ("K", "°C", 1, -273.15),
        ("degF", "degC", 5 / 9, -160 / 9),
        ("degC/min", "K/s", 1 / 60, 0),
    ],
)
def test_a_name_is_converted_by_what_it_means(theirs, ours, factor, offset):
    assert conversion(theirs, ours, {}) == (pytest.approx(factor), pytest.approx(offset), "")


@pytest.mark.parametrize(
    ("theirs", "ours"), [("kW", "kWh"), ("S", "s"), ("H", "h"), ("K", "m"), ("Hz", "rad/s")]
)
def test_other_dimensions_have_no_conversion(theirs, ours):
    assert conversion(theirs, ours, {}) is None


def test_a_definition_goes_before_the_name():
    assert conversion("horse", "kW", {"horse": Unit(WATT, 735.5)}) == (0.7355, 0, "")
    assert conversion("W", "horse", {"horse": Unit(WATT, 500)}) == (0.002, 0, "")
    factor, _, doubt = conversion("hp", "W", {"hp": Unit(WATT, 735.5)})
    assert factor == 735.5 and "unusual definition" in doubt
    assert conversion("horse", "m", {"horse": Unit(WATT, 735.5)}) is None


def test_an_empty_definition_says_nothing():
    assert conversion("kW", "W", {"kW": Unit((0,) * 7, 1)}) == (1000, 0, "")


@pytest.mark.parametrize("name", ["widgets", "dBm", "9**9**9", "m^9^9^9", "(m"])
def test_an_unknown_name_is_doubted(name):
    assert conversion(name, "W", {}) == (1, 0, "its numbers are taken as they are")
