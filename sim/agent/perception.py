"""What an agent believes: its own state, and its neighbours' paths."""

import math

from network.draws import normal
from network.post import collect
from sim.agent.fallback import use_sensor
from sim.agent.guard import keep_distance
from sim.agent.messages import ANCHOR, EXTRAPOLATE, MEASURED, RULE, STAMP, predict
from sim.agent.state import Agent
from sim.world import Scene
from solvers.native import Floats1, compiled
from vehicles.plant import SECOND, advance

_NOISE_STREAM = 101


@compiled
def measure(scene: Scene, index: int, now: int, noise: Floats1, state: Floats1) -> None:
    plant = scene.plants[index]
    advance(plant, now)
    for i in range(noise.size):
        state[i] = plant.state[i]
        if noise[i] > 0.0:
            state[i] += noise[i] * normal(scene.seed, _NOISE_STREAM, index, i, now)


@compiled
def perceive(agent: Agent, now: int, same_instant: bool, everyone: bool) -> float:
    """Fill the problem's neighbours from the inbox, the sensor and the guard.

    Unless `everyone` is wanted, a sender that is surely out of reach is passed over.
    Returns the highest speed that the guard allows.
    """
    team, space, block = agent.team, agent.problem.space, agent.problem.blocks[0]
    post, form, count = team.post, team.form, 0
    collect(post, agent.index, now, same_instant)
    reach = math.inf if everyone or team.guard.watches_silence else agent.problem.tuning.reach
    horizon = block.steps * block.step
    for entry in range(post.inbox_size[agent.index]):
        sender = post.inbox_sender[agent.index, entry]
        message = post.payloads[post.inbox_slot[agent.index, entry]]
        age = (now + agent.clock_offset - message[STAMP]) / SECOND
        if reach < math.inf and message[RULE] != EXTRAPOLATE:
            late, last = age - message[ANCHOR], message[form.path + block.steps]
            speed = (last - message[form.path]) / horizon
            if late >= horizon:  # as of a sender that has left the range: it goes on at this speed
                speed = (last - message[form.path + block.steps - 1]) / block.step
            apart = last + speed * (late - horizon) - block.state[0]
            closing = speed - block.state_rate[0]
            if abs(apart) > 1.2 * reach + abs(closing) * horizon and late > -horizon:
                continue
        path = space.neighbour_paths[count]
        predict(form, team.kernels[sender], team.blocks[sender], message, age, path)
        team.others[count], team.ages[count], team.sensed[count] = sender, age, 0.0
        team.true_ages[count] = (now - message[MEASURED]) / SECOND
        space.neighbour_weights[count] = 1.0
        count += 1
    space.neighbour_count = count
    if team.guard.watches_silence:
        use_sensor(agent, now)
    return keep_distance(agent) if team.guard.enabled else math.inf
