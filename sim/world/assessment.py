"""The cost of the true motion, and the limits and constraints that it broke."""

import math

from sim.results.logs import NOBODY, Logs, log_violation
from sim.world.terms import (
    EDGE,
    OWN,
    PAIR,
    REMEMBERED,
    SUM,
    Subject,
    Terms,
    barriers,
    evaluate,
    share,
)
from solvers.native import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Pointer,
    Struct,
    compiled,
    compiled_apart,
    compiled_if_reached,
    pointer,
)
from solvers.vectors import sort_by
from vehicles.tracks import SECOND, SPAN, START, bends, next_switch

TOLERANCE = 0.01  # of a constraint's scale
_LEAST_SCALE = 0.01  # of a constraint's bound
_ROUNDING = 1e-9

# Simpson's rule is applied where three values of a cost lie this near to a line.
_STRAIGHT, _NO_COST = 0.01, 1e-15
_MOST_HALVINGS = 11
_INSIDE = 2e-9  # seconds from the ends of a stretch, where inputs and parameters may jump


class Assessment(Struct):
    terms: Terms
    logs: Logs
    time: int = 0  # at which the tracks begin
    period: int = 0  # in discrete time, terms count at its multiples alone
    has_pairs: bool
    reach: float  # in the first shared value; agents farther apart cost each other nothing
    keys: Floats1
    summed: Ints1  # for each family with constraints on sums, one controlled agent
    edges: Ints2  # rows of (interaction, me, other), for those present that cost or constrain
    edge_labels: Ints1  # of each interaction's first constraint
    edge_numbers: Ints1  # each one's row in
    edge_peaks: Floats2  # these, the largest values so far of its margins
    margins: Floats2  # at the start, the middle and the end of a stretch
    lowest: Floats2  # of each margin of the term: its least value, when it was broken, its peak
    coupling_cost: float = 0.0
    worst: float = 0.0


@compiled_apart
def assess(assessment: Assessment, since: int, span: float) -> None:
    terms = assessment.terms
    assessment.time = since
    if assessment.period and since % assessment.period:
        return
    for position in range(terms.count):
        if terms.subjects[terms.order[position]].controlled:
            _assess_own(assessment, terms.order[position])
    if not (assessment.has_pairs or assessment.summed.size or assessment.edges.size):
        return
    travel = _share_all(assessment, span)
    if assessment.has_pairs:
        _assess_pairs(assessment, span, assessment.reach + 4.0 * travel)
    for first in assessment.summed:
        subject = terms.subjects[first]
        _choose(assessment, SUM, first, first, subject.measures.sums)
        _assess_common(assessment, span)
        _report(assessment, NOBODY, NOBODY, subject.labels[SUM])
    for row in range(assessment.edges.shape[0]):
        _assess_edge(assessment, assessment.edges[row], assessment.edge_numbers[row], span)


@compiled_if_reached
def _assess_edge(assessment: Assessment, edge: Ints1, number: int, span: float) -> None:
    terms, peaks, me, other = assessment.terms, assessment.edge_peaks[number], edge[1], edge[2]
    terms.interaction = edge[0]
    _choose(assessment, EDGE, me, other, terms.interactions[edge[0]].constraints)
    for i in range(terms.margins):
        assessment.lowest[i, 2] = peaks[i]
    _assess_common(assessment, span)
    for i in range(terms.margins):
        peaks[i] = assessment.lowest[i, 2]
    _report(assessment, min(me, other), max(me, other), assessment.edge_labels[edge[0]])


@compiled
def _assess_own(assessment: Assessment, index: int) -> None:
    subject = assessment.terms.subjects[index]
    track, count = subject.track, subject.measures.own
    _choose(assessment, OWN, index, index, count)
    for i in range(count):
        assessment.lowest[i, 2] = subject.peaks[i]
    usual = abs(subject.tracking_cost) / (track.origin / SECOND + 1e-9)
    for number in range(track.count):
        start, span = track.pieces[number, START], track.pieces[number, SPAN]
        subject.tracking_cost += _integrate(assessment, start, start + span, span, usual)
    for i in range(count):
        subject.peaks[i] = assessment.lowest[i, 2]
    _report(assessment, index, NOBODY, subject.labels[OWN])


