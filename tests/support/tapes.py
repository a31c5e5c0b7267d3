"""Tape all that goes into and comes out of each agent, and play it to one that stands alone.

A tape takes only measurements, bytes and the agent's own clock and stay. Anything else is refused,
but for the joint start at time zero, and a shield's introductions at the start and at an entry.
"""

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
from sim.agent.controllers.base import Controller
from sim.agent.controllers.hosted import RemoteLink
from sim.agent.filters.shield import ShieldFilter
from sim.agent.pipeline import Agent
from sim.clock import NEVER
from sim.loop.loop import Loop
from sim.observations import Measurement

STATION = "station"


class Reading(NamedTuple):
    values: dict


class Arrivals(NamedTuple):
    messages: list


class Packet(NamedTuple):
    sender: int
    content: bytes


class Call(NamedTuple):
    part: str
    name: str
    arguments: list
    were_empty: list
    shown: list
    outcome: tuple


def agents_of(loop):
    """Each agent, own controller at the station and station, as its parts by name."""
    found = {
        node.index: {
            "agent": node.agent,
            "controller": node.controller,
            "shield": node.agent.shield,
        }
        for node in loop.nodes
    }
    if site := getattr(loop.scheme, "site", None):
        found[STATION] = {"controller": site.station}
        for index, host in site.hosts.each.items() if site.hosts else ():
            parts = {"agent": host.agent, "controller": host.controller, "link": host.link}
            found["host", index] = parts
    return found


@contextlib.contextmanager
def taping():
    """Gives each agent's calls, and the agents themselves, by the keys of `agents_of`."""
    tapes, agents, owners, loops, depth = defaultdict(list), {}, {}, [], [0]
    for module in pkgutil.walk_packages(sim.agent.__path__, "sim.agent."):  # some come late
        importlib.import_module(module.name)

    def start(loop, start=Loop.start):
        loops.append(loop)
        agents.update(agents_of(loop))
        owners.update({id(p): (key, n) for key, parts in agents.items() for n, p in parts.items()})
        start(loop)

    def taped(name, method):
        names = list(inspect.signature(method).parameters)[1:]

        @functools.wraps(method)
        def call(part, *arguments):
            if depth[0] or id(part) not in owners:
                return method(part, *arguments)
            key, role = owners[id(part)]
            parts, given = agents[key], dict(zip(names, arguments, strict=False))
            frozen = [_freeze(loops[0], key, parts, *argument) for argument in given.items()]
            were_empty = [not outbox.used for outbox in _outboxes(parts)]
            is_start = name == "start_newcomers" and loops[0].now == 0
            shown = [array.copy() for array in _shown(parts)] if is_start else []
            depth[0] += 1
            try:
                answer = method(part, *arguments)
            finally:
                depth[0] -= 1
            tapes[key].append(Call(role, name, frozen, were_empty, shown, _outcome(parts, answer)))
            return answer

        return call

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch("sim.schemes.decentralized.form_batches", lambda *_: []))
        stack.enter_context(mock.patch.object(Loop, "start", start))
        for kind in {Agent, ShieldFilter, RemoteLink} | _kinds(Controller):
            for name, method in list(vars(kind).items()):
                if inspect.isfunction(method) and name[0] != "_":
                    stack.enter_context(mock.patch.object(kind, name, taped(name, method)))
        yield tapes, agents


def play(tape, parts, cache_size):
    """Yields each call with what this agent makes of it. Its packets come from a new store."""
    store = parts["controller"].keeps_alive = Store(cache_size)
    for call in tape:
        for outbox, was_empty in zip(_outboxes(parts), call.were_empty, strict=True):
            outbox.used *= not was_empty
        for array, values in zip(_shown(parts), call.shown, strict=False):
            array[:] = values
        answer = getattr(parts[call.part], call.name)(*(_thaw(a, store) for a in call.arguments))
        yield call, _outcome(parts, answer)


def _kinds(kind):
    return {kind}.union(*map(_kinds, kind.__subclasses__()))


def _outboxes(parts):
    return [
        parts["controller"].state.outbox,
        *([parts["shield"].outbox] if parts.get("shield") else []),
    ]


def _shown(parts):
    """What the joint start tells a solver without a message."""
    blocks = getattr(parts["controller"], "blocks", {}).values()
    told = (array for block in blocks for array in (block.state, block.applied, block.schedules))
    return [parts["controller"].state.member_stamps, *told]


def _freeze(loop, key, parts, name, argument):
    if isinstance(argument, Inbox):
        return Arrivals([read(packet) for packet in argument.packets[: argument.count].tolist()])
    if isinstance(argument, Measurement):
        values = {name: copy.copy(getattr(argument, name)) for name in argument.native_type.fields}
        block = parts["controller"].state.problem.blocks[0]
        # All agents use one measurement in turn, so its unused ends hold those of others.
        values["state"][block.state.size :] = values["inputs"][block.applied.size :] = np.nan
        values["parameters"][block.parameters.size :] = np.nan
        values["detections"][argument.detection_count :] = np.nan
        return Reading(values)
    if name == "report":
        return Packet(*read(argument))
    assert _is_its_own(loop, key, parts, name, argument), f"{key} is told {name} = {argument}"
    return copy.deepcopy(argument)


def _is_its_own(loop, key, parts, name, value):
    node, controller = loop.nodes[key] if isinstance(key, int) else None, parts["controller"]
    if name == "time":
        return (
            value == loop.now + node.clock_offset
            if node
            else value in (loop.now, controller.state.time)
        )
    if name in ("slot", "stay") and key == STATION:
        return name == "slot" or value in (NEVER, *controller.stays().values())
    if name == "stay":
        return value == NEVER or value == node.spec.leaves_at - loop.now
    if name in ("statements", "walls"):
        return (loop.scene.stays[:, 0] == loop.now).any()
    return name in ("share", "members") and loop.now == 0


def _thaw(argument, store):
    if isinstance(argument, Reading):
        return Measurement(**argument.values)
    if not isinstance(argument, Arrivals | Packet):
        return argument
    inbox, outbox = Inbox(packets=np.zeros(0, np.int64)), new_outbox(0)
    for sender, content in [argument] if isinstance(argument, Packet) else argument.messages:
        put(outbox, content)
        store.hand_over(sender, outbox, inbox)
    return int(inbox.packets[0]) if isinstance(argument, Packet) else inbox


def _outcome(parts, answer):
    """The inputs' bits, each message's receiver and bytes, and any answer that is plain."""
    messages = []
    for outbox in _outboxes(parts):
        at = 0
        while at < outbox.used:
            size, to = outbox.words[at : at + 2].tolist()
            messages.append((to, outbox.words[at + 2 :].tobytes()[:size]))
            at += 2 + (size + 7) // 8
    return parts["controller"].state.inputs.tobytes(), messages, _plain(answer)


def _plain(answer):
    if isinstance(answer, np.ndarray):  # a command: its size, its receiver and its bytes
        return answer[1], answer[2:].tobytes()[: answer[0]]
    if isinstance(answer, dict):
        return {key: _plain(value) for key, value in answer.items()}
    return answer if isinstance(answer, int | float) else None
