"""Kernels that move a model forward: its flow, its inputs, and its paths."""

import itertools

from solvers.codegen.kinks import greater, lesser
from solvers.codegen.matrices import column, jacobian
from solvers.codegen.printing import Function, elements
from solvers.codegen.stage import Stage
from solvers.codegen.sweeps import arrive, force_at, leave
from solvers.codegen.symbols import real, reals
from solvers.codegen.terms import total
from solvers.model import Expression


def _first_state(stage: Stage) -> list[str]:
    return elements("block.state", len(stage.x)) + [
        f"block.previous[{i}]" for i in stage.rate_limited
    ]


def flow(stage: Stage) -> Function:
    code = stage.kernel("flow", "state: Pointer, inputs: Pointer, out: Pointer")
    code.load(stage.x + stage.u, elements("state", len(stage.x)) + elements("inputs", len(stage.u)))
    code.store("out", stage.formulation.dynamics)
    return code


def rest(stage: Stage) -> Function:
    code = stage.kernel("rest", "state: Pointer, out: Pointer")
    code.load_from(stage.x, "state")
    code.line("dt = block.sample_time")
    code.load_from(reals("applied", len(stage.u)), "block.previous")
    code.store("out", stage.formulation.resting_input)
    return code


def apply(stage: Stage) -> Function:
    code = stage.kernel("apply", "plan: Pointer")
    code.line("dt = block.sample_time")
    code.load(stage.z + stage.u, _first_state(stage) + elements("plan", len(stage.u)))
    elapsed = real("dt")
    for index, value in enumerate(stage.u):
        # The bound on the value comes first, so that the rate holds even when starting outside.
        scales = {value: (0, 1), real(f"change{index}"): (real(f"before{index}"), elapsed)}
        for symbol, (origin, scale) in scales.items():
            for limit in (item for item in stage.formulation.limits if item.expression == symbol):
                for bound, clip in ((limit.low, "max"), (limit.high, "min")):
                    if bound is not None:
                        code.assign([("bound", origin + scale * bound)])
                        code.line(f"{value} = {clip}({value}, bound)")
    if stage.formulation.clipped_input != stage.u:
        code.assign(zip(stage.u, stage.formulation.clipped_input, strict=True))
    rates = [(stage.u[i] - real(f"before{i}")) / elapsed for i in stage.rate_limited]
    targets = elements("block.applied", len(stage.u)) + elements("block.state_rate", len(stage.z))
    moving, driven = stage.formulation.dynamics, list(stage.driven)
    if stage.stepper and stage.stepper.is_implicit:  # a stiff state's rate does not last a sample
        moved, driven = stage.stepper.step(code, "block.drive[{}]", "dt"), []
        moving = [(after - now) / elapsed for now, after in zip(stage.x, moved, strict=True)]
    code.assign(zip(targets, stage.u + moving + rates, strict=True))
    code.line(*(f"block.state_rate[{i}] += block.drive[{i}]" for i in driven))
    return code


def predict(stage: Stage) -> Function:
    arguments = "state: Pointer, plan: Pointer, rate: Pointer, age: float, out: Pointer"
    code = stage.kernel("predict", arguments)
    if not stage.shared:
        return code
    dx, du = reals("dx", len(stage.x)), reals("du", len(stage.u))

    def load_inputs(node: str) -> None:
        code.load(du, stage.input_cells("rate", node))
        sources = zip(stage.input_cells("plan", node), du, strict=True)
        code.load(stage.u, (f"{cell} + age * {change}" for cell, change in sources))

    code.load_from(stage.x, "state")
    load_inputs("0")
    moving = stage.formulation.dynamics
    if stage.stepper and stage.stepper.is_implicit:
        moved = stage.stepper.step(code, span="block.sample_time")
        code.line("dt = block.sample_time")
        moving = [(after - now) / real("dt") for now, after in zip(stage.x, moved, strict=True)]
    code.assign(zip(dx, moving, strict=True))
    with code.loop(end="steps + 1"):
        code.line("node = min(k, steps - 1)")
        load_inputs("node")
        stage.set_time(code)
        moved, variables = stage.next[: len(stage.x)], stage.x + stage.u + stage.clock.symbols
        rates = column(dx + du + stage.clock.rates(code))
        tangent = moved
        if stage.stepper:
            point = [*stage.x, *stage.u, *[0] * len(stage.driven), *stage.clock.symbols]
            tangent = list(stage.stepper.linearise(code)[1] * column(point))
        variation = jacobian(stage.shared + tangent, variables) * rates
        targets = stage.path_cells("out") + stage.x + stage.path_cells("out", variation=True) + dx
        code.assign(zip(targets, [*stage.shared, *stage.traits, *moved, *variation], strict=True))
    return code


