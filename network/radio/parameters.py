"""What describes a radio. docs/network.md gives the source of each number."""

from dataclasses import dataclass

# Times in ns, for a 10 MHz channel.
SLOT = 13_000
SIFS = 32_000
PREAMBLE = 40_000
SYMBOL = 8_000
DETECTION = 8_000  # a frame is sensed this long after it starts

BANDWIDTH = 10.0  # MHz
FREQUENCY = 5.89  # GHz

# Slots to wait after SIFS (AIFSN), and the largest back-off (CWmin).
ACCESS_CATEGORIES = {
    "voice": (2, 3),
    "video": (3, 7),
    "best-effort": (6, 15),
    "background": (9, 15),
}

# Share of frames in error at Eb/N0 = 5, 10, ... 35 dB.
FRAME_ERRORS = (1.0, 0.4, 0.015, 0.004, 0.003, 0.002, 0.001)
FRAME_ERROR_STEP = 5.0


@dataclass(frozen=True, kw_only=True)
class RadioParameters:
    bitrate: float  # Mbit/s
    power: float  # dBm
    access_category: str
    path_loss_exponent: float | None  # None: WINNER+ B1
    shadowing: float  # dB
    nakagami: float | None
    sensing_threshold: float  # dBm
    noise: float  # dBm
    header_bytes: int


@dataclass(frozen=True, kw_only=True)
class Background:
    """Stations that only load the channel: evenly spaced along x, moving with the others' mean."""

    density: float  # per metre
    rate: float  # Hz
    bytes: int
    margin: float  # m beyond the other stations, at the start
