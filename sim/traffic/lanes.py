"""A driver on a road with lanes: which lane to take, how to get there, and how fast to go.

It only advises a controller, by a shift of its lateral target and a cap on its speed.
"""

import math

from solvers.native import Floats1, Floats2, Struct, compiled

APART, GAP, ROOM, SPEED, WANTED, LOW, HIGH, CLAIM_LOW, CLAIM_HIGH, MUST_FOLLOW = range(10)
"""The columns of a nearby car. APART is between centres, and negative for one behind. GAP is
between bumpers, and ROOM from this car's nose to where that one could stop at the earliest. It
covers LOW to HIGH across the road, and together with the place that it heads for, its CLAIM.
With MUST_FOLLOW, the shield keeps this car behind it in any lane."""
NEARBY_SIZE = 10

GENTLE = 0.6  # of the limit on braking: what a driver plans with
FIRM = 0.72  # and what it accepts, or asks of another, for a change of lane
HALT = 1.5  # car lengths by which it stops short
_WAY_OUT = 3.5  # or behind a car that stands, which leaves room to steer out,
_LEAST_WAY_OUT = 1.8  # with less than which it does not try,
_CREEP = 0.3  # and while it steers out,
_CREEPING = 0.7  # at so many lengths per second
_WAY_IN = 3.0  # more of them that it needs to straighten up behind a car that stands
_UNSHIELDED_WAY_IN = 12.0  # with keep-out regions, only this much is worth steering out for
_TIE = 0.37  # lengths of start that a car moving left has over one moving right
_EASING = 1.0  # seconds in which it closes in on a safe speed
_LEASH = 1.5  # m/s by which its pace may lead the true speed
_CHANGE_TIME = 3.0  # seconds for a lane
_WALKING = 3.0  # lengths per second, below which it changes lanes sooner if it must
_EASY_ANGLE = 0.15  # rad, at which it otherwise crosses
_THINKING = 0.2  # seconds between two choices of a lane
_DWELL = 2.5  # seconds in a lane before it moves for any reason but its own speed
_FORESIGHT = 12.0  # seconds over which a free gap is valued
_COURTESY = 0.8  # the weight of another's loss of speed
_RELUCTANCE = 0.012  # of the wanted speed: the least gain for which it leaves a lane
_TUNED_SPEED = 30.0  # m/s; below it, turning is weighed as the lateral acceleration that it takes
_TOWN_SPEED = 12.0  # and below this, less still
_LEAST_TURNING = 0.001


class Nearby(Struct):
    """What one car makes of the others at one instant."""

    count: int = 0
    cars: Floats2
    # The car itself.
    y: float = 0.0
    speed: float = 0.0
    length: float = 0.0
    width: float = 0.0
    home: float = 0.0  # its targets
    wanted: float = 0.0
    low: float = -math.inf  # its centre may move between these
    high: float = math.inf


class Driver(Struct):
    changes_lanes: bool
    is_shielded: bool  # then the shield settles who may enter a lane, and no barrier acts
    lane_width: float
    half_road: float
    has_markings: bool  # else its lanes lie to either side of its own target
    braking: float
    acceleration: float
    is_under_way: bool = False
    home: float = 0.0
    lane: float = 0.0  # the y that it heads for now,
    wish: float = 0.0  # and that which it would like to
    aim: float = 0.0  # the lateral target, on its way there
    pace: float = 0.0
    until_choice: float = 0.0
    settled_for: float = 0.0


@compiled
def stopping_speed(room: float, braking: float, delay: float) -> float:
    """From this speed, `braking` that begins after `delay` stops within `room`."""
    lag = braking * delay
    return math.sqrt(lag * lag + 2 * braking * max(room, 0.0)) - lag


@compiled
def safe_speed(room: float, receding: float, braking: float) -> float:
    """The same after `_EASING`, within a room that recedes meanwhile."""
    return stopping_speed(room + receding * _EASING, braking, _EASING)


@compiled
def can_follow(limit: float, gap: float, room: float, speed: float, length: float) -> bool:
    """Whether a car can fall in behind another without braking hard."""
    return gap > length / 2 + 0.2 * speed and room > length + speed * speed / (2 * FIRM * limit)


@compiled
def widen_claim(car: Floats1, y: float) -> None:
    half_width = (car[HIGH] - car[LOW]) / 2
    car[CLAIM_LOW] = min(car[CLAIM_LOW], y - half_width)
    car[CLAIM_HIGH] = max(car[CLAIM_HIGH], y + half_width)


@compiled
def lane_ahead(driver: Driver, now: float, later: float) -> float:
    """Where a car heads whose plan takes it across the road from `now` to `later`."""
    if abs(later - now) < driver.lane_width / 8:
        return later
    origin, side = driver.lane_width / 2 - driver.half_road, math.copysign(1.0, later - now)
    lanes = math.floor((later - origin) / driver.lane_width + 0.5 + 0.35 * side)
    return origin + lanes * driver.lane_width


