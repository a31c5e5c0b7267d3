"""The classical laws of platooning. They use nothing but the interface for own controllers."""

import math
import struct
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from sim.agent.controllers.view import View

__all__ = ["ACC", "Cruise", "Ploeg", "Rajamani"]

_BEACON = struct.Struct("<iidd")
_MARK = 0x434143  # tells a beacon from other controllers' data
_HEADER = 9  # bytes that the network adds
_ROUNDING = 1e-9  # seconds


class Beacon(NamedTuple):
    leader: int
    """The agent at the head of the sender's platoon."""
    speed: float
    command: float
    sent: float


class Echo(NamedTuple):
    """The car ahead, as the radar has it."""

    agent: int
    gap: float
    opening: float
    """The rate of the gap."""


class Cruise:
    """Holds the target speed, whatever is ahead, and tells its command in beacons.

    From `start` on, the set speed swings by `swing` at `frequency`, or the car commands
    `braking` until it stands. It cruises with at most `limit` either way, as Plexe does. With
    `plan` it sends a plan in place of beacons.
    """

    _commanded: float | None = None

    def __init__(
        self,
        gain: float = 1.0,
        swing: float = 0.0,
        frequency: float = 0.2,
        braking: float = 0.0,
        start: float = 0.0,
        size: int = 200,
        plan: bool = False,
        limit: float = 1.5,
    ) -> None:
        _require(True, gain=gain, frequency=frequency, limit=limit)
        _require(False, swing=swing, braking=braking, start=start, size=size)
        if size and (size != int(size) or size < _HEADER + _BEACON.size):
            raise ValueError(f"size is 0, or {_HEADER + _BEACON.size} bytes or more, not {size}")
        if not isinstance(plan, bool):
            raise ValueError(f"plan must be true or false, not {plan!r}")
        self.gain, self.swing, self.frequency = gain, swing, frequency
        self.braking, self.start, self.limit = braking, start, limit
        self.size, self.sends_plan = 0 if plan else int(size), plan
        self.heard: dict[int, Beacon] = {}
        """The newest beacon of each car."""
        self.leader, self._due = 0, -math.inf

    def control(self, view: "View") -> dict[str, Any]:
        if "command" not in view.inputs:
            raise ValueError('this controller drives model = "platoon-car"')
        self._listen(view)
        self.leader = view.agent
        low, high = view.parameters["min_acceleration"], view.parameters["max_acceleration"]
        command = min(max(self.command(view), low), high)
        self._commanded = command
        if self.size and view.time >= self._due - _ROUNDING:
            self._tell(view, command)
        return {"command": _until_it_stands(view, command) if self.sends_plan else command}

    def command(self, view: "View") -> float:
        speed, since = view.state["speed"], view.time - self.start
        if self.braking and since > -_ROUNDING:
            return -min(self.braking, speed / view.parameters["stopping_time"])
        swing = self.swing * math.sin(2 * math.pi * self.frequency * max(since, 0.0))
        wanted = self.gain * (view.parameters["target_speed"] + swing - speed)
        return min(max(wanted, -self.limit), self.limit)

    def _listen(self, view: "View") -> None:
        for message in view.inbox:
            if isinstance(message.data, bytes) and len(message.data) >= _BEACON.size:
                mark, leader, speed, command = _BEACON.unpack_from(message.data)
                last = self.heard.get(message.sender)
                if mark == _MARK and (last is None or last.sent < message.sent):
                    self.heard[message.sender] = Beacon(leader, speed, command, message.sent)

    def _tell(self, view: "View", command: float) -> None:
        content = _BEACON.pack(_MARK, self.leader, view.state["speed"], command)
        view.send(content.ljust(self.size - _HEADER, b"\0"))
        is_on_time = view.time < self._due + view.message_interval
        self._due = (self._due if is_on_time else view.time) + view.message_interval


class Follower(Cruise):
    """Follows the nearest car ahead in its lane, and cruises while the radar shows none."""

    def __init__(self, size: int) -> None:
        super().__init__(size=size)

    def follow(self, view: "View", ahead: Echo) -> float:
        raise NotImplementedError("a follower needs a method `follow`")

    def command(self, view: "View") -> float:
        if not view.sensor_range:
            raise ValueError("this controller needs a radar; set controller.sensor_range")
        if (ahead := _radar(view)) is None:
            return super().command(view)
        told = self.heard.get(ahead.agent)
        self.leader = told.leader if told else ahead.agent
        return self.follow(view, ahead)

    def command_of(self, agent: int) -> float:
        """The last that was heard, however old."""
        return self.heard[agent].command if agent in self.heard else 0.0


