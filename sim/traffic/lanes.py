"""A driver on a road with lanes: which lane to take, how to get there, and how fast to go.

It only advises a controller, by a shift of its lateral target and a cap on its speed.
"""

import math

import numpy as np

from sim.traffic.layout import FROM, LEFT_EDGE, RIGHT_EDGE, Layout, edges_over
from solvers.native import Floats1, Floats2, Struct, compiled

APART, GAP, ROOM, SPEED, WANTED, LOW, HIGH, CLAIM_LOW, CLAIM_HIGH, MUST_FOLLOW = range(10)
"""The columns of a nearby car. APART is between centres, and negative for one behind. GAP is
between bumpers, and ROOM from this car's nose to where that one could stop at the earliest. It
covers LOW to HIGH across the road, and together with the place that it heads for, its CLAIM.
With MUST_FOLLOW, the shield keeps this car behind it in any lane."""
IS_FIXED, YIELDS, NEARBY_SIZE = range(10, 13)
"""One that IS_FIXED will not drive on, as the end of a lane. One that YIELDS hears wishes."""

GENTLE = 0.6  # of the limit on braking: with this a driver could stop, whatever the car ahead does
FIRM = 0.72  # and what it accepts, or asks of another, for a change of lane
_SHIELDED = 0.92  # of what its shield counts on, in the place of GENTLE
HALT = 1.5  # car lengths by which it stops short,
_SHIELDED_HALT = 0.2  # or short of the shield's bound,
_WAY_OUT = 3.5  # or behind a car that stands, which leaves room to steer out,
_LEAST_WAY_OUT = 1.8  # with less than which it does not try,
_CREEP = 0.3  # and while it steers out,
_CREEPING, _MOST_CREEPING = 0.7, 4.0  # at so many lengths per second, and m/s
_WAY_IN = 3.0  # more of them that it needs to straighten up behind a car that stands
_UNSHIELDED_WAY_IN = 12.0  # with keep-out regions, only this much is worth steering out for
_TIE = 0.37  # lengths of start that a car moving left has over one moving right
_EASING = 1.0  # seconds in which it closes in on a safe speed
_PLANNED = 0.7  # of its comfortable braking, which leaves some for its lag,
_ROLLING_OUT = 0.1  # and the least, or it would creep for ever
_RESPONSE = 0.4  # seconds in which it takes up an error in speed
_DROPPING_BACK, _MAKING_ROOM = 2.0, 4.0  # m/s below the car ahead, or one that wants to come in
_NOTICE = 3.0  # seconds in which it would let such a car draw ahead
_LEASH = 1.5  # m/s by which its pace may lead the true speed
_CHANGE_TIME = 3.0  # seconds for a lane
_WALKING = 3.0  # lengths per second, below which it changes lanes sooner if it must
_EASY_ANGLE = 0.15  # rad, at which it otherwise crosses
_THINKING = 0.2  # seconds between two choices of a lane
_DWELL = 2.5  # seconds in a lane before it moves for any reason but its own speed
_FORESIGHT = 12.0  # seconds over which a free gap is valued
_COURTESY = 0.8  # the weight of another's loss of speed
_RELUCTANCE = 0.012  # of the wanted speed: the least gain for which it leaves a lane,
_JAM_RELUCTANCE = 0.1  # and of the speed that it loses there, so that it does not weave in a jam
_TUNED_SPEED = 30.0  # m/s; below it, turning is weighed as the lateral acceleration that it takes
_TOWN_SPEED = 12.0  # and below this, less still
_LEAST_TURNING = 0.001
_MOST_CHANGES = 8


