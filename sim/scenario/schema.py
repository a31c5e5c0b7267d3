"""A whole scenario. `docs/scenarios.md` describes every key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sim.scenario.agents import AgentSettings, TrafficSettings
from sim.scenario.bounds import MAX_AGENTS, MAX_NODES, MAX_SOLVES, Deviations, Period
from sim.scenario.controller import (
    ControllerSettings,
    GuardSettings,
    Limits,
    MessageSettings,
    ShieldSettings,
)
from sim.scenario.couplings import CouplingSettings
from sim.scenario.disturbances import BoundedDisturbance
from sim.scenario.driver import DriverSettings
from sim.scenario.fields import ClassName, Count, PlantName, Section
from sim.scenario.network import NetworkSettings
from sim.scenario.parameters import Parameter
from sim.scenario.reads import replaced
from sim.scenario.road import RoadSettings
from sim.scenario.sumo import SumoSettings

LATERAL_ACCELERATION = 4.0
_COUNTED_SHARE = 6.5 / 8


class Scenario(Section):
    duration: Period
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    model: ClassName = "point-mass"
    plant: PlantName | None = None
    plant_variables: dict[str, str] = Field(default_factory=dict)
    plant_starts: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    disturbance: Deviations = Field(default_factory=dict)
    bounded_disturbance: BoundedDisturbance = Field(default_factory=BoundedDisturbance)
    record: Literal["auto", "full", "states", "summary"] = "auto"
    snapshot_interval: Period = 0.2
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    messages: MessageSettings = Field(default_factory=MessageSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    limits: Limits | None = None
    guard: GuardSettings = Field(default_factory=GuardSettings)
    shield: ShieldSettings = Field(default_factory=ShieldSettings)
    driver: DriverSettings = Field(default_factory=DriverSettings)
    road: RoadSettings = Field(default_factory=RoadSettings)
    agents: Annotated[tuple[AgentSettings, ...], Field(max_length=MAX_AGENTS)] = ()
    traffic: TrafficSettings | None = None
    sumo: SumoSettings | None = None
    couplings: tuple[CouplingSettings, ...] = ()

    @model_validator(mode="after")
    def _has_a_workable_size(self) -> Self:
        count = len(self.agents) + (self.traffic.cars[1] if self.traffic else 0)
        if not (count or self.sumo):
            raise ValueError("agents: there are none; add [[agents]] or [traffic]")
        own_times = [agent.sample_time for agent in self.agents if agent.sample_time]
        samples = self.duration / min([self.controller.sample_time, *own_times])
        sizes = {
            "agents": (count, MAX_AGENTS),
            "agents × duration / sample_time": (count * samples, MAX_SOLVES),
            "agents × controller.steps": (count * self.controller.steps, MAX_NODES),
        }
        for name, (size, limit) in sizes.items():
            if size > limit:
                raise ValueError(f"{name} is {size:,.0f}, and the limit is {limit:,}")
        return self

    @model_validator(mode="after")
    def _has_the_lanes(self) -> Self:
        lanes = self.road.lanes
        for number, agent in enumerate(self.agents, 1):
            if agent.lane and agent.lane > (lanes or 0):
                has = f"road.lanes is {lanes}" if lanes else "the road has no lanes; set road.lanes"
                raise ValueError(f"agents.{number}.lane is {agent.lane}, but {has}")
        return self

    @model_validator(mode="after")
    def _suits_sumo(self) -> Self:
        for key in ("agents", "traffic", "couplings") if self.sumo else ():
            if getattr(self, key):
                raise ValueError(f"{key}: with [sumo], all vehicles come from SUMO's routes")
        if self.sumo and self.network.radio and self.network.radio.background:
            raise ValueError("network.radio.background stands along x, and not along SUMO's map")
        return self

    def all_agents(self) -> list[AgentSettings]:
        """The listed agents, then those that `[traffic]` generates from the seed."""
        drawn = self.traffic.generate(self.seed, self.road) if self.traffic else ()
        return [
            replaced(agent, {"y": self.road.middle_of(agent.lane)}) if agent.lane else agent
            for agent in (*self.agents, *drawn)
        ]

    def keeps_lanes(self, agent: AgentSettings) -> bool:
        """Whether a driver chooses the agent's lane and its distance to the car ahead."""
        if not self.road.lanes or self.controller.shield or agent.behaviour != "cooperative":
            return self.controller.shield and agent.behaviour == "cooperative"
        asks = agent.lane or self.controller.guard or self.controller.lane_changes
        return bool(asks or self.road.lane_ranges)

    @property
    def limits_in_force(self) -> Limits | None:
        return self.limits or (Limits() if self.drives_like_a_car else None)

    @property
    def lateral_limit(self) -> float | None:
        given = self.limits.lateral_acceleration if self.limits else None
        return given or (LATERAL_ACCELERATION if self.drives_like_a_car else None)

    @property
    def drives_like_a_car(self) -> bool:
        return self.controller.guard or self.controller.shield

    @property
    def counted_braking(self) -> float:
        """What a shielded car relies on for itself."""
        return self.shield.braking or -_COUNTED_SHARE * (self.limits or Limits()).acceleration[0]
