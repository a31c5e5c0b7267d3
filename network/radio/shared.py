"""A network whose stations share one radio channel, whatever its standard.

The radio's events are not the scheduler's. They are run in compiled code whenever someone needs
their outcome, so only a station that waits for arrivals makes the scheduler wake the radio.
"""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
import simpy

from network import draws
from network.core import Network
from network.delivery import UNSETTLED
from network.neighbours import new_neighbours, rebuild
from network.packets import Outbox, next_size
from network.radio.parameters import Background, RadioParameters
from network.radio.propagation import Carrier, horizon, new_propagation
from network.radio.stations import Stations, spread_along, update_positions
from network.radio.timers import NEVER, Timers
from solvers.native import Floats1, Floats2, Ints1

TOO_LARGE = -1  # from `offer`, in place of requests
_FEW = 64  # stations whose positions are taken over at every call


class RadioNetwork(Network, abc.ABC):
    """Takes the keywords of `Network`, whose models apply to the messages that the radio delivers.

    `refusal` makes the error to raise when a sender offers a size that the radio cannot carry.
    """

    # A standard sets these. Its medium counts the `outstanding` messages, which have yet to leave.
    _medium: Any
    _timers: Timers
    _offer: Callable[[Any, int, Outbox, int], int]
    _advance: Callable[[Any, int], bool]

    def __init__(
        self,
        env: simpy.Environment,
        radio: RadioParameters,
        background: Background | None,
        carrier: Carrier,
        noise: float,
        *,
        positions: Floats2,
        sample_time: int,
        refusal: Callable[[int, int], Exception],
        **options: Any,
    ) -> None:
        offsets = spread_along(positions[:, 0], background)
        everyone = np.concatenate([positions, positions.mean(0) + np.outer(offsets, [1, 0, 0])])
        own = len(positions)
        super().__init__(env, positions=everyone[:own], sample_time=sample_time, **options)
        self._propagation = new_propagation(radio, carrier, self.exchange.seed)
        near = new_neighbours(everyone, horizon(self._propagation, noise), sample_time)
        if not near.fixed:
            rebuild(near)
        self._places = Stations(
            near=near,
            true_positions=positions,
            update_interval=near.check_interval if own > _FEW else 0,
            background_offsets=offsets,
            background_period=1e9 / background.rate if background else 0.0,
            background_size=background.bytes if background else 0,
        )
        self._refusal = refusal
        self._clock, self._alarm = -1, NEVER
        self._final_statistics: dict[str, Any] = {}
        self.before_collect = self._catch_up

    @abc.abstractmethod
    def _is_busy(self, sender: int) -> bool:
        """Whether a further message would have to wait for the sender's earlier ones."""

    @abc.abstractmethod
    def _busy_ratios(self) -> Floats1:
        """Each station's channel busy ratio, from time zero until now."""

    def _follow_neighbours(self) -> None:
        """The neighbour lists have changed."""

    def send(self, sender: int, outbox: Outbox) -> None:
        self._catch_up()
        self._update_positions(sender)
        while requests := self._offer(self._medium, sender, outbox, self._clock):
            if requests == TOO_LARGE:
                raise self._refusal(sender, next_size(outbox))
            self.serve(requests)
        if self._arrivals.callbacks:
            self._set_alarm()

    def busy_for(self, sender: int) -> int:
        self._clock = self._env.now
        self._run()
        return self._next_event() - self._clock if self._is_busy(sender) else 0

    def hand_out(self, sender: int, outbox: Outbox) -> None:
        self._update_positions(sender)
        super().hand_out(sender, outbox)

    def set_listening(self, station: int, listening: bool) -> None:
        self._catch_up()
        super().set_listening(station, listening)

    def on_arrival(self, receiver: int, callback: Callable[[], None]) -> None:
        self._catch_up()
        super().on_arrival(receiver, callback)
        self._set_alarm()

    def take_log(self) -> dict[str, Ints1]:
        self._catch_up()
        return super().take_log()

    def finish(self) -> None:
        """Let the waiting messages have their turn. Nothing may be sent afterwards."""
        self._final_statistics = {"channel_busy_ratio": self.statistics()["channel_busy_ratio"]}
        self._places.background_end = self.exchange.statistics.end
        while self._medium.outstanding and self._advance(self._medium, NEVER - 1):
            self.serve(UNSETTLED)
        super().finish()

    def statistics(self) -> dict[str, Any]:
        """Messages that wait or are on the air count once they have left, or after `finish`."""
        self._catch_up()
        ratio, listening = 0.0, np.flatnonzero(self.exchange.listening)
        if listening.size and self._clock > 0:
            ratio = float(self._busy_ratios()[listening].mean())
        return super().statistics() | {"channel_busy_ratio": ratio} | self._final_statistics

    def _background_phases(self) -> dict[int, int]:
        """When in its first period each station of the background sends."""
        seed, period = self.exchange.seed, self._places.background_period
        return {
            station: int(period * draws.uniform.unchecked(seed, draws.BACKGROUND, station, 0, 0))
            for station in range(self._stations, len(self._places.near.positions))
        }

    def _catch_up(self) -> None:
        # A transmission takes time, so nothing that is sent at one instant can end at it.
        if self._clock != self._env.now:
            self._clock = self._env.now
            self._run()

    def _run(self) -> None:
        while self._advance(self._medium, self._clock):
            self.serve(UNSETTLED)

    def set_present(self, station: int, is_present: bool) -> None:
        """All stay on the lists, since a frame may go on the air after its sender has left."""

    def _next_event(self) -> int:
        return int(self._timers.times[self._timers.winners[1]])

    def _update_positions(self, sender: int) -> None:
        if update_positions.unchecked(self._places, self.exchange.near, sender, self._env.now):
            for near in (self._places.near, self.exchange.near):
                if not near.fixed:
                    rebuild(near)
            self._follow_neighbours()

    def _set_alarm(self) -> None:
        """Have the scheduler call at the radio's next event, while a message is on its way."""
        self._run()
        due = self._next_event()
        if self._medium.outstanding and due < self._alarm:
            self._alarm = due
            self._env.timeout(due - self._clock).callbacks.append(self._ring)

    def _ring(self, _event: simpy.Event) -> None:
        if self._alarm == self._env.now:
            self._alarm = NEVER
            self._catch_up()
            self._set_alarm()