class Nearby(Struct):
    """What one car makes of the others at one instant."""

    count: int = 0
    most: int  # the rows after these are for the ends of lanes
    cars: Floats2
    layout: Layout
    # The car itself.
    s: float = 0.0
    y: float = 0.0
    speed: float = 0.0
    length: float = 0.0
    width: float = 0.0
    nose: float = 0.0  # from its centre, with any margins,
    right: float = 0.0  # and likewise what it needs to either side in the bends ahead
    left: float = 0.0
    margin: float = 0.0  # the part of those that is not its body
    right_edge: float = -math.inf  # of the road beside it
    left_edge: float = math.inf
    lag: float = 0.0  # of its brakes
    home: float = 0.0  # its targets
    wanted: float = 0.0
    low: float = -math.inf  # its centre may move between these
    high: float = math.inf


class Driver(Struct):
    changes_lanes: bool
    merges: bool  # out of a lane that ends
    is_shielded: bool  # then the shield settles who may enter a lane, and no barrier acts
    lane_width: float
    half_road: float
    has_markings: bool  # else its lanes lie to either side of its own target
    braking: float  # the limit,
    counted_braking: float  # and what its shield relies on
    acceleration: float
    # The settings of `[driver]`.
    time_gap: float
    standstill_gap: float
    comfort: float
    interval: float
    lead: float  # seconds by which its advice runs ahead of its pace
    is_under_way: bool = False
    home: float = 0.0
    lane: float = 0.0  # the y that it heads for now,
    wish: float = 0.0  # and that which it would like to
    must_merge: bool = False  # since its own is closed ahead
    rightmost: float = 0.0  # of the two places in which it would drive there
    leftmost: float = 0.0
    aim: float = 0.0  # the lateral target, on its way there
    pace: float = 0.0
    until_choice: float = 0.0
    settled_for: float = 0.0
    since_change: float = math.inf


def new_nearby(vehicles: int, layout: Layout) -> Nearby:
    rows = vehicles + 2 * len(layout.sections)
    return Nearby(most=vehicles, cars=np.zeros((rows, NEARBY_SIZE)), layout=layout)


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
def following_braking(driver: Driver) -> float:
    """With which it keeps able to stop behind a car that brakes fully."""
    return _SHIELDED * driver.counted_braking if driver.is_shielded else GENTLE * driver.braking


@compiled
def approach_speed(driver: Driver, gap: float, ahead: float) -> float:
    """The speed from which it comes comfortably to its time gap, behind a car at that speed."""
    spare = gap - driver.time_gap * ahead
    delay = driver.time_gap + 2 * _RESPONSE + _EASING * min(ahead / _TOWN_SPEED, 1.0) / 2
    if spare < 0.0:
        return ahead + spare / delay
    speed = ahead + stopping_speed(spare, _PLANNED * driver.comfort, delay)
    return max(speed, stopping_speed(spare, _ROLLING_OUT * driver.comfort, 0.0))


@compiled
def _can_follow(
    driver: Driver, near: Nearby, car: Floats1, room: float, speed: float, ahead: float
) -> bool:
    """Whether of this car and another, the rear one can follow in comfort at half its time gap."""
    closing = max(speed - ahead, 0.0)
    needed = (driver.standstill_gap + driver.time_gap * speed) / 2
    needed += closing * _RESPONSE + closing * closing / (2 * driver.comfort)
    if car[YIELDS]:
        stopping = speed * speed / (2 * following_braking(driver))
        return car[GAP] > needed and room > _SHIELDED_HALT * near.length / 2 + stopping
    is_safe = room > near.length + speed * speed / (2 * FIRM * driver.braking)
    return is_safe and car[GAP] > max(needed, near.length / 2 + 0.2 * speed)


@compiled
def note_lane_ends(driver: Driver, near: Nearby) -> None:
    """To a driver, the end of a lane is a vehicle that stands across all that is missing."""
    sections, lap = near.layout.sections, near.layout.lap
    near.right_edge, near.left_edge = edges_over(near.layout, near.s - near.nose, near.s)
    s = near.s % lap if lap > 0.0 else near.s
    for number in range(1, sections.shape[0]):
        apart = sections[number, FROM] - s
        if not 0.0 < apart < _warning(near) + near.length:
            continue
        for edge, side in ((RIGHT_EDGE, -1.0), (LEFT_EDGE, 1.0)):
            if side * (sections[number, edge] - sections[number - 1, edge]) >= 0.0:
                continue
            car, outside = near.cars[near.count], side * driver.half_road
            near.count += 1
            car[APART], car[GAP] = apart, apart - near.length / 2
            car[ROOM] = apart - near.nose - near.lag * near.speed
            car[SPEED] = car[WANTED] = car[MUST_FOLLOW] = car[YIELDS] = 0.0
            car[LOW] = car[CLAIM_LOW] = min(sections[number, edge], outside)
            car[HIGH] = car[CLAIM_HIGH] = max(sections[number, edge], outside)
            car[IS_FIXED] = True


