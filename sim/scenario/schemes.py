"""The schemes and their traits. All other code asks for a trait, and never for a name."""

from typing import NamedTuple


class Traits(NamedTuple):
    implementation: str
    """Its subclass of `Scheme`, as "module:Class" within `sim.schemes`."""
    uses_network: bool = True
    """Without a network, one solver sees the truth and sets all inputs."""
    has_station: bool = False
    """The controllers run at a station, which the agents reach over the network."""
    takes_turns: bool = False
    """An agent waits for its partners' plans before it makes its own."""
    negotiates: bool = False
    """Agents exchange rounds of messages within a sample."""

    @property
    def solves_jointly(self) -> bool:
        """One solver serves all agents that have no controller of their own."""
        return self.has_station or not self.uses_network

    @property
    def is_self_contained(self) -> bool:
        """An agent needs nothing but its measurement and what has arrived, and never waits."""
        return not (self.solves_jointly or self.takes_turns or self.negotiates)


SCHEMES = {
    "decentralized": Traits("decentralized:Decentralized"),
    "centralized": Traits("centralized:Centralized", uses_network=False),
    "remote": Traits("remote:Remote", has_station=True),
    "sequential": Traits("turns:Sequential", takes_turns=True),
    "grouped": Traits("turns:Grouped", takes_turns=True),
    "admm": Traits("admm:Admm", negotiates=True),
}
