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
    outages: Ints2  # rows of a link's number, a start and an end: sorted, and apart on each link
    # Of the message at hand:
    sender: int = 0
    sent: int = 0
    is_cut: bool = False  # from every receiver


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
        outages=_merged(stations, outages),
    )


def _merged(stations: int, outages: Sequence[Outage]) -> Ints2:
    rows: list[list[int]] = []
    numbered = (((o.sender + 1) * (stations + 1) + o.receiver + 1, o.start, o.end) for o in outages)
    for link, start, end in sorted(numbered):
        if rows and rows[-1][0] == link and start <= rows[-1][2]:
            rows[-1][2] = max(rows[-1][2], end)
        else:
            rows.append([link, start, end])
    return np.array(rows, np.int64).reshape(-1, 3)


@compiled
def is_lossless(model: LinkModel) -> bool:
    """Whether it delivers each message exactly once."""
    loses = model.loss.p > 0.0 or model.loss.good_loss > 0.0 or model.trace.period > 0
    return not (loses or model.duplicate > 0.0)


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
def _has_outage(links: Links, sender: int, receiver: int) -> bool:
    """Whether an outage that names just these two is in force for the message at hand."""
    link, outages = (sender + 1) * (len(links.by_sender) + 1) + receiver + 1, links.outages
    place, above = 0, len(outages)
    while place < above:
        middle = (place + above) >> 1
        if outages[middle, 0] == link and outages[middle, 1] <= links.sent < outages[middle, 2]:
            return True
        if outages[middle, 0] < link or (
            outages[middle, 0] == link and outages[middle, 2] <= links.sent
        ):
            place = middle + 1
        else:
            above = middle
    return False


@compiled
def select_outages(links: Links, sender: int, sent: int) -> None:
    """Name the message at hand, for `is_down` to ask about each receiver."""
    if len(links.outages):
        links.sender, links.sent = sender, sent
        links.is_cut = _has_outage(links, ANYONE, ANYONE) or _has_outage(links, sender, ANYONE)


@compiled
def is_down(links: Links, receiver: int) -> bool:
    if not len(links.outages):
        return False
    return (
        links.is_cut
        or _has_outage(links, ANYONE, receiver)
        or _has_outage(links, links.sender, receiver)
    )