@compiled
def _warning(near: Nearby) -> float:
    """How far ahead of a closed lane it begins to merge."""
    return _FORESIGHT * max(near.wanted, near.speed) + 2 * _WAY_OUT * near.length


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
def _place_in(near: Nearby, y: float) -> float:
    """Where it drives in a lane: so that what it sweeps in bends is centred, and on the road."""
    low, high = near.right_edge + near.right, near.left_edge - near.left
    return (
        min(max(y + (near.right - near.left) / 2, low), high) if low <= high else (low + high) / 2
    )


@compiled
def _span(near: Nearby, y: float) -> tuple[float, float]:
    """What it takes up of the road in a lane."""
    place, margin = _place_in(near, y), 0.55 * near.width
    return place - max(near.right, margin), place + max(near.left, margin)


@compiled
def _claims(car: Floats1, span: tuple[float, float]) -> bool:
    return car[CLAIM_LOW] < span[1] and car[CLAIM_HIGH] > span[0]


@compiled
def _covers(car: Floats1, span: tuple[float, float]) -> bool:
    return car[LOW] < span[1] and car[HIGH] > span[0]


@compiled
def _stillness(near: Nearby, car: Floats1) -> float:
    """1 for a car that stands, and 0 for one that makes way faster than a lane is changed."""
    return max(1.0 - car[SPEED] / (2 * near.length), 0.0)


@compiled
def _permanence(near: Nearby, car: Floats1) -> float:
    """The same, but 0 for one that only waits in a queue, and will drive on."""
    return max(1.0 - max(car[SPEED], car[WANTED]) / min(2 * near.length, _TOWN_SPEED), 0.0)


@compiled
def _hold_up(driver: Driver, gap: float, wanted: float, ahead: float, length: float) -> float:
    """The mean speed that a car will lose behind one that drives at the speed `ahead`."""
    needed = HALT * length + ahead * ahead * (1 / GENTLE - 1) / (2 * driver.braking)
    needed = max(needed, driver.standstill_gap + driver.time_gap * ahead)
    if ahead >= wanted:
        return 0.0
    return max(wanted - ahead - max(gap - needed, 0.0) / _FORESIGHT, 0.0)


@compiled
def _losses(driver: Driver, near: Nearby, y: float) -> tuple[float, float]:
    """The speed that this car would lose in a lane, and that which it would cost another."""
    own, others, span = 0.0, 0.0, _span(near, y)
    for row in range(near.count):
        car = near.cars[row]
        if not _claims(car, span):
            continue
        if car[APART] > 0.0:
            ahead = min(0.5 * (car[SPEED] + car[WANTED]), car[SPEED] + 2.0)
            own = max(own, _hold_up(driver, car[GAP], near.wanted, ahead, near.length))
        else:
            others = max(others, _hold_up(driver, car[GAP], car[WANTED], near.wanted, near.length))
    return own, others


@compiled
def _free_run(near: Nearby, y: float) -> float:
    """How far a lane is open, of the distance within which that matters."""
    run, span = _warning(near), _span(near, y)
    for row in range(near.count):
        car = near.cars[row]
        if car[IS_FIXED] and car[APART] > 0.0 and _covers(car, span):
            run = min(run, car[GAP])
    return run


