"""The true cars on their road: where they are, and what only cars are judged by."""

import math

from sim.clock import NEVER
from sim.results.logs import NOBODY, OFF_ROAD, OVERTAKE, Logs, log_event
from sim.traffic.layout import Layout, edges_over
from sim.traffic.measures import Measures, take_measures
from solvers.elementary import cosine, profile_terms, sine
from solvers.native import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    Pointer,
    Struct,
    compiled,
    compiled_if_reached,
    pointer,
)
from solvers.vectors import sort_by
from vehicles.footprints import DIRECTION, X, Y, half_extents
from vehicles.plant import Plant, rates_now
from vehicles.road import Road, laps_between, to_plane
from vehicles.tracks import (
    BETWEEN_SWITCHES,
    SECOND,
    SPAN,
    START,
    SWITCHED,
    Track,
    derivatives_at,
    piece_of,
    value_at,
)

LEAD = 1.0  # metres by which a car must be ahead to lead another
_ALONG, _ACROSS, _HEADING = range(3)
_SHORTEST_BEND = 1e-5  # seconds; over less, a second derivative is mostly rounding
_STRAIGHT = 1e-7  # 1/m
_SIDE_POINTS = 17


class Traffic(Struct):
    """Without a road it has no cars."""

    road: Road
    half_road: float
    layout: Layout
    measures: Measures
    plants: list[Plant]
    controlled: Ints1
    logs: Logs
    count: int = 0  # of the cars that are present,
    order: Ints1  # which come first here, by s
    place: Ints1  # each one's place in that order
    along: Floats1  # s at the world's last instant,
    before: Floats1  # and at the one before
    motion: Floats2  # for sensors: s, y, heading, ṡ, ẏ,
    shown_at: Ints1  # as they were at this time
    leads: Ints2  # the cars that each one led before they drew abreast, or NOBODY,
    level_at: Ints2  # and when those drew past it, or NEVER
    left_road: Ints1
    rates: Floats1
    peak_lateral: float = 0.0
    peak_lateral_acceleration: float = 0.0


@compiled
def lay_out(traffic: Traffic, body: Floats1) -> None:
    """Take a body from the coordinates of its states into the plane."""
    body[X], body[Y], body[DIRECTION] = to_plane(traffic.road, body[X], body[Y], body[DIRECTION])


@compiled
def show(traffic: Traffic, index: int, now: int) -> None:
    if traffic.count:
        plant, motion = traffic.plants[index], traffic.motion[index]
        rates_now(plant, now, pointer(traffic.rates, 0))
        motion[0], motion[1], motion[2] = plant.state[0], plant.state[1], plant.state[2]
        motion[3], motion[4] = traffic.rates[_ALONG], traffic.rates[_ACROSS]
        traffic.shown_at[index] = now


@compiled
def watch(traffic: Traffic, since: int, now: int) -> None:
    """Judge the cars' tracks, and bring their order to `now`."""
    order, along, before, farthest = traffic.order, traffic.along, traffic.before, -math.inf
    for index in order[: traffic.count]:
        plant = traffic.plants[index]
        for number in range(plant.track.count if traffic.controlled[index] else 0):
            _watch_edges(traffic, index, number)
            _watch_acceleration(traffic, piece_of(plant.track, number), plant.track.sampled)
        if traffic.layout.sections.shape[0] > 1 and traffic.controlled[index]:
            _watch_lane_ends(traffic, index, now)
        before[index], along[index] = along[index], plant.state[_ALONG]
        farthest = max(farthest, along[index] - before[index])
    sort_by(order, traffic.count, along)
    if traffic.count and now >= traffic.measures.due:
        take_measures(traffic.measures, traffic.plants, order[: traffic.count], now)
    for position in range(traffic.count):
        behind = order[position]
        traffic.place[behind] = position
        for later in range(position + 1, traffic.count if now > since else 0):
            gained_at_most = farthest - (along[behind] - before[behind])
            apart = along[order[later]] - along[behind]
            if apart - gained_at_most > 2 * LEAD and traffic.road.lap == 0.0:
                break
            laps = laps_between(traffic.road.lap, apart)
            if apart >= laps:
                _watch_lead(traffic, order[later], behind, laps, since, now)
            else:
                _watch_lead(traffic, behind, order[later], -laps, since, now)


@compiled
def _watch_lead(
    traffic: Traffic, ahead: int, behind: int, laps: float, since: int, now: int
) -> None:
    """An overtake is a lead that changes hands, dated to when the two cars last drew level."""
    was = traffic.before[ahead] - traffic.before[behind] - laps
    lead, leads = traffic.along[ahead] - traffic.along[behind] - laps, traffic.leads
    if min(was, lead) >= LEAD:
        return
    level = since + int((now - since) * was / (was - lead)) if was <= 0.0 < lead else NEVER
    if lead < LEAD <= abs(was):
        leader, led = (ahead, behind) if was > 0.0 else (behind, ahead)
        for slot in range(leads.shape[1]):
            if leads[leader, slot] == NOBODY:
                leads[leader, slot] = led
                break
    passed_at = level if was <= -LEAD else NEVER
    for slot in range(leads.shape[1] if lead > 0.0 else 0):
        if leads[ahead, slot] == behind:
            traffic.level_at[ahead, slot] = NEVER
            leads[ahead, slot] = NOBODY if lead >= LEAD else behind
        if leads[behind, slot] == ahead:
            passed_at = traffic.level_at[behind, slot] = min(level, traffic.level_at[behind, slot])
            if lead >= LEAD:
                leads[behind, slot], traffic.level_at[behind, slot] = NOBODY, NEVER
    if lead >= LEAD and passed_at < NEVER:
        log_event(traffic.logs, passed_at, ahead, behind, OVERTAKE)


