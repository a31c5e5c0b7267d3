"""All that one car's shield keeps."""

import math

from sim.clock import NEVER
from sim.traffic.advice import Car
from sim.traffic.lanes import Nearby
from sim.traffic.shield.envelope import Envelope
from sim.traffic.shield.peers import Peers
from solvers.native import Floats1, Ints1, Struct
from vehicles.road import Road


class Controls(Struct):
    """Where a model has its speed and its two inputs, and what the second one means."""

    speed_state: int  # −1 if the speed is the input
    drive: int
    turn: int  # −1 if it keeps its place across the road by itself
    wheelbase: float  # 0 if the input is the yaw rate
    understeer: float
    steering: float  # the most


class Shield(Struct):
    index: int
    envelope: Envelope
    controls: Controls
    peers: Peers
    shielded: Ints1  # 1 for each vehicle that is declared to have one
    road: Road
    radio_range: float  # the reach of its channel
    hidden_beyond: float  # from here on, interference may hide a sender for good
    sensor_range: float
    longest: float  # the largest declared vehicle, from corner to corner
    sensor_errors: Floats1  # of a place and of a speed
    failure_braking: float
    first_wait: float  # the most seconds from its introduction to its first input
    car: Car
    nearby: Nearby
    clearance: float  # that the sizes in others' paths include
    parameters: Floats1  # its size and its targets, as in `advice.PARAMETERS`
    inputs: Floats1  # that it lets through
    own: Floats1  # its statement, laid out as a peer's row
    told: Floats1  # room for another's agreement
    seen: Floats1  # and for its motion
    has_radio: bool = True

    time: float = -math.inf  # seconds, by its own clock
    acted_at: float = -math.inf
    held_for: float = 0.0  # the seconds for which the input before this instant was in force
    acceleration: float = 0.0  # in force since then
    yaw_rate: float = 0.0
    last_heard: float = -math.inf  # any shield
    last_blackout: float = -math.inf  # when it last heard none
    patchiness: float = 0.0  # the longest recent silence of a car that it follows, in seconds
    is_alone: bool = False  # its controller has died
    urge: float = 0.0  # the side to which it last kept its controller from turning,
    urged_at: float = -math.inf  # and when
    settling_line: float = math.nan  # as its last input should have left it
    slip: float = 0.0  # by how much the true one has lately come out further to the left
    # Its constraints at this instant.
    sensor_reach: float = 0.0  # an unseen vehicle's tail is at least this far ahead of the centre
    road_bound: float = math.inf  # where its lane ends, or a bend is too tight for it
    holder: int = -1  # the row of the vehicle that sets the bound, if one does
    bound: float = math.inf
    low: float = -math.inf
    high: float = math.inf
    leash: float = math.inf
    next_message: int = -NEVER
