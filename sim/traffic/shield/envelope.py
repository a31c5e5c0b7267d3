"""Where a car could still end up, and the nearest input that keeps that within bounds.

The fallback straightens the car and brakes. Along the road it ends at the stopping point, and
across at the settling line. An input moves both at once, so the filter has a closed form.

A lag τ is taken out by looking at x + τẋ: that follows the input without delay, and x trails it.
"""

import math

from sim.traffic.layout import Layout, bends_over, bulge, stretch_over
from solvers.elementary import cosine, profile_terms
from solvers.native import Floats1, Struct, compiled, compiled_apart

MOST_HEADING, MOST_SIDEWAYS = 0.5, 2.5  # rad and m/s, to the road
BEND_SHARE = 0.65  # of the limits on turning; the rest is the fallback's, to straighten with
_SLACK = 1.2  # by which others allow a car to exceed its limits on heading
_STRAIGHTENING = 0.3  # seconds
_APPROACH = 0.25  # seconds in which the settling line may close in on a wall
_CRAWL = 1e-3  # m/s
SIDE_MARGIN = 0.075  # of a car's width, on each side
_TAIL_SWING = 0.02  # metres in each metre, where a car must steer away from a wall that it is at
_GENTLY = 0.25  # of its braking, with which it looks ahead for the width that it will need


class Assumptions(Struct):
    """What all cars take as given."""

    braking: float  # nobody brakes harder
    curvature: Floats1
    layout: Layout
    stretch: float  # the most by which 1 − κy differs from 1, anywhere
    lap: float


class Envelope(Struct):
    terms: Assumptions
    period: float  # the longest time for which an input is held
    braking: float  # that it counts on
    hardest_braking: float
    acceleration: float
    top_speed: float
    lateral_acceleration: float
    yaw_rate: float
    full_lock: float  # the curvature of its tightest turn
    is_steered: bool  # or else that is to the road, and not in the plane
    bend_speeds: Floats1
    speed_lag: float
    turning_lag: float
    rear_axle: float
    rear_slip: float
    speed_jumps: bool  # its speed is an input
    along_noise: float  # bounds on the errors of its measurement
    across_noise: float
    heading_noise: float
    speed_noise: float

    # As measured.
    s: float = 0.0
    y: float = 0.0
    heading: float = 0.0
    speed: float = 0.0
    length: float = 0.0
    width: float = 0.0
    # The inputs, as far as they have come through the lags.
    traction: float = 0.0
    turning: float = 0.0
    # What follows from those.
    course: float = 0.0  # the angle of its way to the road,
    angle: float = 0.0  # and that without the lag
    line: float = 0.0  # where its centre would settle
    horizon: float = 0.0  # how far its nose can get, if it brakes from the next sample on
    stretch: float = 0.0  # the most by which 1 − κy differs from 1 up to there
    tightest: float = 0.0  # the curvature that the bends leave it to steer with
    half_width: float = 0.0  # with the margins of a straight road
    right: float = 0.0  # and with those of the bends in which it may stop,
    left: float = 0.0
    right_ahead: float = 0.0  # or that it is coming to
    left_ahead: float = 0.0
    low: float = 0.0
    high: float = 0.0
    nose: float = 0.0
    nose_stop: float = 0.0  # at the latest
    tail: float = 0.0
    tail_stop: float = 0.0  # at the earliest


@compiled
def half_span(stretch: float, length: float, width: float) -> float:
    """The most by which a corner can be ahead of the centre or behind it, in s."""
    return math.sqrt(length * length + width * width) / (2 * (1.0 - stretch))


@compiled
def stretch_ahead(terms: Assumptions, s: float, size: float, way: float) -> float:
    """The stretch under a body, at most `size` from corner to corner, over its next `way`."""
    if terms.stretch == 0.0:
        return 0.0
    most = 1.0 / (1.0 - terms.stretch)
    return stretch_over(terms.layout, s - most * size / 2, s + most * (size / 2 + way))


@compiled
def least_stopping(terms: Assumptions, stretch: float, speed: float) -> float:
    """The least s in which any car stops from a speed, however it steers within its limits."""
    heading, sideways, square = _SLACK * MOST_HEADING, _SLACK * MOST_SIDEWAYS, speed * speed
    if speed <= 0.0:
        return 0.0
    # ∫ V θ²/2 dV, with θ at the lower of its two limits
    lost = heading * heading * square / 2
    if speed * heading > sideways:
        lost = sideways * sideways * (0.5 + math.log(speed * heading / sideways))
    return (square - lost) / (2 * terms.braking * (1.0 + stretch))


@compiled
def _lever(car: Envelope, speed: float) -> float:
    """How far ahead of the centre lies the point that moves without lag along the car's axis."""
    return speed * (car.turning_lag + car.rear_slip * speed) - car.rear_axle


