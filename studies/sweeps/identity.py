"""Whether stored runs belong to the sweep at hand."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sim.errors import ResultError, brief, warn
from sim.results.format import NAME, Header
from sim.scenario.schema import Scenario

_NO_PART_IN_A_SUMMARY = ("seed", "record")
_ADVICE = "it is left as it is, so choose another output"


def fingerprint(scenario: Scenario, checksums: Mapping[str, str]) -> str:
    """Equal for scenarios that give equal summaries under equal seeds, wherever their files are."""
    settings = _by_content(scenario.model_dump(mode="json"), checksums)
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:32]


def require_same_sweep(stored: Header, wanted: Header, path: str) -> None:
    """Refuse to mix the runs of two different experiments."""
    releases = stored["versions"][NAME], wanted["versions"][NAME]
    if releases[0] != releases[1]:
        raise ResultError(
            f"{path}: was made by {NAME} {releases[0]}, and this is {releases[1]}; {_ADVICE}"
        )
    differences = list(
        _differences(*(_by_content(one["scenario"], one["files"]) for one in (stored, wanted)))
    )
    if differences:
        more = f" (and {len(differences) - 3} more)" if len(differences) > 3 else ""
        listed = "; ".join(differences[:3]) + more
        raise ResultError(f"{path}: was made from a different scenario: {listed}; {_ADVICE}")
    keys = [", ".join(sorted(one["sweep"]["keys"])) or "no keys" for one in (stored, wanted)]
    if keys[0] != keys[1]:
        raise ResultError(f"{path}: has a grid over {keys[0]}, not over {keys[1]}; {_ADVICE}")
    changed = [
        f"{library} {version}"
        for library, version in stored["versions"].items()
        if wanted["versions"].get(library) != version
    ]
    if changed:
        message = f"{path}: was begun with {', '.join(changed)}; last digits may differ now"
        warn(message)


def changed_point(place: str, path: str) -> ResultError:
    return ResultError(
        f"{path}: was made from a different scenario at {place}: a file or a setting that this "
        f"point depends on has changed; {_ADVICE}"
    )


def _by_content(scenario: Mapping[str, Any], checksums: Mapping[str, str]) -> Any:
    def replaced(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: replaced(item) for key, item in value.items()}
        if isinstance(value, list):
            return [replaced(item) for item in value]
        if isinstance(value, str):
            path, _, name = (value, "", "") if value in checksums else value.rpartition(":")
            if path in checksums:
                return f"{name} in a file with checksum {checksums[path][:16]}".removeprefix(" in ")
        return value

    return replaced({k: v for k, v in scenario.items() if k not in _NO_PART_IN_A_SUMMARY})


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{key} had {len(old)} items and now has {len(new)}"
            return
        old, new = dict(enumerate(old, 1)), dict(enumerate(new, 1))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        was, now = ("absent" if value is None else brief(value) for value in (old, new))
        yield f"{key} was {was} and is now {now}"
