"""The guard's view of each neighbour: a margin for what is unknown, and who gives way."""

from sim.agent.state import Agent, Guard
from solvers.blocks import Block
from solvers.native import Floats2, compiled

_SENSED_AGE = 0.2  # a sensor is never late, but it shows no intentions


@compiled
def _add_margin(guard: Guard, block: Block, age: float, path: Floats2) -> None:
    """Widen the neighbour by how far it can leave its plan before this car has answered."""
    speed = abs(path[0, 1] - path[0, 0]) / block.step
    swerve = min(guard.lateral_acceleration, speed * guard.yaw_rate)
    known = min(max(age, 0.0), guard.trusted_age)
    for node in range(block.steps):
        exposure = known + min(node * block.step, guard.reaction_time)
        path[2, node] += 0.5 * guard.braking * exposure * exposure
        path[3, node] += 0.5 * swerve * exposure * exposure


@compiled
def _right_of_way(guard: Guard, block: Block, length: float, age: float, path: Floats2) -> float:
    """The weight of a pair: small while the other is behind with room to brake, else 1."""
    gap = block.state[0] - path[0, 0] - length / 2 - path[2, 0]
    closing = max((path[0, 1] - path[0, 0]) / block.step - block.state_rate[0], 0.0)
    needed = closing * (age + guard.reaction_time) + closing * closing / guard.braking
    share = min(max(1.0 - (gap - needed) / 2.0, 0.0), 1.0)
    return guard.leader_weight + (1.0 - guard.leader_weight) * share * share


@compiled
def keep_distance(agent: Agent) -> None:
    team, space, block = agent.team, agent.problem.space, agent.problem.blocks[0]
    length = team.scene.footprints[agent.index, 3]
    for slot in range(space.neighbour_count):
        path, sensed = space.neighbour_paths[slot], team.sensed[slot]
        age = (1.0 - sensed) * min(team.ages[slot], team.guard.trusted_age) + sensed * _SENSED_AGE
        space.neighbour_weights[slot] *= _right_of_way(team.guard, block, length, age, path)
        _add_margin(team.guard, block, age, path)