@compiled
def _drift(car: Envelope, speed: float) -> tuple[float, float]:
    """From an angle φ, the fallback takes that point sideways by a φ + b φ |φ|. Gives a and b."""
    share = 1.0 - BEND_SHARE
    radius = max(speed * speed / car.lateral_acceleration, speed / car.yaw_rate, 1 / car.tightest)
    return car.length / 2 + car.rear_axle + _STRAIGHTENING * speed, radius / (2 * share)


@compiled
def _road_turning(car: Envelope, ahead: float, speed: float) -> float:
    """The yaw rate that would follow the road."""
    bend = profile_terms(car.terms.curvature, car.s + ahead)[0]
    return bend * speed * cosine(car.course) / max(1.0 - bend * car.y, 0.05)


@compiled
def _eventual_speed(car: Envelope) -> float:
    return max(car.speed + car.speed_noise + car.speed_lag * car.traction, 0.0)


@compiled
def swept(car: Envelope, start: float, end: float) -> tuple[float, float]:
    """What the bends between two places add to its width, on the right and on the left.

    The ends of the body stand out on the outside, and it stands at an angle to its way.
    """
    layout = car.terms.layout
    left, right = bends_over(layout, start, end)
    bend = max(left, right)
    if bend == 0.0:
        return 0.0, 0.0
    # The angle is (rear_axle − rear_slip V²) κ, whose two terms have opposite signs.
    slip = car.rear_slip * min(car.top_speed**2 * bend, car.lateral_acceleration)
    skew = car.length / 2 * max(bend * car.rear_axle, slip) / (1.0 - bend * layout.half_road)
    return skew + bulge(layout, car.length, left), skew + bulge(layout, car.length, right)


@compiled
def _survey_along(car: Envelope) -> None:
    terms, speed = car.terms, max(car.speed, 0.0)
    way = car.speed_lag * (speed + car.speed_noise) + _eventual_speed(car) ** 2 / (2 * car.braking)
    gain = car.acceleration * car.period
    step = (_eventual_speed(car) + gain) * (car.period + gain / car.braking) + gain * car.speed_lag
    size = 1.25 * car.length + car.width + 2 * car.along_noise
    car.stretch = stretch_ahead(terms, car.s, size, way + step)
    span = half_span(car.stretch, car.length, car.width) + car.along_noise
    car.tail, car.nose = car.s - span, car.s + span + car.length / 8
    car.tail_stop = car.tail + least_stopping(terms, car.stretch, car.speed - car.speed_noise)
    car.nose_stop = car.nose + way / (1.0 - car.stretch)
    car.horizon = car.nose_stop + step / (1.0 - car.stretch)
    car.tightest = car.full_lock
    if car.is_steered and car.stretch > 0.0:
        bend = car.stretch / terms.layout.half_road / (1.0 - car.stretch)
        car.tightest = max(car.full_lock - bend, car.full_lock / 10)


@compiled
def foresight(car: Envelope) -> float:
    """The place up to which it gets ready for bends."""
    return car.horizon + 4 * car.length + car.speed**2 / (2 * _GENTLY * car.braking)


@compiled_apart
def survey(car: Envelope) -> None:
    """Work out the envelope from what has been measured."""
    terms, speed, half_length = car.terms, max(car.speed, 0.0), car.length / 2
    _survey_along(car)
    slip = car.rear_axle - car.rear_slip * speed * speed
    car.course = car.heading + slip * profile_terms(terms.curvature, car.s)[0]
    car.angle = car.course + car.turning_lag * (car.turning - _road_turning(car, 0.0, speed))
    lever, (linear, square) = _lever(car, speed), _drift(car, speed)
    car.line = car.y + lever * car.course + (linear + square * abs(car.angle)) * car.angle
    noise = car.across_noise + car.heading_noise * (lever + linear)
    car.half_width = (0.5 + SIDE_MARGIN) * car.width + noise
    right, left = swept(car, car.tail, car.nose_stop)
    car.right, car.left = car.half_width + right, car.half_width + left
    right, left = swept(car, car.tail, foresight(car))
    car.right_ahead, car.left_ahead = car.half_width + right, car.half_width + left
    corner = half_length * abs(car.course)
    car.low = min(car.y - corner, car.line) - car.right
    car.high = max(car.y + corner, car.line) + car.left


@compiled
def speed_within(car: Envelope, room: float) -> float:
    """The highest speed at the next sample from which the nose stops within `room`."""
    eventual, share = _eventual_speed(car), 1.0 if car.speed_jumps else 0.5
    way = room * (1.0 - car.stretch) - car.speed_lag * (car.speed + car.speed_noise)
    way, lag = way - (1.0 - share) * car.period * eventual, share * car.period * car.braking
    return math.sqrt(lag * lag + 2 * car.braking * max(way, 0.0)) - lag


