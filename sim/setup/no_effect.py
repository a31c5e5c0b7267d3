"""Settings that a run copies, but that cannot act beside its other settings.

`reads` finds the keys that nothing asks for. These are asked for, so each has a rule here, which
also gives the reason. The law "A setting acts or speaks" holds every rule to be true.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sim.clock import nanoseconds
from sim.scenario.network import NetworkSettings
from sim.setup.fleet import Fleet
from solvers.bounds import EQUALITY

_SOLVER = r"controller\.(zeta|gmres_iterations|preconditioner|correctors|tolerance)"
_CLOCKS = r"controller\.clock_error|agents\.\d+\.clock_offset"
_OF_LINKS = r"network\.(?!bitrate|queue|radio).*"
_OF_RECEPTION = r"network\.radio\.(power|path_loss.*|shadowing|nakagami|sensing_threshold|noise)"


class Rule(NamedTuple):
    reason: str
    """Continues "no effect"."""
    keys: str
    """A pattern for dotted keys."""
    entry: str = ""
    """If it is about one entry of a list, such as "network.links.3.", the keys are within that."""


def reasons(fleet: Fleet) -> Callable[[str], str | None]:
    """For a dotted key, the reason of the first rule that matches it in this fleet."""
    rules = [
        *_of_the_scheme(fleet),
        *_of_the_agents(fleet),
        *_of_the_network(fleet.scenario.network),
    ]
    by_entry: dict[str, list[tuple[str, re.Pattern]]] = {}
    for rule in rules:
        by_entry.setdefault(rule.entry, []).append((rule.reason, re.compile(rule.keys)))

    def reason_for(name: str) -> str | None:
        for entry in ("", *re.findall(r"^network\.\w+\.\d+\.", name)):
            for reason, keys in by_entry.get(entry, ()):
                if keys.fullmatch(name, len(entry)):
                    return reason
        return None

    return reason_for


def _of_the_scheme(fleet: Fleet) -> Iterator[Rule]:
    scenario, controller = fleet.scenario, fleet.scenario.controller
    under, traits = f"under the {controller.scheme} scheme", controller.traits
    if not traits.uses_network:
        keys = rf"network\..*|messages\..*|agents\.\d+\.(radio|phase)|controller\.phases|{_CLOCKS}"
        yield Rule(f"{under}, which has one clock and no network", keys)
    if traits.has_station and not (
        scenario.network.radio or controller.station or controller.shield
    ):
        yield Rule(f"{under}, as a station without a place is never too far", r"network\.range")
    if traits.solves_jointly:
        yield Rule(f"{under}, which solves for all at once", r"couplings\.\d+\.cooperative")
    if {bool(v.custom) for v in fleet.specs if v.is_controlled} == {True}:
        yield Rule("with your own controller", _SOLVER + _derivative(fleet))
    if not traits.has_station and all(v.sends_path for v in fleet.specs if v.is_controlled):
        keys = r"controller\.share_derivative" + _derivative(fleet)
        yield Rule("as the agents send their paths, not their plans", keys)
    if traits.negotiates:
        keys = r"controller\.(zeta|gmres_iterations|preconditioner)"
        yield Rule(f"{under}, whose rounds take Newton steps and no continuation", keys)
    if scenario.record in ("states", "summary"):
        yield Rule(f'with record = "{scenario.record}"', "snapshot_interval")
    interval = nanoseconds(scenario.messages.interval or 0.0)
    if interval < min(spec.sample_time for spec in fleet.specs):
        yield Rule("as an agent sends at most once in a sample", r"messages\.interval")


def _of_the_agents(fleet: Fleet) -> Iterator[Rule]:
    specs, has_station = fleet.specs, fleet.scenario.controller.traits.has_station
    controlled = [spec for spec in specs if spec.is_controlled]
    passive = "|".join(str(v.index + 1) for v in specs if not v.is_controlled)
    yield Rule(
        "on a vehicle with no controller", rf"agents\.({passive})\.(noise.*|computing_delay)"
    )
    if not controlled:
        keys = rf"{_SOLVER}|controller\.(noise.*|computing_delay|start|sensor.*)|guard\..*"
        yield Rule("as no agent has a controller", keys)
    for key, own in (
        ("computing_delay",) * 2,
        ("clock_error", "clock_offset"),
        ("phases", "phase"),
    ):
        concerned = controlled if key == "computing_delay" else specs
        if all(getattr(spec.settings, own) is not None for spec in concerned):
            yield Rule(f"as every agent has its own {own}", rf"controller\.{key}")
    if len(specs) == 1:
        keys = r"controller\.(ellipse\..*|sensor.*)|guard\..*"
        yield Rule("on a single agent", keys)
    if fleet.period:
        yield Rule("in discrete time", r"controller\.integrator")
    has_end = any(model.ends_constrained for model in fleet.models)
    if not (fleet.couplings or has_end) and not any(
        own or sums or (pairs and len(specs) > 1)
        for own, pairs, sums in (model.margins for model in fleet.models)
    ):
        keys = r"controller\.(slack_weight|coupling_threshold|constraints)"
        yield Rule("as there is no constraint", keys)
    if not any(EQUALITY in spec.model.bound_kinds for spec in controlled):
        yield Rule("as an input acts on every state directly", r"controller\.rest_at_end")
    radios = [spec for spec in specs if spec.settings.radio]
    # A shield is told of all that is in range when it starts, whether or not anyone sends.
    acts = r"(?!network\.range)" * (fleet.scenario.controller.shield and len(specs) > 1)
    if not radios:
        keys = rf"{acts}(network|messages)\..*|controller\.(prediction|share_derivative)|{_CLOCKS}"
        yield Rule("as no agent has a radio", keys + r"|controller\.start" * (not has_station))
    if not (has_station or (len(radios) > 1 and any(v.is_controlled for v in radios))):
        keys = rf"{acts}{_OF_LINKS}|{_CLOCKS}{_derivative(fleet)}"
        yield Rule("as nobody can receive a message", keys)
        if not (fleet.scenario.network.radio and fleet.scenario.network.radio.background):
            yield Rule("as nobody can receive a message", _OF_RECEPTION)
    if not any(axis in v.model.states for v in specs for axis in v.axes) and not has_station:
        yield Rule("as the agents have no states x, y or z", r"network\.range")


def _derivative(fleet: Fleet) -> str:
    """The other rules of prediction also change what is sent."""
    return r"|controller\.prediction" * (fleet.scenario.controller.prediction == "derivative")


def _of_the_network(network: NetworkSettings) -> Iterator[Rule]:
    if not (network.bitrate or network.radio):
        yield Rule("without network.bitrate or a radio", r"network\.queue")
    if network.radio:
        foreign = "|".join(network.radio.foreign_keys)
        yield Rule(f"under {network.radio.standard}", rf"network\.radio\.({foreign})")
    if network.graph is None:
        yield Rule("without network.graph", r"network\.directed")
    for number, outage in enumerate(network.outages, 1):
        if outage.links is None:
            yield Rule("on an outage without links", "directed", f"network.outages.{number}.")
    links = [(f"network.links.{n}.", link) for n, link in enumerate(network.links, 1)]
    for place, link in links:
        if all(value is None or key in ("sender", "receiver", "both_ways") for key, value in link):
            yield Rule("as the entry changes nothing on its links", ".*", place)
    needs = {"burst": "loss", "distribution": "jitter", "reorder_delay": "reorder"}
    for key, needed in needs.items():
        heirs = [network.on_link(link) for _, link in links if getattr(link, key) is None]
        if not any(getattr(settings, needed) for settings in (network, *heirs)):
            yield Rule(f"while {needed} is 0", rf"network\.{key}")
        for place, link in links:
            undoes_jitter = key == "distribution" and network.jitter and link.jitter is None
            if not (getattr(network.on_link(link), needed) or undoes_jitter):
                yield Rule(f"while {needed} is 0", key, place)
    for place, trace in [("", network.trace), *((p, link.trace) for p, link in links)]:
        if trace and trace.interval is not None:
            yield Rule("beside trace.interval", r"(network\.)?trace\.time_unit", place)
