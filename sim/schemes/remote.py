"""The centralized solver at a station: states go up and plans come down, over the network."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from network import collect
from sim.agent.building import message_bytes
from sim.agent.following import follow
from sim.agent.messages import MEASURED, STAMP, STATE, predict, write_plan
from sim.agent.perception import measure
from sim.agent.state import Agent
from sim.clock import FIRST, LAST, SECOND, Process, Turn, nanoseconds
from sim.fleet import Fleet, Vehicle
from sim.scenario.network import NetworkSettings
from sim.scenario.schema import Scenario
from sim.schemes.base import Scheme
from sim.schemes.station import (
    Station,
    check_common_timing,
    make_station,
    note_solve,
    solve_jointly,
)
from solvers.integration import integrate
from solvers.native import Floats1, Floats2, Floats3, Ints1, Struct, compiled
from solvers.vectors import copy

_REMEMBERED_SOLVES = 512


class Tracker(Struct):
    """The station's memory, from which it brings late reports up to the present."""

    station: Station
    address: int
    slots: Ints1  # each agent's block, or -1
    newest: Floats1  # the stamp of each member's last report
    solves: int = 0
    solve_times: Ints1  # a ring, with the first inputs of each solve
    inputs: Floats3
    outboxes: Floats2


class Remote(Scheme):
    has_station = True

    @classmethod
    def check(cls, fleet: Fleet) -> None:
        check_common_timing(fleet)

    @classmethod
    def network_settings(cls, scenario: Scenario) -> NetworkSettings:
        """Off the radio, a station without a place is behind infrastructure, and never too far."""
        if scenario.network.radio or scenario.controller.station is not None:
            return scenario.network
        return scenario.network.model_copy(update={"range": 1e9})

    def processes(self) -> Iterator[Process]:
        if not self.cooperative:
            return
        self.address = len(self.agents)
        self._place_station()
        talking = [vehicle for vehicle in self.scripted if vehicle.settings.radio]
        tracker = self._make_tracker(talking)
        for slot, vehicle in enumerate(self.cooperative):
            self.agents[vehicle.index].outbox[:] = tracker.outboxes[slot]
            yield self.drive(vehicle)
        for vehicle in self.scripted:
            self.network.set_listening(vehicle.index, False)
        yield from (self.announce(vehicle, self.address) for vehicle in talking)
        yield self.serve(tracker)
        if self.fleet.scenario.controller.station is None:
            yield self.ride()

    def drive(self, vehicle: Vehicle) -> Process:
        agent, size = self.agents[vehicle.index], message_bytes(self.fleet, vehicle, nodes=1)

        def obey() -> None:
            if self.now < vehicle.fails_at:
                if self.network.before_collect:
                    self.network.before_collect()
                _follow_newest.unchecked(agent, self.now)

        self.network.on_arrival(vehicle.index, obey)
        self.network.set_listening(vehicle.index, vehicle.settings.radio)
        yield self.env.timeout(vehicle.phase)
        due = self.now
        while self.now < vehicle.fails_at:
            obey()
            if vehicle.settings.radio and self.now >= due:
                _draft_report.unchecked(agent, self.now)
                self.network.broadcast(vehicle.index, size, self.address)
                due += self.team.sending.interval
            yield self.env.timeout(vehicle.sample_time)
        yield from self.drift_on(vehicle)

    def serve(self, tracker: Tracker) -> Process:
        """Solve when a report arrives, at most once in each sample period."""
        controller, arrival = self.fleet.scenario.controller, self.env.event()
        period, delay = nanoseconds(controller.sample_time), nanoseconds(controller.computing_delay)
        sizes = [message_bytes(self.fleet, vehicle) for vehicle in self.cooperative]

        def wake() -> None:
            if not arrival.triggered:
                arrival.succeed()

        self.network.on_arrival(self.address, wake)
        allowed = 0
        while True:
            yield arrival
            yield Turn(self.env, max(allowed - self.now, 0), LAST)
            arrival, allowed = self.env.event(), self.now - self.now % period + period
            if self.network.before_collect:
                self.network.before_collect()
            began = perf_counter()
            is_crowded = _track_and_solve.unchecked(tracker, self.now)
            note_solve(tracker.station, perf_counter() - began, is_crowded)
            if delay:
                yield self.env.timeout(delay)
            for slot, (vehicle, size) in enumerate(zip(self.cooperative, sizes, strict=True)):
                post = self.network.post
                post.payloads[post.draft] = tracker.outboxes[slot]
                self.network.broadcast(self.address, size, vehicle.index)

    def ride(self) -> Process:
        """Without a place of its own, the station travels with agent 1."""
        period = self.fleet.vehicles[0].sample_time
        while True:
            yield Turn(self.env, period, FIRST)  # queued after the plants' own turn
            self._place_station()

    def _place_station(self) -> None:
        positions, place = self.team.scene.positions, self.fleet.scenario.controller.station
        positions[self.address] = positions[0] if place is None else (*place, 0.0)

    def _make_tracker(self, talking: list[Vehicle]) -> Tracker:
        station = make_station(self.solve_start(talking), self.cooperative, self.agents)
        count, form = len(self.cooperative), self.team.form
        slots = np.full(len(self.agents), -1, np.int64)
        slots[station.members] = np.arange(count)
        tracker = Tracker(
            station=station,
            address=self.address,
            slots=slots,
            newest=np.full(count, -np.inf),
            solve_times=np.zeros(_REMEMBERED_SOLVES, np.int64),
            inputs=np.zeros((count, _REMEMBERED_SOLVES, form.held.size)),
            outboxes=np.zeros((count, form.size)),
        )
        _remember(tracker, 0)
        for block in station.problem.blocks:
            block.applied[:] = block.previous
        return tracker


