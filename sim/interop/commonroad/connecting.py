"""The key `commonroad.connected`: which of a file's vehicles become agents."""

from typing import Any

from sim.errors import ScenarioError, brief, suggestion, warn
from sim.scenario.overrides import Settings

_Vehicle = tuple[int, bool]
"""Its id, and whether it is a planning problem, which may share the id of its record."""

SENSOR = "sensor_range", 100.0  # Recorded vehicles send nothing, so agents must see them.


def connect(settings: Settings) -> Settings:
    """The settings with the chosen vehicles in control, and no planning problem but those.

    This comes after the overrides, so that one reading of a file serves every choice.
    """
    if "commonroad" not in settings:
        return settings
    settings = dict(settings)
    table, agents = settings.pop("commonroad"), settings.get("agents")
    if not isinstance(table, dict) or table.keys() - {"connected"}:
        raise ScenarioError("commonroad: its only key is commonroad.connected")
    marks = [_mark(agent) for agent in agents] if isinstance(agents, list) else []
    vehicles = [_identity(mark) for mark in marks if mark]
    if not vehicles:
        if table:
            raise ScenarioError("commonroad.connected: no moving vehicle is from a CommonRoad file")
        return settings
    chosen = _chosen(table.get("connected", "ego"), vehicles)
    left_out = {vehicle for vehicle in vehicles if vehicle[1]} - chosen
    for mark in (mark for mark in marks if (mark.get("twin"), True) in chosen):
        left_out.add(_identity(mark))
        warn(
            f"vehicle {mark['id']} starts where planning problem {mark['twin']} does, so it is "
            'taken as its record and left out; commonroad.connected = "recorded" keeps it instead'
        )
    settings["agents"] = [
        _settled(agent, mark, _identity(mark) in chosen) if mark else agent
        for agent, mark in zip(settings["agents"], marks, strict=True)
        if not mark or _identity(mark) not in left_out
    ]
    controller = settings.get("controller")
    if (len(settings["agents"]) < 2 or not chosen) and isinstance(controller, dict):
        # Nobody has anything to sense, and the user should hear of no key that we set.
        settings["controller"] = {k: v for k, v in controller.items() if (k, v) != SENSOR}
    return settings


def _mark(agent: Any) -> Settings:
    mark = agent.get("commonroad") if isinstance(agent, dict) else None
    return mark if isinstance(mark, dict) and mark.keys() >= {"id", "ego"} else {}


def _identity(mark: Settings) -> _Vehicle:
    return mark["id"], mark["ego"]


def _chosen(choice: Any, vehicles: list[_Vehicle]) -> set[_Vehicle]:
    groups: dict[str, set[_Vehicle]] = {
        "ego": {(number, ego) for number, ego in vehicles if ego},
        "recorded": {(number, ego) for number, ego in vehicles if not ego},
        "all": set(vehicles),
        "none": set(),
    }
    ids = [number for number, _ in vehicles]
    if isinstance(choice, str):
        if choice not in groups:
            raise ScenarioError(
                f"commonroad.connected: {brief(choice)} is neither a list of ids nor a group; "
                + suggestion(choice, groups)
            )
        return groups[choice]
    numbers = choice if isinstance(choice, list) else [choice]
    for number in numbers:
        if type(number) is not int or number not in ids:
            raise ScenarioError(
                f"commonroad.connected: no moving vehicle has the id {brief(number)}; the ids are "
                + brief(ids, 200)
            )
    return {vehicle for vehicle in vehicles if vehicle[0] in numbers}


def _settled(agent: Settings, mark: Settings, in_control: bool) -> Settings:
    agent = {key: value for key, value in agent.items() if key != "commonroad"}
    if not in_control:
        return agent
    targets = {key: value for key, value in mark.items() if key.startswith("target_")}
    return targets | {k: v for k, v in agent.items() if k not in ("behaviour", "path", "radio")}