@compiled_if_reached
def _outermost(traffic: Traffic, track: Track, number: int, time: float) -> float:
    """How far from the centre line a car's footprint reaches."""
    offset, heading = (
        value_at(track, number, _ACROSS, time),
        value_at(track, number, _HEADING, time),
    )
    length, width = track.size[0] + time * track.growth[0], track.size[1] + time * track.growth[1]
    bend = profile_terms(traffic.road.curvature, value_at(track, number, _ALONG, time))[0]
    if abs(bend) < _STRAIGHT:
        return abs(offset) + half_extents(length, width, heading)[1]
    # The farthest and the nearest point of the footprint from the centre of the bend.
    centre = 1.0 / bend - offset
    along, across = abs(centre * sine(heading)), abs(centre * cosine(heading))
    far = math.sqrt((along + length / 2) ** 2 + (across + width / 2) ** 2)
    near = math.sqrt(max(along - length / 2, 0.0) ** 2 + max(across - width / 2, 0.0) ** 2)
    return max(far - 1.0 / abs(bend), 1.0 / abs(bend) - near)


@compiled
def _summit(first: float, middle: float, last: float) -> float:
    """Where, from 0 to 1, the parabola through three evenly spaced values is highest."""
    bend = first - 2.0 * middle + last
    if bend < 0.0:
        return min(max(0.5 + (first - last) / (4.0 * bend), 0.0), 1.0)
    return 0.0 if first >= last else 1.0


@compiled
def _watch_edges(traffic: Traffic, index: int, number: int) -> None:
    track = traffic.plants[index].track
    start, span = track.pieces[number, START], track.pieces[number, SPAN]
    first = abs(value_at(track, number, _ACROSS, start))
    middle = abs(value_at(track, number, _ACROSS, start + span / 2))
    last = abs(value_at(track, number, _ACROSS, start + span))
    peak = abs(value_at(track, number, _ACROSS, start + span * _summit(first, middle, last)))
    peak = max(peak, first, last)
    traffic.peak_lateral = max(traffic.peak_lateral, peak)
    girth = track.size[0] + track.size[1] + (start + span) * abs(track.growth[0] + track.growth[1])
    if traffic.left_road[index] or 2 * (traffic.half_road - peak) > girth:
        return
    first = _outermost(traffic, track, number, start)
    middle = _outermost(traffic, track, number, start + span / 2)
    last = _outermost(traffic, track, number, start + span)
    outside = start + span * _summit(first, middle, last)
    if max(first, last, _outermost(traffic, track, number, outside)) > traffic.half_road:
        outside = start if first > traffic.half_road else outside
        outside = start + span if last > traffic.half_road >= first else outside
        while outside - start > 1e-7:
            time = (start + outside) / 2
            is_outside = _outermost(traffic, track, number, time) > traffic.half_road
            start, outside = (start, time) if is_outside else (time, outside)
        traffic.left_road[index] = 1
        log_event(traffic.logs, track.origin + int(outside * SECOND), index, NOBODY, OFF_ROAD)


@compiled
def _watch_lane_ends(traffic: Traffic, index: int, now: int) -> None:
    """Whether a point on either side of a car is where a lane is missing."""
    plant, layout = traffic.plants[index], traffic.layout
    s, y, heading = plant.state[_ALONG], plant.state[_ACROSS], plant.state[_HEADING]
    length, width = plant.track.size[0], plant.track.size[1]
    low, high = edges_over(layout, s - length - width, s + length + width)
    if traffic.left_road[index] or high - low == 2 * traffic.half_road:
        return
    bend, forward, aside = (
        profile_terms(traffic.road.curvature, s)[0],
        cosine(heading),
        sine(heading),
    )
    for point in range(2 * _SIDE_POINTS):
        along, across = length * (point // 2 / (_SIDE_POINTS - 1) - 0.5), width * (point % 2 - 0.5)
        ahead, offset = along * forward - across * aside, y + along * aside + across * forward
        place = s + ahead / (1.0 - bend * offset)
        low, high = edges_over(layout, place, place)
        is_narrower = high - low < 2 * traffic.half_road
        if is_narrower and not low <= offset - bend * ahead * (place - s) / 2 <= high:
            traffic.left_road[index] = 1
            log_event(traffic.logs, now, index, NOBODY, OFF_ROAD)
            return


@compiled
def _watch_acceleration(traffic: Traffic, piece: Pointer, sampled: int) -> None:
    """That of the car's centre in the plane, across its axis, at both ends of a piece."""
    may_have_jumped = sampled != 0 and piece[SWITCHED] != 0.0
    if may_have_jumped and sampled == BETWEEN_SWITCHES:
        return
    for end in range(2 if piece[SPAN] >= _SHORTEST_BEND else 0):
        s, along, gain = derivatives_at(piece, _ALONG, float(end))
        y, across, swerve = derivatives_at(piece, _ACROSS, float(end))
        heading = derivatives_at(piece, _HEADING, float(end))[0]
        bend, tightening = profile_terms(traffic.road.curvature, s)
        forwards = gain * (1.0 - bend * y) - along * (2.0 * bend * across + tightening * along * y)
        sideways = swerve + bend * along * along * (1.0 - bend * y)
        lateral = abs(sideways * cosine(heading) - forwards * sine(heading))
        if may_have_jumped:  # all that is known is the speed × the mean yaw rate
            yaw_rate = derivatives_at(piece, _HEADING, 0.5)[1] + bend * along
            speed = along * (1.0 - bend * y) * cosine(heading) + across * sine(heading)
            lateral = abs(speed * yaw_rate)
        traffic.peak_lateral_acceleration = max(traffic.peak_lateral_acceleration, lateral)
