"""Settings that are valid, but probably not what was meant."""

import re
from collections.abc import Iterator

from sim.errors import warn
from sim.scenario.network import NetworkSettings, OutageSettings
from sim.scenario.reads import Reads, checking, set_keys
from sim.scenario.schema import Scenario
from sim.setup import no_effect
from sim.setup.fleet import Fleet
from sim.setup.pairs import CoupledPairs

_IMPLAUSIBLE_DELAY = 5.0  # seconds
_MOST_NAMED = 3  # of the keys that differ only in an item's number
_OF_PLANS = ("messages.bits", "messages.drift", "messages.heartbeat", "controller.share_derivative")
_SET_FOR_SUMO = ("controller.sensor_range", "controller.guard", "controller.coupling_threshold")

_Station = int | str


def warn_of_settings(fleet: Fleet) -> None:
    _warn_of_no_effect(fleet)
    with checking():
        network, traits = fleet.scenario.network, fleet.scenario.controller.traits
        _warn_of_milliseconds(network)
        if not traits.uses_network:
            return
        meet = len(fleet.specs) > 1 and any(fleet.models[0].margins[1:])
        if fleet.on_road and meet and fleet.reach > network.range:
            reach = "any distance" if fleet.reach > 1e9 else f"{fleet.reach:.0f} m"
            warn(f"coupling reaches {reach}, farther than network.range ({network.range:g} m)")
        if traits.has_station and network.graph is not None:
            _warn_of_unreached(fleet)
        for coupling in fleet.couplings:
            _warn_of_unjoined(fleet, coupling, traits.has_station)


def _warn_of_no_effect(fleet: Fleet) -> None:
    with checking():
        reason_for = no_effect.reasons(fleet)
        given = list(set_keys(fleet.scenario))
    told: dict[str, list[str]] = {}
    for name, key in given:
        if fleet.demand and name in _SET_FOR_SUMO:
            key.read()
        elif reason := reason_for(name):
            told.setdefault(reason, []).append(name)
            key.read()  # or it might be named again at the end
    for reason, names in told.items():
        warn(f"no effect {reason}: {listed_keys(names)}")


def warn_of_unread(reads: Reads, scenario: Scenario) -> None:
    """At the end of a run, name the keys that were set and that nothing read."""
    if names := reads.unread():
        controller = scenario.controller
        who = "your controller" if controller.custom else f"the {controller.scheme} scheme"
        warn(
            f"no effect in this run, under {who} and with its other settings: {listed_keys(names)}"
        )


def warn_of_unsent_plans(scenario: Scenario) -> None:
    with checking():
        names = [name for name, _ in set_keys(scenario) if name in _OF_PLANS]
    if names:
        warn(f"no effect on `view.send`, and your controller sent no plan: {listed_keys(names)}")


def listed_keys(names: list[str]) -> str:
    kinds: dict[str, list[str]] = {}
    for name in names:
        kinds.setdefault(re.sub(r"\.\d+\b", "", name), []).append(name)
    return ", ".join(
        ", ".join(keys[:_MOST_NAMED])
        + (f" and {len(keys) - _MOST_NAMED:,} more like it" if keys[_MOST_NAMED:] else "")
        for keys in kinds.values()
    )


def _warn_of_milliseconds(network: NetworkSettings) -> None:
    links = {f"network.links.{number}": link for number, link in enumerate(network.links, 1)}
    for place, settings in {"network": network, **links}.items():
        for key in ("delay", "jitter", "reorder_delay"):
            if (value := getattr(settings, key) or 0.0) >= _IMPLAUSIBLE_DELAY:
                warn(f'{place}.{key} is {value:g} seconds; for milliseconds write "{value:g} ms"')


def _warn_of_unreached(fleet: Fleet) -> None:
    links = _Links(fleet)
    for number in (spec.index + 1 for spec in fleet.specs if spec.is_controlled):
        cause = links.obstacle(number, "station") or links.obstacle("station", number)
        if cause and cause.startswith("network.graph"):
            return warn(f"the station cannot steer agent {number}: {cause}")


def _warn_of_unjoined(fleet: Fleet, coupling: CoupledPairs, has_station: bool) -> None:
    links = _Links(fleet)
    has_terms = coupling.compiled.has_terms

    def needed(me: int, other: int) -> Iterator[tuple[_Station, _Station]]:
        listeners = [(me, other), (other, me)][: 1 + (coupling.cooperative and has_terms)]
        for listener, sender in listeners:
            if fleet.specs[listener - 1].is_controlled:
                if has_station:
                    yield sender, "station"
                yield "station" if has_station else sender, listener

    causes = {}
    for me, other in (coupling.pairs + 1).tolist():
        if cause := next(filter(None, (links.obstacle(*link) for link in needed(me, other))), None):
            causes[me, other] = cause
    for (me, other), cause in list(causes.items())[:1]:
        more = f" (and {len(causes) - 1:,} more pairs)" if len(causes) > 1 else ""
        warn(f"{coupling.key}: the network never joins agents {me} and {other}{more}: {cause}")


class _Links:
    """What the settings alone say of who can hear whom. Agents count from 1."""

    def __init__(self, fleet: Fleet) -> None:
        self._specs, self._network = fleet.specs, fleet.scenario.network
        self._graph = set(self._network.graph or ())
        if not self._network.directed:
            self._graph |= {(receiver, sender) for sender, receiver in self._graph}
        end = fleet.scenario.duration
        self._cut = {
            link
            for outage in self._network.outages
            if outage.start == 0 and outage.end >= end
            for link in _links_in(outage)
        }
        self._rules = {
            link: number
            for number, rule in enumerate(self._network.links)
            for link in [(rule.sender, rule.receiver), (rule.receiver, rule.sender)][
                : 1 + rule.both_ways
            ]
        }

    def obstacle(self, sender: _Station, receiver: _Station) -> str | None:
        network, link = self._network, f"from {sender} to {receiver}"
        for end in (sender, receiver):
            if isinstance(end, int) and not self._specs[end - 1].settings.radio:
                return f"agent {end} has no radio"
        if network.graph is not None and (sender, receiver) not in self._graph:
            return f"network.graph has no link {link}"
        covering = {(a, b) for a in (sender, None) for b in (receiver, None)}
        if covering & self._cut:
            return f"an outage cuts the link {link} for the whole run"
        rules = [self._rules[link] for link in covering if link in self._rules]
        if (network.on_link(network.links[max(rules)]) if rules else network).loss == 1:
            return f"every message {link} is lost"
        return None


def _links_in(outage: OutageSettings) -> list[tuple[_Station | None, _Station | None]]:
    """None stands for anyone."""
    links: list[tuple[_Station | None, _Station | None]] = [*(outage.links or ())]
    links += [] if outage.directed else [(receiver, sender) for sender, receiver in links]
    links += [link for agent in outage.agents or () for link in ((agent, None), (None, agent))]
    return links or [(None, None)]
