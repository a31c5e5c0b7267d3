"""One agent's samples, taped from a closed loop, so that its step can be repeated alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sim.agent.messages import STAMP, predict
from sim.agent.sample import act, decide
from sim.agent.state import Agent
from sim.clock import SECOND, nanoseconds
from sim.scenario.loading import Source, load_scenario
from sim.simulation import Simulation
from solvers.native import Floats2, compiled
from solvers.vectors import copy


class Replay:
    """Calling it takes the agent through all its samples again, in one compiled loop.

    Each is the whole step of a run: measure, predict the neighbours, solve, log the solve, roll
    the plan out into a message, and apply the input. The network must be ideal, with everyone in
    range. `states`, `paths` and `applied` have a row for each sample, as it was in the run.
    """

    def __init__(
        self, source: Source, overrides: Mapping[str, Any] | None = None, index: int = 0
    ) -> None:
        scenario = load_scenario(source, {**(overrides or {}), "record": "summary"})
        simulation = Simulation(scenario)
        simulation.start()
        self.controller, self.agent = scenario.controller, simulation.agents[index]
        vehicle = simulation.fleet.vehicles[index]
        self.parameters = {name: vehicle.parameter(name) for name in vehicle.model.parameters}
        self._period = nanoseconds(scenario.controller.sample_time)
        self.samples = nanoseconds(scenario.duration) // self._period
        problem, post = self.agent.problem, self.agent.team.post
        block = problem.blocks[0]
        self.first_plan, self.first_rate = problem.plan.copy(), problem.rate.copy()
        carried = (problem.plan, problem.rate, block.applied, block.state_rate)
        self._start = [(array, array.copy()) for array in carried]
        states, messages, paths, applied = [], [], [], []
        for now in range(0, self.samples * self._period, self._period):
            simulation.advance(now)
            inbox = post.payloads[post.inbox_slot[index, : post.inbox_size[index]]]
            states.append(block.state.copy())
            messages.append(inbox)
            paths.append([self._path(message, now) for message in inbox])
            applied.append(block.applied.copy())
        self.states, self.paths, self.applied = map(np.array, (states, paths, applied))
        # The tape takes the place of the network's store, with a last row for the agent's own.
        post.payloads = np.vstack([*messages, self.agent.outbox])
        post.draft, post.pending_size[index] = len(post.payloads) - 1, 0
        self._inputs = np.zeros_like(self.applied)

    def __call__(self) -> Floats2:
        """The input that the agent applies at each sample."""
        for array, values in self._start:
            array[:] = values
        _repeat.unchecked(self.agent, self.states, self._period, self._inputs)
        return self._inputs

    def _path(self, message: np.ndarray, now: int) -> Floats2:
        """What the agent makes of a message. All cars of a benchmark have the same model."""
        problem, age = self.agent.problem, (now - message[STAMP]) / SECOND
        path = np.zeros_like(problem.blocks[0].path)
        predict(self.agent.team.form, problem.kernels[0], problem.blocks[0], message, age, path)
        return path


@compiled
def _repeat(agent: Agent, states: Floats2, period: int, inputs: Floats2) -> None:
    scene, post, index = agent.team.scene, agent.team.post, agent.index
    plant, neighbours = scene.plants[index], post.inbox_size[index]
    agent.last_solve = agent.next_slot = agent.problem.lagging = 0
    scene.logs.solver.size = scene.logs.events.size = 0
    for sample in range(states.shape[0]):
        now = plant.time = sample * period
        copy(plant.state, states[sample], states.shape[1])
        for entry in range(neighbours):
            post.inbox_slot[index, entry] = sample * neighbours + entry
        decide(agent, now, False)
        act(agent, now)
        copy(inputs[sample], plant.held, inputs.shape[1])