class ACC(Follower):
    """A constant time gap, from the radar alone (Rajamani 2012, Eq. 6.18)."""

    def __init__(
        self, headway: float = 1.2, standstill: float = 2.0, gain: float = 0.1, size: int = 0
    ) -> None:
        super().__init__(size)
        _require(True, headway=headway, gain=gain)
        _require(False, standstill=standstill)
        self.headway, self.standstill, self.gap_gain = headway, standstill, gain

    def follow(self, view: "View", ahead: Echo) -> float:
        error = ahead.gap - self.standstill - self.headway * view.state["speed"]
        return (ahead.opening + self.gap_gain * error) / self.headway


class Ploeg(Follower):
    """h u̇ = −u + kp e + kd ė + the command of the car ahead (Ploeg et al. 2011)."""

    def __init__(
        self,
        headway: float = 0.5,
        standstill: float = 2.0,
        kp: float = 0.2,
        kd: float = 0.7,
        size: int = 200,
    ) -> None:
        super().__init__(size)
        _require(True, headway=headway)
        _require(False, standstill=standstill, kp=kp, kd=kd)
        self.headway, self.standstill, self.kp, self.kd = headway, standstill, kp, kd

    def follow(self, view: "View", ahead: Echo) -> float:
        speed, stopping_time = view.state["speed"], view.parameters["stopping_time"]
        acceleration = max(view.state["acceleration"], -speed / stopping_time)
        error = ahead.gap - self.standstill - self.headway * speed
        error_rate = ahead.opening - self.headway * acceleration
        wanted = self.kp * error + self.kd * error_rate + self.command_of(ahead.agent)
        kept = math.exp(-view.sample_time / self.headway)
        # At a station the input in force is old news, which would slow the filter down.
        last = view.inputs["command"] if self._commanded is None else self._commanded
        return kept * last + (1 - kept) * wanted


class Rajamani(Follower):
    """A constant gap, from the car ahead and the leader (Rajamani 2012, Eq. 7.39)."""

    def __init__(
        self,
        gap: float = 5.0,
        c1: float = 0.5,
        xi: float = 1.0,
        omega: float = 0.2,
        size: int = 200,
    ) -> None:
        super().__init__(size)
        _require(True, gap=gap, xi=xi, omega=omega)
        _require(False, c1=c1)
        if c1 > 1 or xi < 1:
            raise ValueError(f"c1 must be at most 1 and xi at least 1, not {c1:g} and {xi:g}")
        self.gap, self.c1, self.omega = gap, c1, omega
        self.to_leader = c1 * (xi + math.sqrt(xi**2 - 1)) * omega
        self.to_next = 2 * xi * omega - self.to_leader

    def follow(self, view: "View", ahead: Echo) -> float:
        told = self.heard.get(self.leader)
        falling_back = told.speed - view.state["speed"] if told else ahead.opening
        return (
            (1 - self.c1) * self.command_of(ahead.agent)
            + self.c1 * self.command_of(self.leader)
            + self.to_next * ahead.opening
            + self.to_leader * falling_back
            + self.omega**2 * (ahead.gap - self.gap)
        )


BUNDLED: dict[str, type] = {"cruise": Cruise, "acc": ACC, "ploeg": Ploeg, "rajamani": Rajamani}


def _until_it_stands(view: "View", command: float) -> np.ndarray:
    """A plan that holds the command, but brakes no more than the speed needs."""
    state, plan = view.state, np.full(view.ahead.size, command)
    left = state["speed"] + view.parameters["actuator_lag"] * state["acceleration"]
    if command < 0:
        plan[1:] = np.clip(-(left + command * view.ahead[1:]) / view.ahead[1], command, 0.0)
    return plan


def _radar(view: "View") -> Echo | None:
    state, own = view.state, view.parameters
    s, y, width, seen, nearest = state["s"], state["y"], own["width"], None, math.inf
    for other in view.detections:
        is_in_the_way = other.s > s and abs(other.y - y) < (other.width + width) / 2
        if is_in_the_way and (tail := other.s - other.length / 2) < nearest:
            seen, nearest = other, tail
    if seen is None:
        return None
    gap = seen.s - state["s"] - (seen.length + own["length"]) / 2
    return Echo(seen.agent, gap, seen.s_rate - state["speed"])


def _require(above_zero: bool, **options: object) -> None:
    for name, value in options.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        number = float(value) if is_number else math.nan  # type: ignore[arg-type]
        if not 0 <= number < math.inf or (above_zero and not number):
            wanted = "above 0" if above_zero else "0 or more"
            raise ValueError(f"{name} must be a number, {wanted}, in SI units; not {value!r}")
