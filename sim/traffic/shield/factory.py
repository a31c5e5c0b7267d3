"""From a fleet to the shields of its cars, which keep nothing of it but what is declared."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from sim.errors import ScenarioError, warn
from sim.scenario.controller import Limits
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.traffic.advice import Car
from sim.traffic.bends import bend_speeds
from sim.traffic.lanes import GENTLE, new_nearby
from sim.traffic.layout import bulge, make_layout
from sim.traffic.shield.envelope import BEND_SHARE, SIDE_MARGIN, Assumptions, Envelope
from sim.traffic.shield.peers import ACROSS_ERROR, OTHER, ROW_SIZE, Peers
from sim.traffic.shield.protocol import AGREEMENT_SIZE
from sim.traffic.shield.reach import channel_reach
from sim.traffic.shield.state import Controls, Shield
from solvers.native import Floats1

_ALONG_DEVIATIONS, _ACROSS_DEVIATIONS = 5.0, 3.0  # that a bound on noise covers
_TIGHTEST = 0.8  # over its length: the curvature of a car that has no steering
_BEND_BRAKING = 0.8  # of what it counts on


def check_shield(fleet: Fleet) -> None:
    scenario = fleet.scenario
    if fleet.road.curvature[2:].any() and not scenario.road.full_width:
        raise ScenarioError("controller.shield needs road.width or road.lanes on a road with bends")
    limits = scenario.limits or Limits()
    if limits.speed[0] > 0:
        raise ScenarioError(
            "controller.shield must be able to stop, so limits.speed must begin at 0"
        )
    if (scenario.shield.braking or 0.0) > -limits.acceleration[0]:
        raise ScenarioError("shield.braking is more than limits.acceleration allows")
    for spec in fleet.specs:
        if spec.is_controlled:
            _controls(spec)


def warn_of_wide_sweeps(fleet: Fleet, shields: Mapping[int, Shield]) -> None:
    """Of the first vehicle that does not fit its lane in the tightest bend."""
    road, settings = fleet.road, fleet.scenario.road
    for index, shield in shields.items() if road.curvature[2:].any() else ():
        layout, size = shield.envelope.terms.layout, fleet.specs[index].parameter
        swept = (1 + 2 * SIDE_MARGIN) * size("width")
        swept += bulge.unchecked(layout, size("length"), layout.sharpest)
        if swept > (room := settings.lane_width if settings.lanes else 2 * layout.half_road):
            place = road.start + road.spacing * np.abs(road.curvature[2:]).argmax()
            answer = "uses more of the road" if swept < 2 * layout.half_road else "stops before it"
            warn(
                f"agent {index + 1} needs {swept:.2f} m of a lane of {room:g} m in the bend near "
                f"s = {place:.0f} m, so it {answer}"
            )
            return


def _controls(spec: AgentSpec) -> Controls:
    states, inputs = list(spec.model.states), list(spec.model.inputs)
    if inputs == ["command"] and {"actuator_lag", "speed_cap"} <= set(spec.model.parameters):
        none = dict.fromkeys(("wheelbase", "understeer", "steering"), 0.0)
        return Controls(speed_state=states.index("speed"), drive=0, turn=-1, **none)
    drive = "acceleration" if "speed" in states else "speed"
    axles = spec.parameter("front_axle") + spec.parameter("rear_axle")
    turn = "yaw_rate" if math.isnan(axles) or "steering" not in inputs else "steering"
    if set(inputs) != {drive, turn} or "speed_cap" not in spec.model.parameters:
        raise ScenarioError(
            f"controller.shield needs a road vehicle with the inputs of point-mass, bicycle or "
            f"platoon-car, and {spec.model_name} has {', '.join(inputs) or 'none'}"
        )
    is_steered = turn == "steering"
    return Controls(
        speed_state=states.index("speed") if "speed" in states else -1,
        drive=inputs.index(drive),
        turn=inputs.index(turn),
        wheelbase=axles if is_steered else 0.0,
        understeer=spec.parameter("understeer", 0.0),
        steering=spec.parameter("max_steering", 0.5),
    )


class Shields:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, scenario, road = fleet, fleet.scenario, fleet.road
        self._limits, controller = scenario.limits or Limits(), scenario.controller
        layout = make_layout(scenario.road, road)
        self.terms = Assumptions(
            braking=-self._limits.acceleration[0],
            curvature=road.curvature,
            layout=layout,
            stretch=layout.sharpest * layout.half_road if layout.sharpest else 0.0,
            lap=road.lap,
        )
        self._shielded = np.array([v.is_controlled for v in fleet.specs], np.int64)
        self._nearby = new_nearby(len(fleet.specs) * (4 if road.lap else 1), layout)
        self._bend_speeds = functools.cache(self._make_bend_speeds)
        self._reach, self._hidden_beyond = channel_reach(fleet)
        self._errors, self._longest = np.zeros(2), 0.0
        if controller.sensor_range:
            noise = controller.sensor_noise
            self._errors = _ALONG_DEVIATIONS * np.array([noise.position, noise.speed])
            sizes = ((v.parameter("length"), v.parameter("width")) for v in fleet.specs)
            self._longest = max(math.hypot(*size) for size in set(sizes))

    def make(self, spec: AgentSpec, car: Car) -> Shield:
        scenario, controls = self._fleet.scenario, _controls(spec)
        envelope, own = self._envelope(spec, controls), np.zeros(ROW_SIZE)
        own[OTHER] = spec.index
        # A sensor measures from the car, so what it sees has the error of the car's own place too.
        own_error = max(envelope.along_noise, envelope.across_noise / ACROSS_ERROR)
        return Shield(
            index=spec.index,
            envelope=envelope,
            controls=controls,
            peers=Peers(rows=np.zeros((0, ROW_SIZE)), news=np.zeros(ROW_SIZE), lap=self.terms.lap),
            shielded=self._shielded,
            road=self._fleet.road,
            radio_range=self._reach,
            hidden_beyond=self._hidden_beyond,
            sensor_range=scenario.controller.sensor_range,
            longest=self._longest,
            sensor_errors=self._errors + np.array([own_error, 0.0]),
            failure_braking=spec.settings.failure_braking or GENTLE * envelope.hardest_braking,
            first_wait=(spec.sample_time + spec.phase + spec.computing_delay) / 1e9,
            car=car,
            nearby=self._nearby,
            inputs=np.array(spec.start_of(spec.model.inputs)),
            own=own,
            clearance=spec.parameter("clearance"),
            parameters=np.zeros(4),
            seen=np.zeros(9),
            told=np.zeros(AGREEMENT_SIZE),
        )

    def _envelope(self, spec: AgentSpec, controls: Controls) -> Envelope:
        terms, value = self.terms, spec.parameter
        hardest = min(-value("min_acceleration"), terms.braking)
        braking = self._fleet.scenario.counted_braking * hardest / terms.braking
        full_lock = _TIGHTEST / value("length")
        if controls.wheelbase:
            full_lock = math.tan(controls.steering) / controls.wheelbase
        noise = dict(zip(spec.model.states, spec.noise.tolist(), strict=True))
        turning = (value("max_lateral_acceleration"), value("max_yaw_rate"))
        period = spec.sample_time / 1e9
        return Envelope(
            terms=terms,
            period=period,
            braking=braking,
            hardest_braking=hardest,
            acceleration=value("max_acceleration"),
            top_speed=value("max_speed"),
            lateral_acceleration=turning[0],
            yaw_rate=turning[1],
            full_lock=full_lock,
            is_steered=bool(controls.wheelbase),
            bend_speeds=self._bend_speeds(
                *turning, braking, value("width"), value("turning_lag") + period
            ),
            speed_lag=max(value("speed_lag"), value("actuator_lag", 0.0)),
            turning_lag=value("turning_lag"),
            rear_axle=value("rear_axle") if controls.wheelbase else 0.0,
            rear_slip=value("rear_slip", 0.0),
            speed_jumps=controls.speed_state < 0,
            along_noise=_ALONG_DEVIATIONS * noise["s"],
            across_noise=_ACROSS_DEVIATIONS * noise["y"],
            heading_noise=_ACROSS_DEVIATIONS * noise["heading"],
            speed_noise=_ALONG_DEVIATIONS * noise.get("speed", 0.0),
        )

    def _make_bend_speeds(
        self, lateral: float, yaw_rate: float, braking: float, width: float, early: float
    ) -> Floats1:
        offset = max(self.terms.layout.half_road - width / 2, 0.0) if self.terms.stretch else 0.0
        turning = BEND_SHARE * lateral, BEND_SHARE * yaw_rate
        return bend_speeds(self._fleet.road, offset, *turning, _BEND_BRAKING * braking, early)
