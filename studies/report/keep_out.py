"""The region around a neighbour that an agent's controller keeps its own centre out of."""

import math
import pkgutil
from typing import Any

import sim
from studies.figures.scenery import scenery_of

_CARS = ("point-mass", "bicycle")
_ROUND = ("drone", "flyer", "unicycle")
_SIZES = {"separation", "clearance", "ellipse_length", "ellipse_width"}


def keep_out(run: sim.Run) -> list[dict[str, Any] | None]:
    """For each agent the half-axes, or with the guard its clearance, as they depend on the pair.

    None for an agent without a controller, or with a user's model or controller, whose
    constraints the result does not hold, and for one whose region changes on the way.
    """
    scenario, controller = run.scenario, run.scenario["controller"]
    listed = scenario["agents"]

    def region(index: int, behaviour: str) -> dict[str, Any] | None:
        own = listed[index] if index < len(listed) else {"model": None, "parameters": {}}
        model, given = own["model"] or scenario["model"], scenario["parameters"] | own["parameters"]
        is_own = own.get("custom") or controller.get("custom")
        if behaviour != "cooperative" or model not in (*_CARS, *_ROUND) or is_own:
            return None
        if any(_SIZES & set(change["parameters"]) for change in own.get("changes", ())):
            return None
        if not all(isinstance(given[name], int | float) for name in _SIZES & given.keys()):
            return None
        if model in _ROUND:
            from vehicles.catalogue import MODELS  # only now, since the class imports sympy

            kind = pkgutil.resolve_name(f"vehicles.{MODELS[model]}")
            return {"axes": [(kind.parameters | given)["separation"]] * 2}
        if controller.get("shield") or scenario["road"].get("lanes"):
            return None  # there is none, or it is no ellipse
        if controller["guard"]:
            return {"clearance": given.get("clearance", scenario["guard"]["clearance"])}
        sizes = (given.get(f"ellipse_{n}", controller["ellipse"][n]) for n in ("length", "width"))
        return {"axes": [math.sqrt(2 * max(size, 0)) for size in sizes]}

    return [region(*entry) for entry in enumerate(scenery_of(run).agents["behaviour"])]
