"""How far a shield expects to be heard, which decides what it makes of a silence."""

import math

from network.radio.propagation import median_power, milliwatts, new_propagation
from sim.scenario.radio import LTE, RadioSettings
from sim.setup.fleet import Fleet
from sim.setup.radios import radio_parameters

# The ratios at which about half the frames are decoded, in dB.
_WIFI_EB_N0, _LTE_SNR = 10.0, 5.0
# A sender at d is drowned by a station at 1.6 d on the other side. From this share of the reach on,
# those two do not sense each other, and periodic messages may collide every time.
_HIDDEN_BEYOND = 0.4
_FARTHEST, _HALVINGS = 1e6, 40


def channel_reach(fleet: Fleet) -> tuple[float, float]:
    """How far messages carry, and beyond what a working channel may still hide a sender.

    The first is `network.range`, or if less, the distance at which a radio loses every other.
    """
    scenario, reach = fleet.scenario, fleet.radio_range
    if not (scenario.controller.traits.uses_network and scenario.network.radio):
        return reach, math.inf
    on_air = _radio_reach(scenario.network.radio)
    return min(reach, on_air), _HIDDEN_BEYOND * on_air


def _radio_reach(settings: RadioSettings) -> float:
    from network.radio.lte import physical as lte
    from network.radio.wifi import physical as wifi

    radio = radio_parameters(settings)
    if settings.standard == LTE:
        assert isinstance(radio, lte.LteParameters)
        carrier, decoded = lte.CARRIER, radio.subchannel_noise + _LTE_SNR
    else:
        carrier = wifi.CARRIER
        decoded = radio.noise + _WIFI_EB_N0 + 10 * math.log10(settings.bitrate / 10)
    link, weakest = new_propagation(radio, carrier, 0), max(radio.sensing_threshold, decoded)
    near, far = 1.0, _FARTHEST
    for _ in range(_HALVINGS):
        middle = math.sqrt(near * far)
        is_heard = median_power(link, middle**2) >= milliwatts(weakest)
        near, far = (middle, far) if is_heard else (near, middle)
    return near
