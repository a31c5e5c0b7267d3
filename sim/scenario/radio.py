"""The table `[network.radio]`."""

from typing import Literal

from pydantic import Field, field_validator

from sim.scenario.fields import Count, Hertz, Metres, Number, Section

RADIO_BITRATES = (3.0, 4.5, 6.0, 9.0, 12.0, 18.0, 24.0, 27.0)
LARGEST_FRAME = 2304


class BackgroundSettings(Section):
    """Stations that only load the channel, evenly spaced along x and moving with the agents."""

    density: Number = Field(ge=0, le=2, description="Stations per metre of road.")
    rate: Hertz = Field(
        default=10.0, ge=0.01, le=1000, description="Frames per second and station."
    )
    bytes: Count = Field(default=190, ge=1, le=LARGEST_FRAME, description="Payload of each frame.")
    margin: Metres = Field(
        default=1500.0,
        gt=0,
        le=1e5,
        description="How far they extend beyond the agents at the start (m).",
    )


class RadioSettings(Section):
    standard: Literal["802.11p"] = Field(default="802.11p", description="The radio standard.")
    bitrate: Number = Field(default=6.0, description="Mbit/s: 3, 4.5, 6, 9, 12, 18, 24 or 27.")
    power: Number = Field(default=23.0, ge=-30, le=50, description="Transmit power (dBm).")
    access_category: Literal["voice", "video", "best-effort", "background"] = Field(
        default="best-effort", description="Sets the waiting time and the contention window."
    )
    path_loss_exponent: Number | None = Field(
        default=None,
        ge=2,
        le=8,
        description="Log-distance path loss, 2 for free space; absent: WINNER+ B1.",
    )
    shadowing: Number = Field(
        default=3.0, ge=0, le=20, description="Deviation of the shadowing (dB)."
    )
    nakagami: Number | None = Field(
        default=None,
        ge=0.5,
        le=1e3,
        description="Shape m of Nakagami fading, 1 for Rayleigh; absent: none.",
    )
    sensing_threshold: Number = Field(
        default=-85.0,
        ge=-120,
        le=-30,
        description="Weaker frames are neither sensed nor received (dBm).",
    )
    noise: Number = Field(
        default=-95.0, ge=-130, le=-30, description="Noise power in 10 MHz (dBm)."
    )
    header_bytes: Count = Field(
        default=30, ge=0, le=1000, description="Added to each payload on the air."
    )
    background: BackgroundSettings | None = Field(
        default=None, description="Other traffic on the channel."
    )

    @field_validator("bitrate")
    @classmethod
    def _is_in_the_standard(cls, bitrate: float) -> float:
        if bitrate not in RADIO_BITRATES:
            known = ", ".join(f"{rate:g}" for rate in RADIO_BITRATES)
            raise ValueError(f"802.11p sends at {known} Mbit/s, not at {bitrate:g}")
        return bitrate
