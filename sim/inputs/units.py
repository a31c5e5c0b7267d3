"""Numbers as people write them, and the units that may follow."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from sim.errors import brief

_DIGITS = r"[-+−]?(?:\d[\d.,'’ \xa0\u202f]*|[.,]\d+)(?:[eE][-+−]?\d{1,3})?"
_QUANTITY = re.compile(rf"({_DIGITS})\s*([^\d.,]\S{{0,11}})?")
_OVER = re.compile(r"[ _]per[ _]| ?/ ?|_")  # as in miles per hour, and km_h
_AS_WORDS = ("min", "mins", "second", "us", "ns", "mi", "foot", "yard")  # more often than as units
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity, and the worth in SI of each unit that it may be given in."""

    name: str
    units: dict[str, Fraction | float]

    @property
    def si(self) -> str:
        """The first unit, as it is printed."""
        return next(iter(self.units)).replace("2", "²").replace("hz", "Hz")

    def to_si(self, value: float, unit: str) -> float:
        """Scaled exactly and rounded once, so that "9 ms" is the very number 0.009."""
        factor = self.factor(unit)
        if isinstance(factor, Fraction) and math.isfinite(value):
            try:
                return float(Fraction(repr(value)) * factor)
            except OverflowError:
                return math.inf
        return value * factor

    def factor(self, unit: str) -> Fraction | float:
        """The worth of one `unit` in SI."""
        try:
            return self.units[plain_unit(unit)]
        except KeyError:
            known = ", ".join(list(self.units)[:4])
            raise ValueError(f"{unit!r} is not a unit of {self.name}; use {known}") from None

    def named_in(self, title: str) -> str:
        """The one unit of this kind that a title mentions, as "mph" and "ms since start" do."""
        if plain_unit(title) in self.units:
            return title
        words = re.findall(r"[^\W_]+|/", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:2000]))
        found, place = {}, 0
        while place < len(words):
            phrases = ((size, " ".join(words[place : place + size])) for size in (3, 1))
            size, unit = next((one for one in phrases if is_unit(one[1])), (1, ""))
            if len(unit := plain_unit(unit)) > 1 and unit in self.units and unit not in _AS_WORDS:
                found[self.units[unit]] = unit
            place += size
        return found.popitem()[1] if len(found) == 1 else ""

    def parse(self, text: str) -> float:
        """The SI value of text such as "100 ms"."""
        parts = split_quantity(text)
        example = f"1 {next(iter(self.units))}"
        if parts is None:
            raise ValueError(f'expected a number or text such as "{example}", not {brief(text)}')
        digits, unit = parts
        if not unit:
            raise ValueError(f"{brief(text)} is text without a unit; drop the quotes or add one")
        return self.to_si(parse_number(digits), unit)


def _units(*groups: tuple[str, Fraction | float]) -> dict[str, Fraction | float]:
    """Each group's first spelling leads, since messages list the first few."""
    leading = {names.split()[0]: worth for names, worth in groups}
    return leading | {name: worth for names, worth in groups for name in names.split()}


_ONE = Fraction(1)
_FOOT = Fraction("0.3048")
_DEGREE = math.pi / 180

TIME = Dimension(
    "time",
    _units(
        ("s sec secs second seconds", _ONE),
        ("ms msec msecs millis millisecond milliseconds", _ONE / 10**3),
        ("us usec usecs micros microsecond microseconds", _ONE / 10**6),
        ("min mins minute minutes", _ONE * 60),
        ("ns nanosecond nanoseconds", _ONE / 10**9),
        ("h hr hrs hour hours", _ONE * 3600),
        ("days", _ONE * 86_400),  # as a spreadsheet counts its dates
    ),
)
LENGTH = Dimension(
    "length",
    _units(
        ("m metre metres meter meters", _ONE),
        ("km kilometre kilometres kilometer kilometers", _ONE * 1000),
        ("cm", _ONE / 100),
        ("mm", _ONE / 1000),
        ("ft foot feet", _FOOT),
        ("yd yard yards", _FOOT * 3),
        ("mi mile miles", _FOOT * 5280),
    ),
)


def _lengths_per(times: str, power: str = "") -> dict[str, Fraction | float]:
    """Every length over each of these units of time, as in ft/s and km/hr."""
    return {
        f"{length}/{time}{power}": worth / TIME.units[time] ** int(power or 1)
        for length, worth in LENGTH.units.items()
        for time in times.split()
    }


SPEED = Dimension(
    "speed",
    _units(
        ("m/s mps", _ONE),
        ("km/h kmh kph kmph", _ONE * 1000 / 3600),
        ("mph", Fraction("0.44704")),
        ("ft/s fps ftps", _FOOT),
        ("knots knot kts", _ONE * 1852 / 3600),
    )
    | _lengths_per("s sec second min minute h hr hour"),
)
ACCELERATION = Dimension(
    "acceleration",
    _units(("m/s2 m/s/s mps2", _ONE), ("g", Fraction("9.80665"))) | _lengths_per("s sec", "2"),
)
ANGLE = Dimension("angle", _units(("rad", _ONE), ("deg ° degree degrees", _DEGREE)))
ANGULAR_RATE = Dimension("angular rate", _units(("rad/s", _ONE), ("deg/s °/s", _DEGREE)))
FREQUENCY = Dimension("frequency", _units(("hz 1/s", _ONE), ("khz", _ONE * 1000)))
SHARE = Dimension("share", _units(("% percent", _ONE / 100)))

DIMENSIONS = (TIME, LENGTH, SPEED, ACCELERATION, ANGLE, ANGULAR_RATE, FREQUENCY, SHARE)


def plain_unit(unit: str) -> str:
    """One spelling for the ways to type a unit."""
    unit = unit.strip().lower().translate(str.maketrans("µμ²", "uu2", "^*"))
    return unit if unit.isalpha() else _OVER.sub("/", unit)


def dimension_of(unit: str) -> Dimension | None:
    return next((one for one in DIMENSIONS if plain_unit(unit) in one.units), None)


def is_unit(text: str) -> bool:
    return dimension_of(text) is not None


def split_quantity(text: str) -> tuple[str, str] | None:
    """The digits and the unit (perhaps empty) of text such as "0,5 s"; None for other text."""
    match = _QUANTITY.fullmatch(text.strip()) if len(text) < 100 else None
    return (match[1].strip(), match[2] or "") if match else None


def could_be_thousands(digits: str, mark: str) -> bool:
    """Whether `mark` may be grouping thousands here, as the comma may in 1,500."""
    return re.fullmatch(_GROUPED.format(mark=re.escape(mark)), digits.replace("−", "-")) is not None


def parse_number(digits: str, decimal_comma: bool = False) -> float:
    """A number with a decimal point or comma, and perhaps grouped thousands.

    "1,500" is refused, unless the caller knows that commas are decimal.
    """
    text = digits.replace("−", "-")
    if text.count(",") == 1 and could_be_thousands(text, ",") and not decimal_comma:
        raise ValueError(
            f"{digits!r} is ambiguous: write {text.replace(',', '')} or {text.replace(',', '.')}"
        )
    for group, decimal in (",.", ".,", " .", " ,", "'.", "’.", "\xa0,", "\xa0.", "\u202f,"):
        whole, found, fraction = text.partition(decimal)
        lone_decimal = group in ",." and not found and whole.count(group) == 1
        if not lone_decimal and could_be_thousands(whole, group):
            text = whole.replace(group, "") + found + fraction
            break
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{brief(digits)} is not a number") from None
