"""Channels, radio and traces. The network sees sender, receiver, size, time and positions."""

from network.channel import Channel, Transmission
from network.core import Network
from network.draws import normal, uniform
from network.ledger import CAUSES
from network.post import Post, collect

__all__ = ["CAUSES", "Channel", "Network", "Post", "Transmission", "collect", "normal", "uniform"]
