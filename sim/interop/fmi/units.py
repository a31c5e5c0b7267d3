"""Converting between an FMU's units and a model's. A name keeps its case: mW is not MW."""

import contextlib
import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

from sim.errors import missing_extra
from sim.inputs.units import dimension_of

BASE_UNITS = {
    "kg": "[mass]",
    "m": "[length]",
    "s": "[time]",
    "A": "[current]",
    "K": "[temperature]",
    "mol": "[substance]",
    "cd": "[luminosity]",
}
# Powers of metres and seconds, for the units that a scenario knows.
_EXPONENTS = {
    "time": (0, 1),
    "length": (1, 0),
    "speed": (1, -1),
    "acceleration": (1, -2),
    "angle": (0, 0),
    "angular rate": (0, -1),
    "frequency": (0, -1),
    "share": (0, 0),
}
# What engineers mean by names that Pint lacks, or takes for a yarn count or a tiny mass.
_SPELLINGS = {"Nm": "N*m", "Ns": "N*s", "kgm": "kg*m", "Ohm": "ohm", "rev": "turn", "pu": "1"}
_WORD = r"(?:[^\W\d]|[°%])+"
_FACTOR = rf"\(*(?:1|{_WORD}(?:\^?[-+]?\d)?)\)*"


class Unit(NamedTuple):
    """A value in this unit, times `factor` and plus `offset`, is in SI."""

    exponents: tuple[float, ...]  # of `BASE_UNITS`
    factor: float
    offset: float = 0.0

    def is_like(self, other: "Unit") -> bool:
        """Whether the two are the same, but for the digits to which they were written."""
        return self.exponents == other.exponents and all(
            math.isclose(a, b, rel_tol=1e-3) for a, b in zip(self[1:], other[1:], strict=True)
        )


class Conversion(NamedTuple):
    """The FMU's value, times `factor` and plus `offset`, is the model's."""

    factor: float = 1.0
    offset: float = 0.0
    doubt: str = ""


def conversion(theirs: str, ours: str, defined: Mapping[str, Unit]) -> Conversion | None:
    """From the FMU's unit to the model's, or None if their dimensions differ.

    `defined` has the FMU's definitions, which go before what a name usually means.
    """
    if not (theirs and ours) or _plain(theirs) == _plain(ours):
        return Conversion()
    sources, targets = _meanings(theirs), _meanings(ours)
    if not targets and ours in defined:
        targets = [defined[ours]]
    doubt = ""
    # Some tools give a unit that they do not know an empty definition.
    if (own := defined.get(theirs)) and not (sources and own == Unit((0,) * len(BASE_UNITS), 1)):
        if sources and not any(map(own.is_like, sources)):
            doubt = f"the FMU gives {theirs} an unusual definition, which is followed"
        sources = [own]
    if not (sources and targets):
        return Conversion(doubt="its numbers are taken as they are")
    names = f"{theirs} {ours}"
    if "Hz" in names and re.search(r"rad|deg|°|rpm|rev", names):  # a factor of 2π is in doubt
        return None
    for source in sources:
        for target in targets:
            if source.exponents == target.exponents:
                offset = (source.offset - target.offset) / target.factor
                return Conversion(source.factor / target.factor, offset, doubt)
    return None


def _plain(name: str) -> str:
    """One spelling for m/s², m/s^2 and m/s2, and for N·m, N*m and N.m."""
    name = unicodedata.normalize("NFKC", name).strip().replace("**", "^").replace("−", "-")
    return re.sub(r"\s*([/()])\s*", r"\1", name).translate(str.maketrans("*·⋅ μ", "....u", "^"))


@functools.lru_cache(maxsize=256)
def _meanings(name: str) -> list[Unit]:
    """What a name may stand for: g is a mass, or an acceleration."""
    name = _plain(name)
    dimension, known = dimension_of(name), []
    if dimension:
        exponents = (0, *_EXPONENTS[dimension.name], 0, 0, 0, 0)
        known = [Unit(exponents, float(dimension.factor(name)))]
        if name in dimension.units and name != "g":
            return known
    parsed = _parsed("1" if name == "-" else name)
    return [parsed, *known * (name == "g")] if parsed else known  # as KM/H, but not as Mm


def _parsed(name: str) -> Unit | None:
    """A unit in Modelica's notation, such as J/(kg.K) or kg.m-3."""
    if len(name) > 60 or not re.fullmatch(rf"{_FACTOR}(?:[./]{_FACTOR})*", name):
        return None
    text = re.sub(_WORD, lambda word: f"({_SPELLINGS.get(word[0], word[0])})", name)
    text = re.sub(r"\)([-+]?\d)", r")**\1", text).replace(".", "*").replace("(kg*m)**", "kg*m**")
    registry = _registry()
    with contextlib.suppress(Exception):  # Pint has many errors for a name that it does not know
        unit = registry.parse_units(text)
        zero, one, two = (registry.Quantity(float(n), unit).to_base_units() for n in range(3))
        factor = float(
            f"{one.magnitude - zero.magnitude:.12g}" if zero.magnitude else one.magnitude
        )
        is_linear = math.isclose(two.magnitude - one.magnitude, factor)  # a decibel is not
        if is_linear and set(unit.dimensionality) <= set(BASE_UNITS.values()):
            exponents = tuple(unit.dimensionality[base] for base in BASE_UNITS.values())
            return Unit(exponents, factor, zero.magnitude)
    return None


@functools.cache
def _registry() -> Any:
    try:
        import pint
    except ImportError as error:
        raise missing_extra("converting an FMU's units", "pint", "fmu") from error
    return pint.UnitRegistry()
