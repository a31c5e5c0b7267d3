"""Agents that stand alone, and hear each other's messages with random damage."""

import math
import random
import struct
import warnings

import sim
from support.controllers import Nervous
from support.runs import cars, in_lanes


class Chatty(Nervous):
    sends_plan = True

    def control(self, view):
        view.send(view.ahead[: 1 + len(view.inbox) % 3].astype(">f4"))
        return self.steady(view)


_ROW = (0, 1, 10), (30, 2, 10), (60, 1, 10, {"leaves_at": 1e3})
_CIRCUIT = {"lanes": 4, "arcs": [{"length": 800 * math.pi, "radius": 400.0}]}
SCENARIOS = {
    "plans": cars((0, 0, 10), (30, 1, 10), (60, 0, 10), messages={"bits": 16}),
    "paths": {
        "duration": 1,
        "model": "flyer",
        "agents": [{"state": {"x": x}} for x in (0, 2, 4)],
        "controller": {"constraints": "exact"},
    },
    "data": cars((0, 0, 10), (30, 1, 10), (60, 0, 10), controller={"custom": Chatty}),
    "shields": in_lanes(*_ROW, controller={"shield": True}) | {"road": _CIRCUIT},
}
_ODD = (math.nan, math.inf, -math.inf, 1e308, -1e29, 1e29, 1e15, 5e-324, 0.0)


def damaged(dice, content):
    content, at = bytearray(content), dice.randrange(len(content))
    kind = dice.randrange(7)
    if kind == 0:
        return content[:at]
    if kind == 1:
        return content + dice.randbytes(dice.choice([1, 10, 16, 160]))
    if kind == 2:
        content[dice.randrange(min(len(content), 12))] = dice.randrange(256)
    elif kind == 3:
        content[at - at % 8 : at - at % 8 + 8] = struct.pack("<d", dice.choice(_ODD))
    elif kind == 4:
        content[at] ^= 1 << dice.randrange(8)
    elif kind == 5:  # more of the last entry, with other laps and numbers
        for _ in range(dice.randrange(40)):
            content += content[-16:]
            content[dice.randrange(-14, -8)] ^= dice.randrange(128)
    else:
        content[8:] = dice.randbytes(len(content) - 8)
    return content


def fuzz(name, steps, seed=0):
    """Returns the share of the messages that were dropped. Each input must be finite."""
    dice, scenario, sent, offered, dropped = random.Random(seed), SCENARIOS[name], [], 0, 0
    with warnings.catch_warnings(action="ignore"):
        for step in range(steps):
            if step % 50 == 0:  # or the first wild stamp would shut out all that follow
                agents, sent = [sim.make_agent(scenario, n) for n in (1, 2, 3)], []
            arrived, sent = sent, []
            for agent in agents:
                heard = [
                    (dice.choice([n, n, n, dice.randint(-1, 4)]), damaged(dice, content))
                    for n, content in arrived
                    if n != agent.number
                    for _ in range(3)
                ]
                heard += [message for message in arrived if message[0] != agent.number]
                spec, before = agent._spec, agent.dropped
                state = dict(zip(spec.model.states, spec.start_of(spec.model.states), strict=True))
                inputs, outgoing = agent.step(0.02 * (step % 50), state, heard)
                assert all(map(math.isfinite, inputs.values()))
                sent += [(agent.number, content) for _, content in outgoing]
                offered, dropped = offered + len(heard), dropped + agent.dropped - before
    return dropped / offered
