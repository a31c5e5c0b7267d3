"""From the `[network]` table to a running network."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import simpy
from numpy.typing import NDArray

from network import Transmission
from network.channel import checked_delay
from network.core import Network
from network.delay import distributed, share_clipped
from network.links import ANYONE, LinkModel, LinkRule, Outage, link_model
from network.loss import bursts, gilbert_elliott, independent
from network.traces import Trace
from sim.clock import nanoseconds
from sim.errors import ScenarioError, collected, warn
from sim.inputs.plugins import load_class, require_method, require_options, user_error
from sim.scenario.network import NetworkSettings, Pairs, TraceSettings
from sim.setup.traces import RecordedTrace, read_trace

_HELD_BACK = 2.5  # gaps between messages
_NOTABLE_CLIPPING = 0.05
_USUAL_GAP = 20_000_000  # ns, for checks that are made before the real one is known


def check_network(
    settings: NetworkSettings, agents: int, largest_message: int, has_station: bool
) -> None:
    """Raise `ScenarioError` for settings that do not fit the scenario, or files that are bad."""
    with collected():  # Building gives the warnings.
        _Translation(settings, agents, has_station, _USUAL_GAP, None).options(largest_message)


def build_network(
    settings: NetworkSettings,
    env: simpy.Environment,
    *,
    seed: int,
    positions: NDArray[np.float64],
    rank: NDArray[np.int64],
    cache_size: int,
    slot_times: NDArray[np.int64],
    largest_message: int,
    sample_time: int,
    end: int,
    record: bool,
    has_station: bool,
    is_star: bool = False,
) -> Network:
    """Station i is agent i + 1, and the base station, if any, comes last. Times are in ns.

    In a star all messages go to or from the base station, so no agent need list the others.
    """
    agents, gap = len(positions) - has_station, int(slot_times.min())
    translation = _Translation(settings, agents, has_station, gap, end)
    options: dict[str, Any] = translation.options(largest_message) | {
        "seed": seed,
        "positions": positions,
        "rank": rank,
        "cache_size": cache_size,
        "slot_times": slot_times,
        "sample_time": sample_time,
        "end": end,
        "record": record,
        "has_station": has_station,
    }
    if settings.radio is None:
        if is_star and options["graph"] is None:
            uplinks = np.column_stack([np.arange(agents), np.full(agents, agents)])
            options["graph"] = np.concatenate([uplinks, uplinks[:, ::-1]])
        return Network(env, bitrate=settings.bitrate, **options)
    from sim.setup.radios import build_radio

    return build_radio(settings.radio, env, **options)


class _Translation:
    """Turns agents' numbers into indices, seconds into ns and file names into their content."""

    def __init__(
        self, settings: NetworkSettings, agents: int, has_station: bool, gap: int, end: int | None
    ) -> None:
        self._settings, self._agents, self._has_station = settings, agents, has_station
        self._gap, self._end = gap, end
        self._read: Callable[[TraceSettings], RecordedTrace] = functools.cache(
            lambda trace: read_trace(trace, gap)
        )

    def options(self, largest_message: int) -> dict[str, Any]:
        settings = self._settings
        if settings.radio:
            from sim.setup.radios import check_radio

            check_radio(settings.radio, largest_message)
        if settings.bitrate and 8e9 * largest_message / settings.bitrate > self._gap:
            warn(
                f"network.bitrate: at {settings.bitrate:g} bit/s a message of {largest_message:,} "
                f"bytes takes longer than the {self._gap / 1e9:g} s between two, so queues may fill"
            )
        graph = None
        if settings.graph is not None:
            pairs = self._pairs(settings.graph, settings.directed, "network.graph")
            graph = np.array(list(pairs), np.int64).reshape(-1, 2)
        return {
            "reach": settings.range,
            "graph": graph,
            "rules": list(self._rules()),
            "outages": list(self._outages()),
            "queue": settings.queue,
            "channel": settings.channel and _UserChannel(settings.channel, settings, self._agents),
        }

    def _index(self, station: int | str | None, key: str) -> int:
        if station is None:
            return ANYONE
        if isinstance(station, str):
            if not self._has_station:
                raise ScenarioError(f'{key}: only the remote scheme has a "station"')
            return self._agents
        if station > self._agents:
            raise ScenarioError(f"{key}: there is no agent {station}; the last is {self._agents}")
        return station - 1

    def _pairs(self, pairs: Pairs, directed: bool, key: str) -> Iterator[tuple[int, int]]:
        for first, second in pairs:
            if first == second:
                raise ScenarioError(f"{key}: [{first}, {second}] links an agent to itself")
            sender, receiver = self._index(first, key), self._index(second, key)
            yield sender, receiver
            if not directed:
                yield receiver, sender

    def _outages(self) -> Iterator[Outage]:
        for number, outage in enumerate(self._settings.outages, 1):
            key = f"network.outages, entry {number}"
            links = list(self._pairs(outage.links or (), outage.directed, key))
            for agent in outage.agents or ():
                links += [(self._index(agent, key), ANYONE), (ANYONE, self._index(agent, key))]
            for link in links or [(ANYONE, ANYONE)]:
                yield Outage(nanoseconds(outage.start), nanoseconds(outage.end), *link)

    def _rules(self) -> Iterator[LinkRule]:
        yield LinkRule(self._model(self._settings, "network"))
        for number, link in enumerate(self._settings.links, 1):
            key = f"network.links, entry {number}"
            sender, receiver = self._index(link.sender, key), self._index(link.receiver, key)
            model = self._model(self._settings.on_link(link), key)
            yield LinkRule(model, sender, receiver)
            if link.both_ways:
                yield LinkRule(model, receiver, sender)

    def _model(self, link: NetworkSettings, key: str) -> LinkModel:
        if link.gilbert_elliott:
            loss = gilbert_elliott(**link.gilbert_elliott.model_dump())
        else:
            loss = bursts(link.loss, link.burst) if link.burst else independent(link.loss)
        delay = distributed(link.distribution, link.delay * 1e9, link.jitter * 1e9)
        delay.reorder = link.reorder
        if link.reorder_delay is None:
            delay.reorder_slots = _HELD_BACK
        else:
            delay.reorder_delay = link.reorder_delay * 1e9
        is_normal = link.jitter > 0 and link.distribution == "normal"
        if is_normal and (share := share_clipped(link.delay, link.jitter)) > _NOTABLE_CLIPPING:
            warn(
                f"{key}: to keep this delay and jitter with no negative delays, {share:.0%} of "
                'messages arrive at once; distribution = "log-normal" avoids that'
            )
        trace = self._trace(link.trace, key) if link.trace else None
        return link_model(loss, delay, trace, link.duplicate)

    def _trace(self, settings: TraceSettings, key: str) -> Trace:
        recording = self._read(settings.model_copy(update={"offset": 0.0, "spread": 0.0}))
        offset = nanoseconds(settings.offset)
        spread = nanoseconds(settings.spread)
        period = recording.period
        if not settings.loop and self._end is not None:
            if offset < 0 or offset + spread + self._end > period:
                raise ScenarioError(
                    f"{key}: the run needs {settings.file} from {offset / 1e9:g} s to "
                    f"{(offset + spread + self._end) / 1e9:g} s, but it covers 0 s to "
                    f"{period / 1e9:g} s; change trace.offset or set trace.loop = true"
                )
            period *= 2  # a message at the very end still meets the last row
        return Trace(
            times=recording.times,
            delays=recording.delays,
            lost=recording.lost,
            period=period,
            offset=offset,
            spread=spread,
        )


class _UserChannel:
    """A user's channel, whose faults are reported as one line that points into their file."""

    def __init__(self, reference: str, settings: NetworkSettings, agents: int) -> None:
        self._station = agents + 1
        self._path = reference.rpartition(":")[0]
        options = copy.deepcopy(settings.channel_options)
        kind = load_class(reference)
        require_method(reference, kind, "channel")
        require_options(kind, options, "network.channel_options")
        try:
            self._channel = kind(**options)
        except Exception as error:
            raise user_error(error, self._path) from error

    def delay(self, transmission: Transmission) -> float | None:
        # The base station is number 0, as in the table of messages.
        if transmission.sender == self._station:
            transmission = dataclasses.replace(transmission, sender=0)
        elif transmission.receiver == self._station:
            transmission = dataclasses.replace(transmission, receiver=0)
        try:
            return checked_delay(self._channel, transmission)
        except Exception as error:
            raise user_error(error, self._path) from error