@compiled
def _can_steer_out(driver: Driver, near: Nearby, y: float) -> bool:
    """A change that cannot be finished would leave the car standing across two lanes."""
    there, here = _span(near, y), _span(near, near.y)
    for row in range(near.count):
        car = near.cars[row]
        way = _permanence(near, car) if driver.must_merge else _stillness(near, car)
        way *= near.length
        if car[APART] <= 0.0 or way == 0.0:
            continue
        if _covers(car, there):
            way *= _WAY_IN if driver.is_shielded else _UNSHIELDED_WAY_IN
            if car[ROOM] < way + near.length + near.speed**2 / (2 * FIRM * driver.braking):
                return False
        elif _covers(car, here) and car[ROOM] < _LEAST_WAY_OUT * way:
            return False
    return True


@compiled
def _is_open(driver: Driver, near: Nearby, y: float, is_asked_for: bool) -> bool:
    """Whether there is a gap in a lane. Of two that ask for the same, the one ahead keeps it."""
    stopping, span = near.speed * near.speed / (2 * driver.braking), _span(near, y)
    for row in range(near.count):
        car = near.cars[row]
        if not _claims(car, span) or (driver.must_merge and car[YIELDS]):  # the walls settle it
            continue
        if car[APART] > 0.0:
            if not _can_follow(driver, near, car, car[ROOM], near.speed, car[SPEED]):
                return False
        elif not is_asked_for or _covers(car, span):
            room = car[GAP] + stopping
            if not _can_follow(driver, near, car, room, car[SPEED], near.speed):
                return False
    return _can_steer_out(driver, near, y)


@compiled
def _beside(driver: Driver, near: Nearby, y: float, side: float) -> float:
    """The middle of the next lane to one side, or NaN if there is none here."""
    origin = driver.lane_width / 2 - driver.half_road if driver.has_markings else driver.home
    lanes = math.floor((y - origin) / driver.lane_width + 0.5) + side
    middle = origin + lanes * driver.lane_width
    if abs(middle - driver.home) < driver.lane_width / 2:
        return driver.home if _exists(near, driver.home) else math.nan
    is_on_road = abs(middle) + 0.6 * near.width <= driver.half_road
    return middle if is_on_road and _exists(near, middle) else math.nan


@compiled
def _exists(near: Nearby, y: float) -> bool:
    half_road = near.layout.half_road
    return near.right_edge <= min(max(y, -half_road), half_road) <= near.left_edge


@compiled
def _way_round(driver: Driver, near: Nearby) -> float:
    """The next lane towards the nearest that is open for longer, or its own if none is."""
    best, run = driver.lane, _free_run(near, driver.lane)
    if run >= _warning(near):
        return best
    fewest, first_side = math.inf, -1.0 if driver.wish < driver.lane else 1.0
    for side in (first_side, -first_side):
        first = there = _beside(driver, near, driver.lane, side)
        changes = 1.0
        while abs(there) < math.inf and changes < min(fewest, _MOST_CHANGES):
            longer = _free_run(near, there)
            if longer > run + _WAY_IN * near.length or longer >= _warning(near):
                if _can_steer_out(driver, near, first):
                    best, fewest = first, changes
                break
            there, changes = _beside(driver, near, there, side), changes + 1.0
    return best


@compiled
def _choose(driver: Driver, near: Nearby) -> float:
    """The lane that costs least speed. It passes by choice on the left, and yields to the right."""
    here = driver.lane
    own, others = _losses(driver, near, here)
    reluctance = _RELUCTANCE * near.wanted + _JAM_RELUCTANCE * own
    best, most, run = here, 0.0, _free_run(near, here)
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
        is_better = gain > most and _free_run(near, there) >= run
        if is_better and _is_open(driver, near, there, there == driver.wish):
            best, most = there, gain + 1e-3
    return best


