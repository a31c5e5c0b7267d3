"""From the `[network.radio]` table to a radio. Only a run with a radio imports this."""

from typing import TYPE_CHECKING, Any

import simpy

from network.core import Network
from network.radio.parameters import Background
from sim.errors import ScenarioError
from sim.scenario.radio import BY_STANDARD, LTE, RadioSettings

if TYPE_CHECKING:
    from network.radio.lte import LteParameters
    from network.radio.wifi import WifiParameters


def check_radio(settings: RadioSettings, largest_message: int) -> None:
    """Raise `ScenarioError` if the radio cannot carry the messages."""
    if largest_message > largest_payload(settings):
        raise ScenarioError(
            f"network.radio: a message of {_too_large(settings, largest_message)}; "
            "send fewer steps or narrower numbers"
        )
    background = settings.background
    if background and background.bytes > largest_payload(settings):
        fault = _too_large(settings, background.bytes)
        raise ScenarioError(f"network.radio.background.bytes: a message of {fault}")


def largest_payload(settings: RadioSettings) -> int:
    """In bytes."""
    return radio_parameters(settings).largest_payload


def build_radio(settings: RadioSettings, env: simpy.Environment, **options: Any) -> Network:
    """The options are those of `Network`."""

    def refusal(sender: int, size: int) -> ScenarioError:
        return ScenarioError(
            f"network.radio: at {env.now / 1e9:g} s, agent {sender + 1}'s message of "
            f"{_too_large(settings, size)}"
        )

    kind: Any
    if settings.standard == LTE:
        from network.radio.lte import LteNetwork as kind
    else:
        from network.radio.wifi import WifiNetwork as kind
    background = Background(**settings.background.model_dump()) if settings.background else None
    return kind(env, radio_parameters(settings), background, refusal=refusal, **options)


def radio_parameters(settings: RadioSettings) -> "LteParameters | WifiParameters":
    """Only the standard's own keys are read, so that a run warns of any other."""
    shared = ("power", "path_loss_exponent", "shadowing", "nakagami", "noise")
    values = {name: getattr(settings, name) for name in shared}
    for name, usual in BY_STANDARD[settings.standard].items():
        values[name] = usual if getattr(settings, name) is None else getattr(settings, name)
    if settings.standard == LTE:
        from network.radio.lte import LteParameters

        return LteParameters(subchannels=settings.subchannels, **values)
    from network.radio.wifi import WifiParameters

    return WifiParameters(
        bitrate=settings.bitrate,
        access_category=settings.access_category,
        congestion_control=settings.congestion_control,
        **values,
    )


def _too_large(settings: RadioSettings, size: int) -> str:
    carrier = "a frame"
    if settings.standard == LTE:
        carrier = f"a subframe of {settings.subchannels} subchannels"
    elif settings.congestion_control:
        carrier = f"a frame under congestion control at {settings.bitrate:g} Mbit/s"
    most = max(0, largest_payload(settings))
    return f"{size:,} bytes is too large for {carrier}, which carries {most:,}"