@compiled
def _share_all(assessment: Assessment, span: float) -> float:
    """Work out once what most terms will ask for. Returns how far any first value has moved."""
    terms, inside, travel = assessment.terms, min(_INSIDE, span / 4), 0.0
    for position in range(terms.count):
        index = terms.order[position]
        subject = terms.subjects[index]
        for slot in range(REMEMBERED):
            subject.shared_at[slot] = min(max(slot * span / 2, inside), span - inside)
            share(terms, subject, subject.shared_at[slot], slot)
        subject.is_smooth = bends(subject.track) == 1 and (
            assessment.reach < math.inf or next_switch(subject.track, 0.0, span) == span
        )
        assessment.keys[index] = key = subject.shared[1, 0]
        travel = max(travel, abs(subject.shared[0, 0] - key), abs(subject.shared[2, 0] - key))
    return travel


@compiled
def _assess_pairs(assessment: Assessment, span: float, reach: float) -> None:
    terms, order, keys = assessment.terms, assessment.terms.order, assessment.keys
    if reach < math.inf:
        sort_by(order, terms.count, keys)
    for position in range(terms.count):
        first = order[position]
        one = terms.subjects[first]
        for later in range(position + 1, terms.count if one.measures.pairs else 0):
            second = order[later]
            if keys[second] - keys[first] > reach:
                break
            other = terms.subjects[second]
            if one.family != other.family or not (one.controlled or other.controlled):
                continue
            if not _price_if_clear(assessment, one, other, span):
                _choose(assessment, PAIR, first, second, one.measures.pairs)
                _assess_common(assessment, span)
                _report(assessment, min(first, second), max(first, second), one.labels[PAIR])


@compiled
def _price_if_clear(assessment: Assessment, one: Subject, other: Subject, span: float) -> bool:
    """The usual pair is clear of its constraints, and one use of Simpson's rule prices it."""
    if assessment.period or not (one.is_smooth and other.is_smooth):
        return False
    if not one.controlled:
        one, other = other, one
    terms, width, values = assessment.terms, assessment.margins.shape[1], one.shared.shape[1]
    margins, began = assessment.margins, assessment.time / SECOND
    for slot in range(REMEMBERED):
        mine, theirs = pointer(one.shared, slot * values), pointer(other.shared, slot * values)
        one.block.time = began + one.shared_at[slot]
        one.measures.pair_margins(one.block, mine, theirs, pointer(margins, slot * width))
        if slot == 1 and other.controlled:
            other.block.time = one.block.time
            other.measures.pair_margins(other.block, theirs, mine, pointer(terms.spare, 0))
    left, middle, right = pointer(margins, 0), pointer(margins, width), pointer(margins, 2 * width)
    terms.margins = one.measures.pairs
    for i in range(0, 2 * terms.margins, 2):
        if not min(left[i], middle[i], right[i]) > abs(left[i] - 2.0 * middle[i] + right[i]):
            return False
        if other.controlled and abs(terms.spare[i] - middle[i]) > _ROUNDING * middle[i]:
            return False
    first, centre, last = barriers(terms, left), barriers(terms, middle), barriers(terms, right)
    if not abs(first - 2.0 * centre + last) <= _STRAIGHT * centre:
        return False
    assessment.coupling_cost += span * (first + 4.0 * centre + last) / 6
    return True


@compiled
def _choose(assessment: Assessment, kind: int, first: int, second: int, margins: int) -> None:
    terms, lowest = assessment.terms, assessment.lowest
    terms.kind, terms.first, terms.second, terms.margins = kind, first, second, margins
    for i in range(margins):
        lowest[i, 0], lowest[i, 1], lowest[i, 2] = 0.0, -1.0, -1.0


