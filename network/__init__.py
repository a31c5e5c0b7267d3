"""Channels, radio and traces. The network sees sender, receiver, size, time and positions."""

from network.channel import Channel, Transmission

__all__ = ["Channel", "Transmission"]
