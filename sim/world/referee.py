"""One instant of the world: move every plant there, judge the way it came, and record it."""

from sim.results.logs import DIVERGED, NOBODY, log_event
from sim.traffic.ground import watch
from sim.world.assessment import Assessment, assess
from sim.world.contacts import Contacts, watch_contacts
from sim.world.disturbance import Disturbance, draw_ahead, kick, push
from sim.world.scene import Scene, locate, record, resize
from solvers.native import Floats3, Struct, compiled
from vehicles.stepping import advance
from vehicles.systems import FINE
from vehicles.tracks import SECOND, restart

GROWTH = 10.0
GROWTHS = 4  # in a row, at a steady pace, make a runaway
_HUGE = 1e6


class Referee(Struct):
    scene: Scene
    disturbance: Disturbance
    contacts: Contacts
    assessment: Assessment
    growth: Floats3  # for each state its next mark, and the times at which it passed the last


@compiled
def tick(referee: Referee, now: int, is_last: bool) -> bool:
    """True if a plant has failed.

    A second call for one instant judges nothing, and shows who has entered or changed since.
    """
    scene, since = referee.scene, referee.scene.time
    active = scene.active[: scene.active_count]
    has_failed = False
    for index in active:
        advance(scene.systems[index], now)
        has_failed |= scene.systems[index].failed != FINE
    if has_failed:
        return True
    if now > since:
        watch_contacts(referee.contacts, scene, (now - since) / SECOND)
        assess(referee.assessment, since, (now - since) / SECOND)
        for index in active:
            kick(referee.disturbance, scene.plants[index], index, now)
            _watch_growth(referee, index, now)
            scene.open_rows[index] = -1
    watch(scene.traffic, since, now)
    scene.time = now
    for index in active:
        plant, stay = scene.plants[index], scene.stays[index]
        restart(plant.track, now)
        draw_ahead(referee.disturbance, plant, index, now)
        push(referee.disturbance, plant, index, now)
        resize(plant.track, 0.0, scene.footprints[index])
        is_sample = is_last or now in (stay[0], stay[1]) or now % plant.sample_time == 0
        # Only at instants of its own, so that what others see of it depends on no third agent.
        if is_sample or now % scene.grids[index] == 0:
            locate(scene, index)
        if is_sample and scene.logs.with_states and scene.open_rows[index] < 0:
            record(scene, index)
    return False


@compiled
def _watch_growth(referee: Referee, index: int, now: int) -> None:
    """Exponential growth takes equal times for equal factors. A polynomial's takes ever longer."""
    state = referee.scene.plants[index].state
    for i in range(state.size):
        marks = referee.growth[index, i]
        if abs(state[i]) >= marks[0]:
            marks[0] = GROWTH * abs(state[i])
            for j in range(1, GROWTHS):
                marks[j] = marks[j + 1]
            marks[GROWTHS] = now
            shortest = longest = marks[2] - marks[1]
            for j in range(2, GROWTHS):
                shortest = min(shortest, marks[j + 1] - marks[j])
                longest = max(longest, marks[j + 1] - marks[j])
            slows = True
            for j in range(2, GROWTHS):
                slows &= marks[j + 1] - marks[j] > 1.5 * (marks[j] - marks[j - 1])
            is_erratic = abs(state[i]) > _HUGE and not slows  # as when losses set the pace
            if marks[1] > 0.0 and (longest < 2.0 * shortest or is_erratic):
                log_event(referee.scene.logs, now, index, NOBODY, DIVERGED)