@compiled_if_reached
def _assess_common(assessment: Assessment, span: float) -> None:
    """A term of several agents, in stretches over which none of them changes its inputs."""
    terms, time = assessment.terms, 0.0
    usual = terms.barrier.weight / terms.barrier.ceiling
    if terms.kind == EDGE:
        own = terms.subjects[terms.first].tracking_cost + terms.subjects[terms.second].tracking_cost
        usual += abs(own) / (assessment.time / SECOND + span)
    while time < span:
        stop, parts = span, 1
        for member in range(terms.count if terms.kind == SUM else 2):
            index = terms.second if member else terms.first
            track = terms.subjects[terms.order[member] if terms.kind == SUM else index].track
            parts = max(parts, bends(track))
            # With a finite reach the shared values are places, which an input cannot make jump.
            if assessment.reach == math.inf:
                stop = next_switch(track, time, stop)
        assessment.coupling_cost += _integrate(assessment, time, stop, span / parts, usual)
        time = stop


@compiled_apart
def _integrate(
    assessment: Assessment, start: float, end: float, longest: float, usual: float
) -> float:
    """The chosen term's cost, by Simpson's rule, halving wherever it or a low margin bends.

    Bends that are small beside the `usual` cost per second do not matter.
    """
    terms, margins, width = assessment.terms, assessment.margins, assessment.margins.shape[1]
    left, middle, right = pointer(margins, 0), pointer(margins, width), pointer(margins, 2 * width)
    inside, finest = min(_INSIDE, (end - start) / 4), max(longest / 2**_MOST_HALVINGS, 8 * _INSIDE)
    time, length, total = start, longest, 0.0
    if assessment.period and start > 0.0:
        return 0.0
    first = evaluate(terms, start + inside, left)
    _note(assessment, left, start)
    if assessment.period:
        return first
    while time < end:
        stop = end if time + 1.01 * length >= end else time + length
        last = evaluate(terms, min(stop, end - inside), right)
        centre = evaluate(terms, (time + stop) / 2, middle)
        bends_much = abs(first - 2.0 * centre + last) > _STRAIGHT * (abs(centre) + usual) + _NO_COST
        if stop - time > finest and (bends_much or _may_dip(terms.margins, left, middle, right)):
            length = (stop - time) / 2
            continue
        total += (stop - time) * (first + 4.0 * centre + last) / 6
        _note(assessment, middle, (time + stop) / 2)
        _note(assessment, right, stop)
        time, length, first, left, right = stop, min(2.0 * length, longest), last, right, left
    return total


@compiled
def _may_dip(count: int, left: Pointer, middle: Pointer, right: Pointer) -> bool:
    """Whether a margin could be broken between the three points, and notably more than at them."""
    for i in range(0, 2 * count, 2):
        bend, least = left[i] - 2.0 * middle[i] + right[i], min(left[i], middle[i], right[i])
        is_notable = bend > 1e-3 * abs(least) + 1e-6 * abs(middle[i + 1]) + _ROUNDING
        if is_notable and least < bend and abs(left[i] - right[i]) < 4.0 * bend:
            return True
    return False


@compiled
def _note(assessment: Assessment, margins: Pointer, time: float) -> None:
    for i in range(assessment.terms.margins):
        value, scale, lowest = margins[2 * i], margins[2 * i + 1], assessment.lowest[i]
        if value < 0.0:
            lowest[0] = min(lowest[0], value)
            # A bound may lie far from zero, so the room that the agent has had caps its scale.
            if scale <= 0.0 and lowest[2] >= 0.0:
                scale = min(max(lowest[2], -_LEAST_SCALE * scale), -scale) if scale else lowest[2]
            if lowest[1] < 0.0 and -value > TOLERANCE * abs(scale) + _ROUNDING:
                lowest[1] = time
        elif not value >= 0.0:  # where it is undefined, as past a root, it does not hold
            lowest[1] = time if lowest[1] < 0.0 else lowest[1]
        elif lowest[2] >= 0.0:
            lowest[2] = max(lowest[2], value)


@compiled
def _report(assessment: Assessment, agent: int, other: int, label: int) -> None:
    for i in range(assessment.terms.margins):
        least, broken_at = assessment.lowest[i, 0], assessment.lowest[i, 1]
        assessment.worst = max(assessment.worst, -least)
        if broken_at >= 0.0:
            time = assessment.time + int(broken_at * SECOND + 0.5)
            log_violation(assessment.logs, time, agent, other, label + i)
