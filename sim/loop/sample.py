"""The one sample loop, which every agent and every central solver goes through.

A scheme decides *when* through a `Timing`, and *where* through the `Stages` that it hands in.
`batch` runs the same stages in compiled code, for agents that never wait.
"""

import simpy

from sim.agent.controllers.base import DONE
from sim.clock import Process
from sim.loop.stages import Stages
from sim.loop.timing import Timing


def take_samples(env: simpy.Environment, stages: Stages, timing: Timing) -> Process:
    """Until the controller dies or its agent leaves."""
    while True:
        yield from timing.wake()  # on its clock, in its turn, or when a report has come
        if (now := int(env.now)) >= stages.stops_at:
            return
        stages.observe(now)  # measure, and collect what has arrived
        wait = stages.control(now)  # estimate, predict the neighbours, control
        yield from timing.compute()
        while wait != DONE and (yield from timing.wait(wait)):  # for answers to its messages
            wait = stages.resume(int(env.now))
        if wait == DONE and timing.may_act(now := int(env.now)):
            stages.act(now)  # filter, actuate, send
