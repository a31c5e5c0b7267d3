"""What a car tells the remote station of its schedules: their values over the horizon."""

import numpy as np

from sim.agent.configuration import KnownModel
from sim.agent.wire.layout import WORD
from solvers.blocks import Block
from solvers.kernels import CompiledModel
from solvers.native import Floats1, compiled, load_double, store_double
from solvers.schedules import scheduled


def preview_size(model: CompiledModel, steps: int) -> int:
    return WORD * len(model.scheduled) * (steps + 1)


def preview_table(model: CompiledModel, block: Block, known: Floats1) -> Floats1:
    """Room for a preview, which begins as that of the schedules `known`."""
    times, names = block.step * np.arange(block.steps + 1, dtype=np.float64), list(model.parameters)
    previews = {
        names[i]: (times, np.array([scheduled(known, i, t, block.parameters[i]) for t in times]))
        for i in model.scheduled
    }
    return model.schedule_table(previews)


@compiled
def put_preview(at: int, model: KnownModel, block: Block) -> int:
    for i in model.scheduled:
        for node in range(block.steps + 1):
            time = block.time + node * block.step
            store_double(at, scheduled(block.schedules, i, time, block.parameters[i]))
            at += WORD
    return at


@compiled
def get_preview(at: int, model: KnownModel, block: Block, seconds: float) -> int:
    """Into a block's `preview_table`, from a report that is stamped `seconds`."""
    table, nodes = block.schedules, block.steps + 1
    for i in model.scheduled:
        first = int(table[i + 1])
        for node in range(nodes):
            table[first + node] = seconds + node * block.step
            table[first + nodes + node] = load_double(at)
            at += WORD
    return at