def shared_limits(stage: Stage) -> Function | None:
    """The bounds that limits put on each shared value, if on any."""
    lows, highs = ([[edge] for _ in stage.shared] for edge in (-1e300, 1e300))
    for limit, (row, value) in itertools.product(stage.formulation.limits, enumerate(stage.shared)):
        for bounds, bound in ((lows, limit.low), (highs, limit.high)):
            if (
                limit.expression == value
                and bound is not None
                and not bound.has(*stage.clock.symbols)
            ):
                bounds[row].append(bound)
    if all(len(bounds) == 1 for bounds in lows + highs):
        return None
    code = Function("shared_limits", "parameters: Pointer, row: int, high: bool", "float")
    code.load_from(stage.p, "parameters")
    for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
        with code.within(f"if row == {row}"):
            code.assign([("least", greater(*low)), ("most", lesser(*high))])
            code.line("return most if high else least")
    code.line("return 0.0")
    return code


def rollout(stage: Stage) -> Function:
    code = stage.kernel("rollout", "plan: Pointer, refresh: bool", "float")
    shared = len(stage.shared)

    def write_path(values: list[Expression]) -> None:
        for row, (cell, value) in enumerate(zip(stage.path_cells("path"), values, strict=False)):
            code.line(f"{'' if row < shared else 'if refresh: '}{cell} = {value}")

    def reach_node() -> None:
        """A step that takes in the couplings' force is taken on arrival, when that is known."""
        if not (stage.stepper and stage.responds):
            arrive(stage, code, stage.z, "state", "force")
            return
        with code.within("if k > 0"):
            stage.clock.set(code, "block.time + (k - 1) * h")
            code.load(stage.x, stage.cells("state", len(stage.x), "k - 1"))
            code.load(stage.u, stage.input_cells("plan", "(k - 1)"))
            moved = stage.stepper.step(code, force_at(stage, "k"))
            code.load(stage.cells("state", len(stage.x)), map(str, moved))
            stage.set_time(code)
        code.load(stage.z, stage.cells("state", len(stage.z)))
        code.load(stage.u, stage.input_cells("plan", "min(k, steps - 1)"))

    following = stage.x + stage.next[len(stage.x) :] if stage.responds else stage.next
    code.load(stage.z, _first_state(stage))
    leave(stage, code, stage.z, "state", "0")
    code.line("cost = 0.0")
    with stage.sweep(code):
        stage.set_time(code)
        code.load(stage.u, stage.input_cells("plan"))
        reach_node()
        if stage.stepper and not stage.responds:
            stage.stepper.step(code)
        calls = code.evaluate(stage.calls)
        code.known = dict(zip(stage.calls, calls, strict=True))
        code.assign(zip(stage.cells("call", len(calls)), calls, strict=True))
        cost = real("cost") + total(stage.own_terms(code))
        values = code.evaluate([*stage.shared, *stage.traits, cost, *following])
        write_path(values)
        code.load(["cost", *stage.z], map(str, values[-1 - len(stage.z) :]))
        leave(stage, code, stage.z, "state", "k + 1")
    code.known = {}
    with stage.at_the_end(code):
        reach_node()
        code.assign([("cost", total(stage.final_terms(code)))], "+=")
        if stage.reaches_the_end:
            code.load(stage.u, stage.input_cells("plan", "(steps - 1)"))
            write_path(code.evaluate(stage.shared + stage.traits))
        forgotten = stage.cells("gradient", shared) + stage.cells("drift", shared)
        forgotten += stage.cells("hessian", shared * (shared + 1) // 2)
        for state, rows in stage.driven.items():
            forgotten += [stage.cell("sway", state * shared + row) for row in rows]
        with code.loop(end=str(stage.width)):
            code.line(*(f"{cell} = 0.0" for cell in forgotten + stage.path_cells("path", True)))
    code.line("return cost")
    return code
