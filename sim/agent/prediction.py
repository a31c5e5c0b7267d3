"""A sender's path, from its message and from what was declared at the start.

The first receiver of a packet rolls the path out into its decode cache, and the others use that.
"""

import math

from network.packets import (
    cache_address,
    cache_of,
    content_of,
    is_first_reader,
    mark_decoded,
    sender_of,
    size_of,
)
from sim.agent.configuration import Configuration, KnownModel
from sim.agent.wire.layout import (
    DERIVATIVE,
    LARGEST_NUMBER,
    MOTION,
    PATH,
    PLAN,
    body_of,
    get_changes,
    get_numbers,
    has_flag,
    kind_of,
    stamp_of,
)
from sim.clock import SECOND
from solvers.blocks import Block, Kernels
from solvers.integration import integrate
from solvers.model import CONTINUED_A_WHILE
from solvers.native import (
    Floats2,
    Pointer,
    address_of,
    compiled,
    compiled_apart,
    compiled_loops,
    copy_bytes,
    pointer,
)

_ANCHOR, LAST_PLACE, MEAN_SPEED, LAST_SPEED, CACHED_PATH = range(5)
"""The decode cache: the age in seconds at which the path holds; of its first shared value, the
end, and the rate over the horizon and at its end; and the path."""
_SAME_TIME = 1e-10


@compiled
def get_plan(at: int, model: KnownModel, packet: int, bits: int) -> int:
    """Read U and U̇ into the model's room."""
    at = get_numbers(at, pointer(model.plan, 0), model.plan.size, bits)
    if has_flag(packet, DERIVATIVE):
        return get_numbers(at, pointer(model.rate, 0), model.rate.size, bits)
    model.rate[:] = 0.0
    return at


@compiled
def get_parameters(at: int, config: Configuration, packet: int, block: Block) -> None:
    for i in range(block.parameters.size):
        block.parameters[i] = config.parameters[sender_of(packet), i]
    get_changes(at, content_of(packet) + size_of(packet), pointer(block.parameters, 0))


@compiled_apart
def _roll_out(config: Configuration, packet: int, age: float, anchor: float, path: Pointer) -> None:
    """The paper's rule: the path of U + age·U̇, from where that plan has taken the sender."""
    model, bits = config.models[sender_of(packet)], config.protocol.bits
    kernels, block, plan, rate = model.kernels, model.block, model.plan, model.rate
    at = get_numbers(body_of(packet), pointer(block.state, 0), kernels.states, 64)
    if kind_of(packet) == MOTION:
        at = get_numbers(at, pointer(plan, 0), kernels.inputs, bits)
        for i in range(plan.size):
            plan[i], rate[i] = plan[i % kernels.inputs], 0.0
    else:
        at = get_plan(at, model, packet, bits)
    get_parameters(at, config, packet, block)
    block.time = stamp_of(packet) / SECOND
    if age != 0.0:
        later = 0.5 * max(age - anchor, 0.0)  # the mean of the inputs applied meanwhile
        for i in range(kernels.inputs):
            block.applied[i] = plan[i] + later * rate[i]
        step = max(block.step, abs(age) / 8)
        integrate(kernels.dynamics, block, block.state, block.applied, age, step)
    block.time = stamp_of(packet) / SECOND + age
    kernels.predict(block, pointer(block.state, 0), pointer(plan, 0), pointer(rate, 0), age, path)


@compiled
def _goes_on(kernels: Kernels, row: int, kind: int) -> bool:
    """Whether a value keeps its last rate. With no plan to say more, all do but those summed."""
    if row >= kernels.shared:
        return False
    return kernels.continued[row] != 0 or (kind == MOTION and not kernels.has_sums)


@compiled_apart
def _decode(config: Configuration, packet: int) -> None:
    model, kind = config.models[sender_of(packet)], kind_of(packet)
    kernels, steps, width = model.kernels, model.block.steps, model.block.path.shape[1]
    path, at, bits = cache_of(packet, CACHED_PATH), body_of(packet), config.protocol.bits
    # A plan is rolled out to the sender's next sample, when most receivers will use it.
    anchor = config.sample_times[sender_of(packet)] if kind == PLAN else 0.0
    cache_of(packet, 0)[_ANCHOR] = anchor
    if kind != PATH:
        _roll_out(config, packet, anchor, anchor, path)
    for row in range(kernels.shared + kernels.traits if kind in (PATH, MOTION) else 0):
        first = row * width
        if kind == PATH:
            at = get_numbers(at, cache_of(packet, CACHED_PATH + first), 1, 64)
            at = get_numbers(at, cache_of(packet, CACHED_PATH + first + 1), steps, bits)
        rise = path[first + 1] - path[first] if _goes_on(kernels, row, kind) else 0.0
        for node in range(1, steps + 1):
            path[first + node] = path[first] + (path[first + node] if kind == PATH else node * rise)
    cache, last, step = cache_of(packet, 0), path[steps], model.block.step
    cache[LAST_PLACE], cache[MEAN_SPEED] = last, (last - path[0]) / (steps * step)
    cache[LAST_SPEED] = (last - path[steps - 1]) / step


