"""The structures behind an agent's compiled step."""

from network.post import Post
from sim.agent.messages import Format
from sim.world import Scene
from solvers.blocks import Block, Kernels
from solvers.native import Floats1, Floats2, Ints1, Struct
from solvers.problem import Problem


class Guard(Struct):
    """The settings of `[guard]` and of the sensor, with the limits that neighbours keep."""

    enabled: bool
    watches_silence: bool
    clearance: float
    reaction_time: float
    trusted_age: float
    lateral_acceleration: float
    braking: float
    acceleration: float
    yaw_rate: float
    leader_weight: float
    half_road: float
    silence: float
    blend: float
    sensor_range: float
    position_noise: float
    speed_noise: float


class Sending(Struct):
    """When to broadcast; times are in nanoseconds."""

    interval: int
    drift: float  # 0: whatever the drift
    heartbeat: int


class Team(Struct):
    """What all agents of a run have in common, and room that they use in turn."""

    scene: Scene
    post: Post
    form: Format
    guard: Guard
    sending: Sending
    kernels: list[Kernels]  # each vehicle's model, which the others use to roll its plan out
    blocks: list[Block]
    # One entry for each neighbour of the agent whose turn it is.
    others: Ints1
    ages: Floats1  # as the agent believes them
    true_ages: Floats1
    sensed: Floats1  # the share of the path that comes from the sensor
    spare_path: Floats2
    member_ages: Floats1  # of what a station knows of each of its blocks


class Agent(Struct):
    index: int
    members: Ints1  # just `index`, as the recorder takes it
    team: Team
    problem: Problem
    noise: Floats1
    clock_offset: int
    target_speed: int  # the place of that parameter, which the guard may lower, in the block
    outbox: Floats1  # the last message that it chose to send
    last_solve: int = 0
    last_sent: int = -(2**62)
    next_slot: int = 0  # when the next interval begins
    next_snapshot: int = 0
    solver_row: int = 0
    last_input: int = -(2**62)  # when `follow` last changed the input,
    input_gap: int = 0  # and how long before that it had
    # Neighbours in fallback or returning from it: who, how far, and whether still silent.
    silent_count: int = 0
    silent: Ints1
    silent_shares: Floats1
    still_silent: Ints1