@compiled
def _draft_report(agent: Agent, now: int) -> None:
    team = agent.team
    report = team.post.payloads[team.post.draft]
    report[STAMP], report[MEASURED] = now + agent.clock_offset, now
    measure(team.scene, agent.index, now, agent.noise, report[STATE:])


@compiled
def _follow_newest(agent: Agent, now: int) -> None:
    post, form, message = agent.team.post, agent.team.form, agent.outbox
    collect(post, agent.index, now, True)
    if post.inbox_size[agent.index] > 0:
        message = post.payloads[post.inbox_slot[agent.index, 0]]
    age = (now + agent.clock_offset - message[STAMP]) / SECOND
    follow(agent, now, message[form.plan :], message[form.rate :], age)


@compiled
def _remember(tracker: Tracker, now: int) -> None:
    """Keep the first inputs of a solve, and write each car's message."""
    problem, place = tracker.station.problem, tracker.solves % _REMEMBERED_SOLVES
    tracker.solve_times[place] = now
    tracker.solves += 1
    for slot in range(problem.count):
        applied, outbox = problem.blocks[slot].applied, tracker.outboxes[slot]
        copy(tracker.inputs[slot, place], applied, applied.size)
        outbox[STAMP] = outbox[MEASURED] = now
        write_plan(tracker.station.team.form, problem, slot, outbox)


@compiled
def _bring_forward(tracker: Tracker, slot: int, since: int, now: int) -> None:
    """Integrate a block's state from `since` under the inputs that the station planned."""
    block, dynamics = (
        tracker.station.problem.blocks[slot],
        tracker.station.problem.kernels[slot].dynamics,
    )
    solve, oldest = tracker.solves - 1, max(tracker.solves - _REMEMBERED_SOLVES, 0)
    while solve > oldest and tracker.solve_times[solve % _REMEMBERED_SOLVES] > since:
        solve -= 1
    while since != now:
        until = now
        if solve + 1 < tracker.solves:
            until = tracker.solve_times[(solve + 1) % _REMEMBERED_SOLVES]
        held, span = tracker.inputs[slot, solve % _REMEMBERED_SOLVES], (until - since) / SECOND
        integrate(dynamics, block, block.state, held, span, max(0.02, abs(span) / 500))
        since, solve = until, solve + 1


@compiled
def _track_and_solve(tracker: Tracker, now: int) -> bool:
    station, team = tracker.station, tracker.station.team
    post, problem, space = team.post, station.problem, station.problem.space
    collect(post, tracker.address, now, True)
    for slot in range(problem.count):
        _bring_forward(tracker, slot, station.last_solve, now)
    space.neighbour_count = 0
    for entry in range(post.inbox_size[tracker.address]):
        sender = post.inbox_sender[tracker.address, entry]
        message = post.payloads[post.inbox_slot[tracker.address, entry]]
        slot, true_age = tracker.slots[sender], (now - message[MEASURED]) / SECOND
        if slot < 0:
            place, age = space.neighbour_count, (now - message[STAMP]) / SECOND
            path = space.neighbour_paths[place]
            predict(team.form, team.kernels[sender], team.blocks[sender], message, age, path)
            team.others[place], team.true_ages[place] = sender, true_age
            space.neighbour_count += 1
        elif message[STAMP] > tracker.newest[slot]:
            tracker.newest[slot] = message[STAMP]
            copy(problem.blocks[slot].state, message[STATE:], problem.kernels[slot].states)
            _bring_forward(tracker, slot, int(message[STAMP]), now)
        if slot >= 0:
            team.member_ages[slot] = true_age
    is_crowded = solve_jointly(station, now)
    _remember(tracker, now)
    return is_crowded