@compiled
def anchor_of(config: Configuration, packet: int) -> float:
    """The age in seconds at which a packet's cached path holds. The first call decodes it."""
    if is_first_reader(packet):
        _decode(config, packet)
        mark_decoded(packet)
    return cache_of(packet, 0)[_ANCHOR]


@compiled
def is_extrapolated(config: Configuration, packet: int) -> bool:
    return config.protocol.extrapolates and kind_of(packet) == PLAN


@compiled_loops
def _slide(kernels: Kernels, block: Block, packet: int, by: float, out: Floats2) -> None:
    """Move along the cached path by `by` seconds, taking ṗ from its slope."""
    steps, values, kind = block.steps, kernels.shared + kernels.traits, kind_of(packet)
    nodes = min(by / block.step, 1e15)
    whole = min(max(math.floor(nodes), 0), steps)
    inside, share, per_second = steps - whole, nodes - whole, 1.0 / block.step
    for row in range(values):
        source = cache_of(packet, CACHED_PATH + row * out.shape[1] + whole)
        target = pointer(out, row * out.shape[1])
        last = source[inside]
        rise = last - source[inside - 1] if _goes_on(kernels, row, kind) else 0.0
        # Whole vectors and no branches. What is read past the row's end lies in the next row.
        for node in range((steps + 8) & -8):
            here, slope = source[node], source[node + 1] - source[node]
            beyond = last + (node - inside + share) * rise
            target[node] = here + share * slope if node < inside else beyond
        if row < kernels.shared:
            rates = pointer(out, (values + row) * out.shape[1])
            for node in range((steps + 8) & -8):
                slope = source[node + 1] - source[node]
                rates[node] = (slope if node < inside else rise) * per_second


@compiled
def _stop_past_the_end(config: Configuration, packet: int, by: float, out: Floats2) -> None:
    """Hold each value once it has gone on for a horizon, or has come to one of its limits."""
    model, parameters = config.models[sender_of(packet)], config.parameters[sender_of(packet)]
    kernels, steps = model.kernels, model.block.steps
    for row in range(kernels.shared):
        source = cache_of(packet, CACHED_PATH + row * out.shape[1] + steps - 1)
        last, rise = source[1], source[1] - source[0]
        if rise == 0.0 or not _goes_on(kernels, row, kind_of(packet)):
            continue
        room = steps if kernels.continued[row] == CONTINUED_A_WHILE else 1e300
        if kernels.has_shared_limits:
            bound = kernels.shared_limits(pointer(parameters, 0), row, rise > 0.0)
            room = min(room, max((bound - last) / rise, 0.0))
        for node in range(steps, -1, -1):
            if node - steps + by / model.block.step <= room:
                break
            out[row, node], out[kernels.shared + kernels.traits + row, node] = (
                last + room * rise,
                0.0,
            )


@compiled_apart
def predict(config: Configuration, packet: int, age: float, out: Floats2) -> None:
    """The sender's path, and its rate, `age` seconds after it wrote the message."""
    model, anchor = config.models[sender_of(packet)], anchor_of(config, packet)
    kernels, late = model.kernels, age - anchor
    if is_extrapolated(config, packet) and abs(late) > _SAME_TIME:
        _roll_out(config, packet, age, anchor, pointer(out, 0))
    elif late > _SAME_TIME or anchor == 0.0 or -age > _SAME_TIME:
        _slide(kernels, model.block, packet, late, out)
        _stop_past_the_end(config, packet, late, out)
    else:
        copy_bytes(address_of(out), cache_address(packet, CACHED_PATH), 8 * out.size)
        if late < -_SAME_TIME:  # fresher than one sample: step back by the derivative
            for row in range(kernels.shared):
                for node in range(model.block.steps + 1):
                    out[row, node] += late * out[kernels.shared + kernels.traits + row, node]


@compiled
def has_finite_path(config: Configuration, packet: int) -> bool:
    """Finite numbers can still roll out to none. True for a message that tells of no path."""
    if kind_of(packet) > PATH:
        return True
    anchor_of(config, packet)
    model, path = config.models[sender_of(packet)], cache_of(packet, CACHED_PATH)
    is_sound = True
    for row in range(model.kernels.shared + model.kernels.traits):
        for node in range(model.block.steps + 1):
            is_sound &= abs(path[row * model.block.path.shape[1] + node]) <= LARGEST_NUMBER
    return is_sound
