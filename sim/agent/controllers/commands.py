"""The station's commands, from when they are ready until the transmitter takes them."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping

from network.packets import Outbox, finish_message
from solvers.native import Ints1


class CommandQueue:
    """It gives out one command at a time, always the newest, to the car that has waited longest.

    A transmitter's own queue, once full, would drop the same cars' commands in every round.
    A command is the words that it would take in an outbox.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._cars: OrderedDict[int, None] = OrderedDict()
        self.ready: dict[int, Ints1] = {}

    def add(self, commands: Mapping[int, Ints1]) -> list[int]:
        """Returns the cars whose last command was never sent."""
        replaced = self.ready.keys() & commands.keys()
        overrun = [car for car in self._cars if car in replaced] if replaced else []
        self.enrol(commands)
        self.ready.update(commands)
        return overrun

    def enrol(self, cars: Iterable[int]) -> None:
        """Those that are new wait behind all others."""
        self._cars.update(dict.fromkeys(cars))

    def drop(self, cars: Iterable[int]) -> None:
        for car in cars:
            del self._cars[car]
            self.ready.pop(car, None)

    def send_next(self) -> None:
        """Put the next command in the outbox."""
        for car in self._cars:
            if car in self.ready:
                break
        self._cars.move_to_end(car)
        words = self.ready.pop(car)
        self._outbox.words[: len(words)] = words
        finish_message.unchecked(self._outbox, words[0], words[1])