@compiled
def _make_wish(driver: Driver, near: Nearby) -> None:
    """Even a car that keeps to its lane merges out of one that ends."""
    if abs(driver.home - driver.lane) < driver.lane_width / 2 and _exists(near, driver.home):
        driver.lane = driver.home
    driver.must_merge = True  # which changes what it takes for a way out
    way_round = _way_round(driver, near)
    driver.must_merge = way_round != driver.lane
    if driver.must_merge:
        driver.wish = way_round
    elif driver.changes_lanes:
        is_due = driver.since_change >= driver.interval
        driver.wish = _choose(driver, near) if is_due else driver.lane
    else:
        is_open = _free_run(near, driver.home) >= _free_run(near, driver.lane)
        driver.wish = driver.home if is_open and _exists(near, driver.home) else driver.lane


@compiled
def _must_turn_back(driver: Driver, near: Nearby) -> bool:
    """Two cars abreast may set out for one lane before either hears of the other."""
    side = math.copysign(1.0, driver.lane - near.y)
    for row in range(near.count):
        car = near.cars[row]
        if car[GAP] < near.length / 2 and _claims(car, _span(near, driver.lane)):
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
        driver.home = near.home
        driver.wish = near.home if _exists(near, near.home) else driver.wish
    driver.until_choice -= elapsed
    driver.since_change += elapsed
    is_settled = abs(near.y - _place_in(near, driver.lane)) < driver.lane_width / 4
    driver.settled_for = driver.settled_for + elapsed if is_settled else 0.0
    is_stuck = near.speed < 0.02 * near.wanted
    if not (driver.changes_lanes or driver.merges):
        driver.wish = driver.home
    elif driver.until_choice <= 0.0 and (is_settled or is_stuck):
        driver.until_choice = _THINKING
        _make_wish(driver, near)
    elif not (is_settled or driver.is_shielded) and _must_turn_back(driver, near):
        back = _beside(driver, near, driver.lane, math.copysign(1.0, near.y - driver.lane))
        driver.wish = back if abs(back) < math.inf else driver.wish
        driver.must_merge = False
    wished = _place_in(near, driver.wish)
    slack = driver.lane_width / 8
    is_free = driver.wish != driver.lane and near.low - slack <= wished <= near.high + slack
    if is_free and (not driver.must_merge or _is_open(driver, near, driver.wish, True)):
        if abs(driver.wish - driver.lane) > driver.lane_width / 2:
            driver.since_change = 0.0
        driver.lane = driver.wish
    place = _place_in(near, driver.lane)
    driver.rightmost, driver.leftmost = min(place, wished), max(place, wished)
    most = driver.lane_width / _CHANGE_TIME
    if _is_hemmed_in(near):  # it has little road in which to get across
        most *= max(_WALKING * near.length / (near.speed + 1e-3), 1.0)
    else:
        most = min(most, _EASY_ANGLE * near.speed)
    goal = min(max(place, near.low), near.high)
    driver.aim += min(max(goal - driver.aim, -most * elapsed), most * elapsed)
    return driver.aim


@compiled
def _comfortable(driver: Driver, near: Nearby, car: Floats1, gap: float, most_drop: float) -> float:
    """The acceleration that keeps the time gap. It brakes beyond comfort only to match speeds."""
    speed = max(approach_speed(driver, gap, car[SPEED]), car[SPEED] - most_drop, 0.0)
    closing = max(near.speed - car[SPEED], 0.0)
    needed = closing * closing / (2 * max(car[GAP] - driver.standstill_gap / 2, 0.1))
    if gap < driver.time_gap * near.speed:
        needed = max(needed, closing / _EASING)
    return max((speed - driver.pace) / _RESPONSE, -max(driver.comfort, 1.2 * needed))


@compiled
def _safe(driver: Driver, car: Floats1, short: float) -> float:
    """The acceleration that keeps it able to stop so far `short` of where a car could."""
    speed = safe_speed(car[ROOM] - short, car[SPEED], following_braking(driver))
    return (speed - driver.pace) / _EASING


