"""A scenario's problem as the solver is given it, with no run around it."""

import sim
from sim.agent.factory import Messaging, StateFactory
from sim.agent.wire import layout
from sim.interop.attaching import fleet_of
from sim.setup.tuning import tuning_for


def problem_of(scenario, members=None, answering=None):
    """Of all agents, or else of these members."""
    fleet = fleet_of(sim.load_scenario(scenario))
    design = StateFactory(fleet, Messaging(layout.MOTION, layout.PATH), None).design
    specs = [fleet.specs[index] for index in members] if members else fleet.specs
    blocks = {spec.index: fleet.block(spec, design.barrier) for spec in specs}
    return design.problem(blocks, tuning_for(fleet, 10**8), answering=answering)
