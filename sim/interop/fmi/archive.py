"""What an FMU's file says of itself. Reading it runs none of its code."""

import io
import itertools
import math
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from sim.errors import ScenarioError, brief, missing_extra
from sim.inputs import read_bytes
from sim.interop.fmi.units import BASE_UNITS, Unit

_MOST_UNPACKED = 2**30
_REAL = ("Real", "Float64", "Float32")
_WHOLE = ("Integer", "Boolean", *(f"{u}Int{bits}" for u in ("", "U") for bits in (8, 16, 32, 64)))


class Variable(NamedTuple):
    """One number: a scalar, or an element of an array, named as in "A[1,2]"."""

    name: str
    reference: int
    type: str
    causality: str
    start: float | None  # None if it cannot be set
    is_tunable: bool
    unit: str
    is_difference: bool  # so that its unit's offset does not count
    element: int = 0
    starts: tuple[float, ...] = (0.0,)  # of its whole array

    @property
    def is_real(self) -> bool:
        return self.type in _REAL


class Experiment(NamedTuple):
    """How an FMU asks to be run. Times are in seconds, and 0 where it does not say."""

    step: float
    internal_step: float
    duration: float
    tolerance: float | None


class Folder:
    """An unpacked FMU, which is removed when nothing holds it any more."""

    def __init__(self) -> None:
        self.path = tempfile.mkdtemp(prefix="dmpc-fmu-")
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class Archive:
    def __init__(self, path: str) -> None:
        try:
            import fmpy
        except ImportError as error:
            raise missing_extra(f"{path}: an FMU", "fmpy", "fmu") from error
        self.path, self._content = path, read_bytes(path)
        names = self._checked_names()
        try:
            # Many tools' FMUs work, though they break some rule of the schema.
            description = fmpy.read_model_description(io.BytesIO(self._content), validate=False)
            self.variables = {
                variable.name: variable
                for declared in description.modelVariables
                for variable in _numbers_in(declared)
            }
            self.units = dict(_units_in(description))
            self.experiment = _experiment_in(description)
        except Exception as error:
            problem = brief(" ".join(str(error).split()), 120)
            raise ScenarioError(
                f"{path}: its modelDescription.xml is damaged: {problem}"
            ) from error
        self.version, self.token = int(description.fmiVersion[0]), description.guid or ""
        self.interface: Any = description.coSimulation
        if self.version < 2:
            raise ScenarioError(f"{path}: is of FMI 1.0; export it as FMI 2 or 3")
        if self.interface is None:
            raise ScenarioError(f"{path}: has no solver of its own; export it for co-simulation")
        platform = fmpy.platform if self.version == 2 else fmpy.platform_tuple
        library = f"{self.interface.modelIdentifier}{fmpy.sharedLibraryExtension}"
        if f"binaries/{platform}/{library}" not in names:
            raise ScenarioError(f"{path}: {_lacking(platform, library, names)}")
        self._shared: weakref.ref[Folder] | None = None

    def unpack(self) -> Folder:
        """A library with global state is loaded from a copy of its own for each instance."""
        folder = self._shared() if self._shared else None
        if folder is None or self.interface.canBeInstantiatedOnlyOncePerProcess:
            folder = Folder()
            zipfile.ZipFile(io.BytesIO(self._content)).extractall(folder.path)
            self._shared = weakref.ref(folder)
        return folder

    def _checked_names(self) -> list[str]:
        try:
            with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                    raise ScenarioError(
                        f"{self.path}: unpacked, it is larger than the limit of 1 GiB"
                    )
                damaged, names = archive.testzip(), archive.namelist()
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            ValueError,
        ) as error:
            if isinstance(error, ScenarioError):
                raise
            raise ScenarioError(
                f"{self.path}: not an FMU, or one that is damaged or cut short"
            ) from None
        if damaged:
            raise ScenarioError(f"{self.path}: is damaged: {brief(damaged)} fails its checksum")
        if "modelDescription.xml" not in names:
            raise ScenarioError(
                f"{self.path}: not an FMU: it has no modelDescription.xml at its top"
            )
        return names


def _units_in(description: Any) -> Iterator[tuple[str, Unit]]:
    for unit in description.unitDefinitions:
        if (base := unit.baseUnit) is not None and 0 < abs(float(base.factor)) < math.inf:
            exponents = tuple(int(getattr(base, name)) for name in BASE_UNITS)
            yield unit.name, Unit(exponents, float(base.factor), float(base.offset))


def _experiment_in(description: Any) -> Experiment:
    def number(owner: Any, name: str) -> float:
        value = float(getattr(owner, name, None) or 0)
        return value if 0 < value < math.inf else 0.0

    usual = description.defaultExperiment
    return Experiment(
        step=number(usual, "stepSize"),
        internal_step=number(description.coSimulation, "fixedInternalStepSize"),
        duration=max(number(usual, "stopTime") - number(usual, "startTime"), 0.0),
        tolerance=number(usual, "tolerance") or None,
    )


def _numbers_in(declared: Any) -> list[Variable]:
    if declared.type not in (*_REAL, *_WHOLE):
        return []
    places = list(itertools.product(*(range(1, extent + 1) for extent in declared.shape or ())))
    size = len(places)
    words = str(declared.start).split() if declared.start is not None else []
    values = [{"true": 1.0, "false": 0.0}.get(word, word) for word in words]
    starts = (
        tuple(map(float, values)) if len(values) == size else (float((values or [0])[0]),) * size
    )
    can_be_set = declared.causality in ("input", "parameter") or (
        declared.initial == "exact" and declared.variability != "constant"
    )
    unit = declared.unit or (declared.declaredType and declared.declaredType.unit) or ""
    is_difference = declared.relativeQuantity
    if is_difference is None:
        is_difference = declared.declaredType and declared.declaredType.relativeQuantity
    return [
        Variable(
            name=declared.name + (f"[{','.join(map(str, place))}]" if place else ""),
            reference=declared.valueReference,
            type=declared.type,
            causality=declared.causality,
            start=starts[element] if can_be_set else None,
            is_tunable=declared.variability == "tunable",
            unit=unit,
            is_difference=bool(is_difference),
            element=element,
            starts=starts,
        )
        for element, place in enumerate(places)
    ]


def _lacking(platform: str, library: str, names: list[str]) -> str:
    parts = [name.split("/") for name in names]
    others = sorted({part[1] for part in parts if part[0] == "binaries" and part[2:] and part[-1]})
    if platform in others:
        return f"is damaged: binaries/{platform} lacks {library}"
    found = f", only for {', '.join(others)}" if others else ""
    has_sources = any(name.startswith("sources/") and name.endswith(".c") for name in names)
    advice = "build one from its sources with `fmpy compile`" if has_sources else "export it again"
    return f"has no binary for this platform, {platform}{found}; {advice}"