@compiled
def _make_room(driver: Driver, near: Nearby, car: Floats1, short: float) -> float:
    """The acceleration with which it falls in behind a car in the next lane, if comfort allows.

    If not, it drives on, or two that stand abreast would wait for each other.
    """
    closing, ahead = max(near.speed - car[SPEED], 0.0), _NOTICE * car[SPEED]
    if car[GAP] + ahead < closing * closing / (2 * driver.comfort) or car[ROOM] + ahead < short / 2:
        return math.inf
    change = _comfortable(driver, near, car, car[GAP] - driver.standstill_gap, _MAKING_ROOM)
    return max(min(change, _safe(driver, car, short)), -driver.comfort)


@compiled
def set_pace(driver: Driver, near: Nearby, cap: float, elapsed: float) -> float:
    """A speed that moves smoothly towards the highest one that suits the cars ahead."""
    place, lane, wish = (
        _place_in(near, driver.lane),
        _span(near, driver.lane),
        _span(near, driver.wish),
    )
    path = (
        min(near.y, place) - near.right + near.margin,
        max(near.y, place) + near.left - near.margin,
    )
    has_lanes = driver.half_road > 0.75 * driver.lane_width
    may_change = has_lanes and (driver.changes_lanes or driver.merges)
    is_crossing = abs(near.y - place) > driver.lane_width / 16
    is_crossing = (
        is_crossing
        and near.low - driver.lane_width / 8 <= place <= near.high + driver.lane_width / 8
    )
    halt = (_SHIELDED_HALT if driver.is_shielded else HALT) * near.length
    change, tie = driver.acceleration, _TIE * near.length
    for row in range(near.count):
        car = near.cars[row]
        if car[APART] <= -tie and not car[MUST_FOLLOW]:
            continue
        is_in_way = _claims(car, path)
        is_only_asking = is_in_way and car[YIELDS] and not car[MUST_FOLLOW]
        is_in_wish = driver.must_merge and not is_in_way and _covers(car, wish)
        # Of two abreast only one gives way: the one that merges, or is on the inside of a bend.
        inward = (near.right - near.left) * (2 * near.y - car[LOW] - car[HIGH])
        if is_in_wish or (is_only_asking and (car[APART] > 2 * tie or inward > 0.0)):
            change = min(change, _make_room(driver, near, car, halt))
        is_in_way = is_in_way and car[APART] > 0.0
        if not (car[MUST_FOLLOW] or (is_in_way and not is_only_asking)):
            continue
        is_in_lane = is_in_way and _claims(car, lane)
        short = halt if is_in_lane else min(_CREEP * near.length, halt)
        change = min(change, _safe(driver, car, short))
        way_out = _permanence(near, car) * (may_change and is_in_way)
        if is_in_lane:
            gap = car[GAP] - max(driver.standstill_gap, way_out * _WAY_OUT * near.length)
            change = min(change, _comfortable(driver, near, car, gap, _DROPPING_BACK))
        if way_out > 0.0:
            # It uses up its way out only slowly, and only to get across.
            room = car[ROOM] - short - way_out * (_WAY_OUT * near.length - short)
            lag = way_out * _EASING * near.speed  # of its pace
            speed = safe_speed(room - lag, car[SPEED], GENTLE * driver.braking)
            speed = max(speed, stopping_speed(room, _ROLLING_OUT * driver.comfort, 0.0))
            if is_crossing:
                speed = max(speed, min(_CREEPING * near.length, _MOST_CREEPING))
            change = min(change, (speed - driver.pace) / _EASING)
    change = max(change, -driver.braking)
    most = min(near.speed + _LEASH, cap, max(near.wanted, near.speed))
    driver.pace = max(min(driver.pace + change * elapsed, most), 0.0)
    if not driver.is_shielded:  # its margins allow for the lag, so it need not brake at once
        change = max(change, -driver.comfort)
    return max(min(driver.pace + driver.lead * change, most), 0.0)


@compiled
def turning_share(speed: float) -> float:
    """Of the weight on the yaw rate. With all of it, a slow car would never leave its lane."""
    share = (speed / _TUNED_SPEED) ** 2 * min(speed / _TOWN_SPEED, 1.0)
    return min(max(share, _LEAST_TURNING), 1.0)