@compiled
def limit_acceleration(car: Envelope, wanted: float, bound: float) -> float:
    """The nearest that keeps the stopping point short of `bound`, and is slow enough for bends."""
    ahead = car.s + car.speed * (car.period + car.speed_lag)
    most = min(speed_within(car, bound - car.nose), profile_terms(car.bend_speeds, ahead)[0])
    most = min(most, car.top_speed + car.speed_noise)
    allowed = (most - _eventual_speed(car)) / car.period if most > 0.0 else -math.inf
    hardest = max(-car.hardest_braking, -car.speed / car.period)  # it never reverses
    return max(min(wanted, allowed, car.acceleration), min(hardest, car.acceleration))


@compiled
def _angle_for(car: Envelope, line: float, speed: float) -> float:
    """The angle at the next sample, when it has this speed, that makes it settle on a line."""
    linear, square = _drift(car, speed)
    half_step = 0.25 * (speed + max(car.speed, 0.0)) * car.period
    left = line - car.y - _lever(car, speed) * car.course - half_step * car.angle
    linear += half_step
    return 2 * left / (linear + math.sqrt(linear * linear + 4 * square * abs(left)))


@compiled
def approach_share(car: Envelope) -> float:
    """Of its distance to a wall, by which the settling line may close in within a sample."""
    return car.period / max(_APPROACH, 1.5 * car.period)


@compiled_apart
def limit_turning(
    car: Envelope, wanted: float, speed: float, low: float, high: float
) -> tuple[float, float]:
    """The yaw rate nearest to `wanted` that keeps the car between `low` and `high`.

    `speed` is that of the next sample. If `wanted` is not a number, the car straightens. Also
    gives the settling line that results.
    """
    period, angle, line = car.period, car.angle, car.line
    share, low, high = approach_share(car), low + car.right, high - car.left
    if low > high:
        low = high = (low + high) / 2
    low, high = max(low, line - 1e3), min(high, line + 1e3)
    mean_speed = speed if car.speed_jumps else (speed + max(car.speed, 0.0)) / 2
    ahead = _lever(car, speed) + mean_speed * period / 2
    following = _road_turning(car, ahead, max(mean_speed + car.turning_lag * car.traction, 0.0))
    straightened = _angle_for(car, line, speed)
    result = angle + (wanted - following) * period if abs(wanted) < math.inf else straightened

    steepest = min(MOST_HEADING, MOST_SIDEWAYS / max(speed, _CRAWL))
    most, least = angle + share * (steepest - angle), angle - share * (steepest + angle)
    turn = mean_speed * car.tightest * period
    # The tail swings out against the turn.
    tail, step = car.y - car.length / 2 * car.course, mean_speed * period * angle
    overhang = max(car.length / 2 - car.rear_axle + car.rear_slip * speed * speed, car.length / 10)
    most = min(
        most, angle + turn, max(angle + (step + share * (tail - low)) / overhang, straightened)
    )
    least = max(
        least, angle - turn, min(angle + (step - share * (high - tail)) / overhang, straightened)
    )
    result = min(max(result, least), most)
    # Back from beyond a wall, it steers no faster than its tail lets it.
    swing = _TAIL_SWING * mean_speed * period
    least = min(angle + (step - max(share * (high - tail), swing)) / overhang, straightened)
    most = max(angle + (step + max(share * (tail - low), swing)) / overhang, straightened)
    result = min(result, max(_angle_for(car, line + share * (high - line), speed), least))
    result = max(result, min(_angle_for(car, line + share * (low - line), speed), most))

    change = min(max(result - angle, -turn), turn)
    # Under a held steering angle, the car turns fastest where it drives fastest.
    top = max(speed, _CRAWL if car.speed_jumps else car.speed, _CRAWL)
    fastest = min(car.yaw_rate, car.lateral_acceleration / top) * mean_speed / top
    yaw_rate = min(max(following + change / period, -fastest), fastest)
    result = angle + (yaw_rate - following) * period
    linear, square = _drift(car, speed)
    line = car.y + _lever(car, speed) * car.course + mean_speed * period * (angle + result) / 2
    return yaw_rate, line + (linear + square * abs(result)) * result


@compiled
def pass_time(car: Envelope, acceleration: float, yaw_rate: float, seconds: float) -> None:
    """Let the inputs that were in force come through the lags."""
    if car.speed_lag > 0.0:
        car.traction += (acceleration - car.traction) * -math.expm1(-seconds / car.speed_lag)
    else:
        car.traction = acceleration
    if car.turning_lag > 0.0:
        car.turning += (yaw_rate - car.turning) * -math.expm1(-seconds / car.turning_lag)
