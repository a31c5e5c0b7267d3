"""The share of broadcasts that is received, against distance, on a busy road."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import simpy
from numpy.typing import NDArray
from pydantic import Field, model_validator

from network.packets import new_outbox, put
from network.statistics import CAUSES
from sim.progress import Progress
from sim.scenario.fields import Count, Hertz, Number
from sim.scenario.network import NetworkSettings
from sim.scenario.radio import LARGEST_FRAME, LTE, RadioSettings, refuse_keys_of_another_standard
from sim.setup.channels import build_network
from studies.figures.style import BLUE, GREEN, GREY, PINK, VERMILION, add_legend, new_figure, save

BIN_WIDTH = 25.0
DISTANCES = np.arange(1, 21) * BIN_WIDTH
_SHORTEST_ROAD = 6000.0  # m: the ring bends so little that 500 m across it are 506 m along it
_FEWEST_CARS = 300
# The seconds for which a round settles, and for which it is then measured, at the least.
_PLAIN_ROUND = 0.1, 0.1
_SCHEDULED_ROUND = 3.0, 2.0  # reservations last up to 1.5 s, and so do their collisions,
_RESERVATIONS = 5000  # so it is their number that sets the accuracy, not that of the messages
_CONTROLLED_ROUND = 15.0, 1.0  # the permitted share of airtime takes that long to fall
_ROUNDS_OF_FRAMES = 2
# The cost of a frame grows with the density, and so does the number of receptions that it gives.
_RECEPTIONS = 700_000
_MOST_FRAMES = 40_000
_FRAMES_PER_TALLY = 500
_LOSSES = {
    "weak_signal": ("too weak", GREY),
    "collision": ("collision", VERMILION),
    "half_duplex": ("receiver sending", GREEN),
    "queue": ("never sent", PINK),
}


class Settings(RadioSettings):
    """The traffic, and every key of `[network.radio]`."""

    density: Number = Field(default=0.06, ge=0.001, le=0.5, description="Cars per metre of road.")
    rate: Hertz = Field(default=10.0, ge=0.1, le=100, description="Broadcasts per second and car.")
    bytes: Count = Field(
        default=190, ge=1, le=LARGEST_FRAME, description="Payload of each broadcast."
    )
    queue: Count = Field(
        default=100, ge=0, le=10_000, description="Frames that may wait behind the next one."
    )
    seed: Count = Field(
        default=0, ge=0, lt=2**32, description="Fixes places, phases and the channel."
    )

    @model_validator(mode="after")
    def _has_no_background(self) -> Self:
        if self.background is not None:
            raise ValueError("every car sends in this study: set density, not background")
        refuse_keys_of_another_standard(self)
        return self


@dataclass(frozen=True)
class Delivery:
    counts: NDArray[np.int64]
    """Receptions by distance and by cause."""
    busy_ratio: float

    def share(self, cause: str = "delivered") -> NDArray[np.float64]:
        return np.asarray(self.counts[:, CAUSES.index(cause)] / self.counts.sum(1))


def run(settings: Settings, folder: Path, progress: Progress) -> str:
    delivery = measure(settings, progress)
    shares = {"delivery_ratio": delivery.share()} | {key: delivery.share(key) for key in _LOSSES}
    table = pd.DataFrame(shares, pd.Index(DISTANCES.astype(int), name="distance"))
    folder.mkdir(parents=True, exist_ok=True)
    table[["delivery_ratio"]].to_csv(folder / "delivery.csv", float_format="%.4f")
    table[list(_LOSSES)].to_csv(folder / "losses.csv", float_format="%.4f")
    _draw(settings, delivery, folder)
    titles = ["distance (m)", "delivery ratio", *(label for label, _ in _LOSSES.values())]
    rows = [[f"{distance}", *(f"{x:.3f}" for x in row)] for distance, *row in table.itertuples()]
    return "\n".join(
        [
            *("  ".join(map(str.rjust, row, map(len, titles))) for row in (titles, *rows)),
            f"Channel busy ratio {delivery.busy_ratio:.3f}; "
            f"at least {delivery.counts.sum(1).min():,} receptions counted at each distance.",
        ]
    )


def measure(settings: Settings, progress: Progress = lambda _: None) -> Delivery:
    """Pool several rounds, each with new places and phases on a ring road."""
    cars = max(_FEWEST_CARS, round(settings.density * _SHORTEST_ROAD))
    seconds = _CONTROLLED_ROUND if settings.congestion_control else _PLAIN_ROUND
    if settings.standard == LTE:
        seconds = _SCHEDULED_ROUND[0], max(_SCHEDULED_ROUND[1], _RESERVATIONS / cars)
    settling = math.ceil(seconds[0] * settings.rate)
    measured = max(_ROUNDS_OF_FRAMES, math.ceil(seconds[1] * settings.rate))
    frames = min(_MOST_FRAMES, _RECEPTIONS / (2 * DISTANCES[-1] * settings.density))
    rounds = math.ceil(frames / (cars * measured))
    counts, busy_ratio = np.zeros((len(DISTANCES), len(CAUSES)), np.int64), 0.0
    for number in range(rounds):

        def report(share: float, done: int = number) -> None:
            progress((done + share) / rounds)

        delivery = _one_round(settings, number, cars, settling, measured, report)
        counts += delivery.counts
        busy_ratio += delivery.busy_ratio / rounds
        report(1.0)
    return Delivery(counts, busy_ratio)


def _one_round(
    settings: Settings,
    number: int,
    cars: int,
    settling: int,
    measured: int,
    report: Progress,
) -> Delivery:
    random = np.random.default_rng([settings.seed, number])
    radius = cars / settings.density / (2 * math.pi)
    # Each car is within one spacing of its even place: a level load, and every distance occurs.
    angles = 2 * math.pi * (np.arange(cars) + random.uniform(-1, 1, cars)) / cars
    positions = radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(cars)])
    period = round(1e9 / settings.rate)
    start, end = settling * period, (settling + measured) * period
    radio = RadioSettings(**{key: getattr(settings, key) for key in RadioSettings.model_fields})
    env = simpy.Environment()
    network = build_network(
        NetworkSettings(radio=radio, range=DISTANCES[-1] + BIN_WIDTH / 2, queue=settings.queue),
        env,
        seed=int(random.integers(2**62)),
        positions=positions,
        rank=np.arange(cars),
        cache_size=0,
        slot_times=np.full(cars, period),
        largest_message=settings.bytes,
        sample_time=period,
        end=2 * end,
        record=True,
        has_station=False,
    )
    counts = np.zeros((len(DISTANCES) + 2, len(CAUSES)), np.int64)

    def tally() -> None:
        log = network.take_log()
        chosen = (log["sent"] >= start) & (log["sent"] < end)
        half_angle = (angles[log["sender"][chosen]] - angles[log["receiver"][chosen]]) / 2
        bins = np.rint(2 * radius * np.abs(np.sin(half_angle)) / BIN_WIDTH).astype(int)
        cells = bins * len(CAUSES) + log["cause"][chosen]
        counts[:] += np.bincount(cells, minlength=counts.size).reshape(counts.shape)

    def busy_time() -> float:
        return float(network.statistics()["channel_busy_ratio"] * env.now)

    def listen(listening: bool) -> None:
        for car in range(cars):
            network.set_listening(car, listening)

    # A period more keeps the channel loaded while the last measured messages wait.
    phases = random.integers(period, size=cars)
    times = (phases + period * np.arange(settling + measured + 1)[:, None]).ravel()
    order = np.argsort(times)
    outbox, content = new_outbox(settings.bytes), bytes(settings.bytes)
    listen(False)  # the radios still sense, but nothing need be delivered yet
    for sent, (time, car) in enumerate(zip(times[order].tolist(), order % cars, strict=True)):
        if time > env.now:
            env.run(until=time)
        if sent == settling * cars:
            listen(True)
            began, busy_before = env.now, busy_time()
        put(outbox, content)
        network.send(int(car), outbox)
        if sent % _FRAMES_PER_TALLY == 0:
            tally()
            report(sent / len(order))
    busy_ratio = (busy_time() - busy_before) / (env.now - began)
    network.finish()
    tally()
    return Delivery(counts[1:-1], busy_ratio)


def _name(settings: Settings) -> str:
    if settings.standard == LTE:
        return f"LTE-V2X mode 4 with {settings.subchannels} subchannels"
    control = " with congestion control" * settings.congestion_control
    return f"802.11p{control} at {settings.bitrate:g} Mbit/s"


def _draw(settings: Settings, delivery: Delivery, folder: Path) -> None:
    figure, axes = new_figure(size=(6.4, 4.0))
    axes.plot(DISTANCES, delivery.share(), "o-", color=BLUE, label="received", zorder=3)
    for (cause, (label, colour)), style in zip(
        _LOSSES.items(), ("--", "-.", ":", (0, (5, 1))), strict=True
    ):
        if delivery.share(cause).any():
            axes.plot(DISTANCES, delivery.share(cause), ls=style, c=colour, label=f"lost: {label}")
    axes.set(xlabel="distance (m)", ylabel="share of broadcasts", xlim=(0, 512), ylim=(-0.02, 1.02))
    axes.set_title(
        f"{_name(settings)} and {settings.power:g} dBm\n"
        f"{settings.density:g} cars/m, {settings.bytes} bytes at {settings.rate:g} Hz: "
        f"channel busy ratio {delivery.busy_ratio:.2f}",
        fontsize="medium",
    )
    add_legend(figure, 2)
    save(figure, folder, "delivery")
