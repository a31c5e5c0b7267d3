"""IEEE 802.11p broadcast on one shared 10 MHz channel."""

from network.radio.parameters import Background, RadioParameters
from network.radio.shared import RadioNetwork

__all__ = ["Background", "RadioNetwork", "RadioParameters"]
