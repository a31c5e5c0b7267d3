"""Each vehicle's plant, which may differ from the model in its controller."""

from dataclasses import dataclass

from sim.fleet import Fleet, Vehicle
from sim.scripts import script_of
from solvers.blocks import Barrier, Block
from solvers.kernels import CompiledModel
from vehicles.plant import NO_SCRIPT, Plant


@dataclass(frozen=True)
class Body:
    model: CompiledModel
    plant: Plant


def build_bodies(fleet: Fleet) -> list[Body]:
    barrier = fleet.barrier()
    scratch: dict[CompiledModel, Block] = {}
    return [_body(fleet, vehicle, barrier, scratch) for vehicle in fleet.vehicles]


def _body(
    fleet: Fleet, vehicle: Vehicle, barrier: Barrier, scratch: dict[CompiledModel, Block]
) -> Body:
    model = vehicle.model
    block = fleet.block(vehicle, barrier, scratch.get(model))
    scratch.setdefault(model, block)
    plant = Plant(
        dynamics=model.dynamics,
        block=block,
        state=block.state,
        held=block.applied,
        script=NO_SCRIPT if vehicle.is_cooperative else script_of(vehicle.settings),
    )
    return Body(model, plant)