@compiled
def _is_in(car: Floats1, y: float, width: float) -> bool:
    return car[CLAIM_LOW] < y + 0.55 * width and car[CLAIM_HIGH] > y - 0.55 * width


@compiled
def _stillness(near: Nearby, car: Floats1) -> float:
    """1 for a car that stands, and 0 for one that makes way faster than a lane is changed."""
    return max(1.0 - car[SPEED] / (2 * near.length), 0.0)


@compiled
def _hold_up(driver: Driver, gap: float, wanted: float, ahead: float, length: float) -> float:
    """The mean speed that a car will lose behind one that drives at the speed `ahead`."""
    needed = HALT * length + ahead * ahead * (1 / GENTLE - 1) / (2 * driver.braking)
    if ahead >= wanted:
        return 0.0
    return max(wanted - ahead - max(gap - needed, 0.0) / _FORESIGHT, 0.0)


@compiled
def _losses(driver: Driver, near: Nearby, y: float) -> tuple[float, float]:
    """The speed that this car would lose in a lane, and that which it would cost another."""
    own, others = 0.0, 0.0
    for row in range(near.count):
        car = near.cars[row]
        if not _is_in(car, y, near.width):
            continue
        if car[APART] > 0.0:
            ahead = min(0.5 * (car[SPEED] + car[WANTED]), car[SPEED] + 2.0)
            own = max(own, _hold_up(driver, car[GAP], near.wanted, ahead, near.length))
        else:
            others = max(others, _hold_up(driver, car[GAP], car[WANTED], near.wanted, near.length))
    return own, others


@compiled
def _is_open(driver: Driver, near: Nearby, y: float, is_asked_for: bool) -> bool:
    """Whether there is a gap in a lane. Of two that ask for the same, the one ahead keeps it."""
    stopping = near.speed * near.speed / (2 * driver.braking)
    for row in range(near.count):
        car = near.cars[row]
        # A change that cannot be finished would leave the car standing across two lanes.
        way = _stillness(near, car) * near.length
        if not _is_in(car, y, near.width):
            is_ahead = car[APART] > 0.0 and _is_in(car, near.y, near.width)
            if is_ahead and way > 0.0 and car[ROOM] < _LEAST_WAY_OUT * way:
                return False
        elif car[APART] > 0.0:
            room = car[ROOM] - (_WAY_IN if driver.is_shielded else _UNSHIELDED_WAY_IN) * way
            if not can_follow(driver.braking, car[GAP], room, near.speed, near.length):
                return False
        elif not is_asked_for or (car[LOW] < y + near.width / 2 and car[HIGH] > y - near.width / 2):
            room = car[GAP] + stopping
            if not can_follow(driver.braking, car[GAP], room, car[SPEED], near.length):
                return False
    return True


@compiled
def _beside(driver: Driver, near: Nearby, y: float, side: float) -> float:
    """The middle of the next lane to one side, or NaN if there is none."""
    origin = driver.lane_width / 2 - driver.half_road if driver.has_markings else driver.home
    lanes = math.floor((y - origin) / driver.lane_width + 0.5) + side
    middle = origin + lanes * driver.lane_width
    if abs(middle - driver.home) < driver.lane_width / 2:
        return driver.home
    return middle if abs(middle) + 0.6 * near.width <= driver.half_road else math.nan


@compiled
def _choose(driver: Driver, near: Nearby) -> float:
    """The lane that costs least speed. It passes by choice on the left, and yields to the right."""
    here, reluctance = driver.lane, _RELUCTANCE * near.wanted
    own, others = _losses(driver, near, here)
    best, most = here, 0.0
    for side in (1.0, -1.0):
        there = _beside(driver, near, here, side)
        if not abs(there - near.y) < 1.5 * driver.lane_width:  # one lane at a time
            continue
        own_there, others_there = _losses(driver, near, there)
        beyond = _beside(driver, near, there, side)
        if own_there > reluctance and abs(beyond) < math.inf:
            own_beyond = _losses(driver, near, beyond)[0] + 0.3 * own_there + reluctance
            own_there = min(own_there, own_beyond)
        relief = others - others_there
        if relief > 0.0 and side > 0.0 and own == 0.0:
            relief = 0.0
        is_homeward = abs(there - driver.home) < abs(here - driver.home)
        gain = own - own_there + _COURTESY * relief + (0.1 if is_homeward else -1.0) * reluctance
        gain += reluctance / 2 if there == driver.wish else 0.0
        # The one who gains moves first, or two in a row would change lanes together for ever.
        if own - own_there < reluctance / 2 and driver.settled_for < _DWELL:
            continue
        if gain > most and _is_open(driver, near, there, there == driver.wish):
            best, most = there, gain + 1e-3
    return best


