"""Which model each directed link follows, and when it is down."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from network.arrays import integers
from network.delay import Delay
from network.loss import Loss, independent
from network.traces import Trace, no_trace
from solvers.native import Ints1, Ints2, Struct, compiled

ANYONE = -1


class LinkModel(Struct):
    loss: Loss
    delay: Delay
    trace: Trace
    duplicate: float


def link_model(
    loss: Loss | None = None,
    delay: Delay | None = None,
    trace: Trace | None = None,
    duplicate: float = 0.0,
) -> LinkModel:
    """A link that is ideal in every respect not given."""
    return LinkModel(
        loss=loss or independent(0.0),
        delay=delay or Delay(),
        trace=trace or no_trace(),
        duplicate=duplicate,
    )


class LinkRule(NamedTuple):
    """A model for the links from `sender` to `receiver`. The last rule that matches holds."""

    model: LinkModel
    sender: int = ANYONE
    receiver: int = ANYONE


class Outage(NamedTuple):
    """What `sender` sends to `receiver` from `start` until just before `end` is lost."""

    start: int
    end: int
    sender: int = ANYONE
    receiver: int = ANYONE


class Links(Struct):
    models: list[LinkModel]
    all_alike: bool
    # For each kind of rule, the index of the last model that matches.
    by_sender: Ints1
    by_receiver: Ints1
    pairs: Ints1  # sender * stations + receiver, sorted
    by_pair: Ints1
    outages: Ints2
    active: Ints1  # the outages in force for the message at hand
    active_count: int = 0


def new_links(stations: int, rules: Sequence[LinkRule], outages: Sequence[Outage]) -> Links:
    by_sender, by_receiver = integers(stations), integers(stations)
    by_pair: dict[int, int] = {}
    rules = [LinkRule(link_model()), *rules]
    general = [i for i, rule in enumerate(rules) if rule.sender == rule.receiver == ANYONE]
    rules = rules[general[-1] :]
    for index, (_, sender, receiver) in enumerate(rules[1:], 1):
        if receiver == ANYONE:
            by_sender[sender] = index
        elif sender == ANYONE:
            by_receiver[receiver] = index
        else:
            by_pair[sender * stations + receiver] = index
    pairs = sorted(by_pair)
    return Links(
        models=[rule.model for rule in rules],
        all_alike=len(rules) == 1,
        by_sender=by_sender,
        by_receiver=by_receiver,
        pairs=np.array(pairs, np.int64),
        by_pair=np.array([by_pair[pair] for pair in pairs], np.int64),
        outages=np.array(outages, np.int64).reshape(-1, len(Outage._fields)),
        active=integers(len(outages)),
    )


@compiled
def model_index(links: Links, sender: int, receiver: int) -> int:
    index = max(links.by_sender[sender], links.by_receiver[receiver])
    pair = sender * len(links.by_sender) + receiver
    place, above = 0, len(links.pairs)
    while place < above:
        middle = (place + above) >> 1
        if links.pairs[middle] == pair:
            return max(index, links.by_pair[middle])
        if links.pairs[middle] < pair:
            place = middle + 1
        else:
            above = middle
    return index


@compiled
def select_outages(links: Links, sender: int, sent: int) -> None:
    """Find the outages that apply to one message, for `is_down` to ask about each receiver."""
    outages = links.outages
    links.active_count = 0
    for i in range(len(outages)):
        who = outages[i, 2]
        if outages[i, 0] <= sent < outages[i, 1] and (who == ANYONE or who == sender):  # noqa: SIM109
            links.active[links.active_count] = i
            links.active_count += 1


@compiled
def is_down(links: Links, receiver: int) -> bool:
    for i in range(links.active_count):
        who = links.outages[links.active[i], 3]
        if who == ANYONE or who == receiver:  # noqa: SIM109
            return True
    return False
