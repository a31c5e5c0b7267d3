"""Tape all that goes into and comes out of each agent, and play it to one that stands alone."""

import contextlib
import copy
import functools
import importlib
import inspect
import pkgutil
from collections import defaultdict
from typing import NamedTuple
from unittest import mock

import numpy as np

import sim.agent
from network.packets import Inbox, Store, new_outbox, put, read
from sim.agent.base import Agent
from sim.observations import Measurement

_OF_ITS_MAKING = ("timed", "fit_shield")


class Reading(NamedTuple):
    values: dict


class Arrivals(NamedTuple):
    messages: list


class Call(NamedTuple):
    name: str
    arguments: list
    outbox_was_empty: bool
    shown: list
    outcome: tuple


@contextlib.contextmanager
def taping():
    """Gives each agent's calls by its index, and the agents themselves."""
    tapes, agents, depth = defaultdict(list), {}, [0]
    for module in pkgutil.walk_packages(sim.agent.__path__, "sim.agent."):  # some come late
        importlib.import_module(module.name)

    def taped(name, method):
        @functools.wraps(method)
        def call(agent, *arguments):
            if depth[0]:
                return method(agent, *arguments)
            before = [_freeze(agent, a) for a in arguments], not agent.state.outbox.used
            shown = _joint_start(agent) if name == "start_newcomers" else []
            depth[0] += 1
            try:
                answer = method(agent, *arguments)
            finally:
                depth[0] -= 1
            agents[agent.state.index] = agent
            tapes[agent.state.index].append(Call(name, *before, shown, _outcome(agent, answer)))
            return answer

        return call

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch("sim.schemes.decentralized.form_cohorts", lambda *_: []))
        for kind in _kinds(Agent):
            for name, method in list(vars(kind).items()):
                if inspect.isfunction(method) and name[0] != "_" and name not in _OF_ITS_MAKING:
                    stack.enter_context(mock.patch.object(kind, name, taped(name, method)))
        yield tapes, agents


def play(tape, agent, cache_size):
    """Yields each call with what this agent makes of it. Its packets come from a new store."""
    store, outbox = Store(cache_size), agent.state.outbox
    agent.keeps_alive = store
    for call in tape:
        if call.outbox_was_empty:
            outbox.used = 0
        for array, values in zip(_shown(agent), call.shown, strict=False):
            array[:] = values
        answer = getattr(agent, call.name)(*(_thaw(a, store) for a in call.arguments))
        yield call, _outcome(agent, answer)


def _kinds(kind):
    return {kind}.union(*map(_kinds, kind.__subclasses__()))


def _shown(agent):
    """What the joint start tells a solver without a message."""
    blocks = getattr(agent, "blocks", {}).values()
    told = (array for block in blocks for array in (block.state, block.applied, block.schedules))
    return [agent.state.member_stamps, *told]


def _joint_start(agent):
    return [array.copy() for array in _shown(agent)]


def _freeze(agent, argument):
    if isinstance(argument, Inbox):
        return Arrivals([read(packet) for packet in argument.packets[: argument.count].tolist()])
    if isinstance(argument, Measurement):
        values = {name: copy.copy(getattr(argument, name)) for name in argument.native_type.fields}
        block = agent.state.problem.blocks[0]
        # All agents use one measurement in turn, so its unused ends hold those of others.
        values["state"][block.state.size :] = values["inputs"][block.applied.size :] = np.nan
        values["parameters"][block.parameters.size :] = np.nan
        values["detections"][argument.detection_count :] = np.nan
        return Reading(values)
    return copy.deepcopy(argument)


def _thaw(argument, store):
    if isinstance(argument, Reading):
        return Measurement(**argument.values)
    if not isinstance(argument, Arrivals):
        return argument
    inbox, outbox = Inbox(packets=np.zeros(0, np.int64)), new_outbox(0)
    for sender, content in argument.messages:
        put(outbox, content)
        store.hand_over(sender, outbox, inbox)
    return inbox


def _outcome(agent, answer):
    """The inputs' bits, each message's receiver and bytes, and any answer that is a number."""
    outbox, messages, at = agent.state.outbox, [], 0
    while at < outbox.used:
        size, to = outbox.words[at : at + 2].tolist()
        messages.append((to, outbox.words[at + 2 :].tobytes()[:size]))
        at += 2 + (size + 7) // 8
    is_plain = isinstance(answer, int | float | list)
    return agent.state.inputs.tobytes(), messages, answer if is_plain else None