@compiled
def _must_turn_back(driver: Driver, near: Nearby) -> bool:
    """Two cars abreast may set out for one lane before either hears of the other."""
    side = math.copysign(1.0, driver.lane - near.y)
    for row in range(near.count):
        car = near.cars[row]
        if car[GAP] < near.length / 2 and _is_in(car, driver.lane, near.width):
            beyond = side * ((car[LOW] + car[HIGH]) / 2 - driver.lane)
            is_first = beyond > 0.0 and car[APART] > side * _TIE * near.length
            if is_first or abs(beyond) < driver.lane_width / 4:
                return True
    return False


@compiled
def _is_hemmed_in(near: Nearby) -> bool:
    for row in range(near.count):
        car = near.cars[row]
        if car[APART] > 0.0 and car[ROOM] < 2 * _WAY_OUT * near.length * _stillness(near, car):
            return True
    return False


@compiled
def steer(driver: Driver, near: Nearby, elapsed: float) -> float:
    """The lateral target for now."""
    if not driver.is_under_way:
        driver.is_under_way, driver.pace, driver.aim = True, near.speed, near.y
        driver.home = driver.lane = driver.wish = near.y
    if abs(near.y - driver.aim) > driver.lane_width:  # its controller has gone its own way
        driver.aim = near.y
        driver.lane = driver.wish = (
            _beside(driver, near, near.y, 0.0) if driver.has_markings else near.y
        )
        if not abs(driver.lane) < math.inf:
            driver.lane = driver.wish = near.y
    if near.home != driver.home:
        driver.home = driver.wish = near.home
    driver.until_choice -= elapsed
    is_settled = abs(near.y - driver.lane) < driver.lane_width / 4
    driver.settled_for = driver.settled_for + elapsed if is_settled else 0.0
    is_stuck = near.speed < 0.02 * near.wanted
    if driver.changes_lanes and driver.until_choice <= 0.0 and (is_settled or is_stuck):
        driver.until_choice = _THINKING
        if abs(driver.home - driver.lane) < driver.lane_width / 2:
            driver.lane = driver.home
        driver.wish = _choose(driver, near)
    elif not driver.changes_lanes:
        driver.wish = driver.home
    elif not (is_settled or driver.is_shielded) and _must_turn_back(driver, near):
        back = _beside(driver, near, driver.lane, math.copysign(1.0, near.y - driver.lane))
        driver.wish = back if abs(back) < math.inf else driver.wish
    if near.low <= driver.wish <= near.high:
        driver.lane = driver.wish
    most = driver.lane_width / _CHANGE_TIME
    if _is_hemmed_in(near):  # it has little road in which to get across
        most *= max(_WALKING * near.length / (near.speed + 1e-3), 1.0)
    else:
        most = min(most, _EASY_ANGLE * near.speed)
    goal = min(max(driver.lane, near.low), near.high)
    driver.aim += min(max(goal - driver.aim, -most * elapsed), most * elapsed)
    return driver.aim


@compiled
def set_pace(driver: Driver, near: Nearby, cap: float, elapsed: float) -> float:
    """A speed that moves smoothly towards the highest one that suits the cars ahead."""
    low, high = min(near.y, driver.lane) - near.width / 2, max(near.y, driver.lane) + near.width / 2
    braking, allowed = GENTLE * driver.braking, math.inf
    may_change = driver.changes_lanes and driver.half_road > 0.75 * driver.lane_width
    is_crossing = abs(near.y - driver.lane) > driver.lane_width / 16
    is_crossing = is_crossing and near.low <= driver.lane <= near.high
    for row in range(near.count):
        car = near.cars[row]
        is_in_way = car[APART] > 0.0 and car[CLAIM_LOW] < high and car[CLAIM_HIGH] > low
        if not (is_in_way or car[MUST_FOLLOW]):
            continue
        short = HALT if _is_in(car, driver.lane, near.width) else _CREEP
        speed = safe_speed(car[ROOM] - short * near.length, car[SPEED], braking)
        if may_change and is_in_way:
            # It uses up its way out only slowly, and only to get across.
            way_out = (_WAY_OUT - short) * near.length + _EASING * near.speed  # as its pace lags
            room = car[ROOM] - short * near.length - _stillness(near, car) * way_out
            early = safe_speed(room, car[SPEED], braking)
            speed = min(speed, max(early, _CREEPING * near.length if is_crossing else 0.0))
        allowed = min(allowed, speed)
    change = min(max((allowed - driver.pace) / _EASING, -driver.braking), driver.acceleration)
    pace = min(driver.pace + change * elapsed, near.speed + _LEASH, cap)
    driver.pace = max(min(pace, max(near.wanted, near.speed)), 0.0)
    return driver.pace


@compiled
def turning_share(speed: float) -> float:
    """Of the weight on the yaw rate. With all of it, a slow car would never leave its lane."""
    share = (speed / _TUNED_SPEED) ** 2 * min(speed / _TOWN_SPEED, 1.0)
    return min(max(share, _LEAST_TURNING), 1.0)
