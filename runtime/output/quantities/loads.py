"""The fluid's load on the boundary, as forces, torques and wall shear stress."""

from typing import Any

import numpy as np

from rheodg.codegen.forms.loads import boundary_load
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.boundaries.slip import Slip
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.output.quantities.surfaces import OnBoundary, Surfaces, by_point
from rheodg.runtime.output.quantities.walls import WallShear
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.state import State


class Loads(Quantity):
    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        super().__init__(flow, plan)
        self._forces = Surfaces.named(flow, plan.forces)
        self._arms = by_point(flow.boundaries.arms())
        self._walls = WallShear(flow, plan) if plan.wall_shear else None
        self._kernels: dict[bool, tuple[OnBoundary, Slip | None]] = {}  # the viscous flux follows the method
        if plan.forces or plan.wall_shear:
            self._kernel()

    def measure(self) -> dict[str, Any]:
        forces, torques, shear = {}, {}, {}
        if self.plan.forces or self._walls:
            load = self._load()
            if self.plan.forces:
                forces = dict(zip(self._forces.names, self._resultants(load).tolist()))
                torques = dict(zip(self._forces.names, self._torques(load).tolist()))
            if self._walls:
                shear = self._walls.measure(load)
        return {"forces": forces, "torques": torques, "wall_shear": shear}

    def wall_snapshot(self) -> Snapshot | None:
        return self._walls.snapshot() if self._walls else None

    def state(self) -> State:
        return self._walls.state() if self._walls else super().state()

    def restore(self, state: State) -> None:
        if self._walls:
            self._walls.restore(state, self._load())

    def _resultants(self, load: np.ndarray) -> np.ndarray:
        forces = self._forces.integrate(load)
        if self.flow.grid.is_axisymmetric:  # the others cancel around the axis
            forces[:, 1:] = 0
        return forces

    def _torques(self, load: np.ndarray) -> np.ndarray:
        """[surface, component] in 3D, and else [surface]."""
        grid, arms = self.flow.grid, self._arms
        if grid.dim == 3:
            return self._forces.integrate(np.cross(arms, load, axis=1))
        if grid.is_axisymmetric:
            moments = arms[:, 1] * load[:, 2:].sum(axis=1)  # none without swirl
        else:
            moments = arms[:, 0] * load[:, 1] - arms[:, 1] * load[:, 0]
        return self._forces.integrate(moments[:, None])[:, 0]

    def _load(self) -> np.ndarray:
        """The force on a unit of area."""
        flow, law = self.flow, self.flow.problem.law.arguments(self.flow.time) | self.flow.carried
        (kernel, slip), u = self._kernel(), flow.balanced_velocity
        data: dict[str, Any] = {"grip": flow.problem.flow_curve.grip}
        if slip:
            slip.evaluate(u, law)
            data["given_velocity"] = slip.data["given_velocity"]
        return flow.problem.density * kernel(u=u, p=flow.pressure.level(), **law, **data)

    def _kernel(self) -> tuple[OnBoundary, Slip | None]:
        flow, is_steep = self.flow, self.flow.problem.is_steep
        if is_steep not in self._kernels:
            choices, slip = (flow.velocity.space, flow.problem.law.formula, is_steep), None
            data = "velocity", "traction", "pressure"
            if flow.boundaries.slip_laws:
                slip = Slip(flow.boundaries, *choices, flow.problem.flow_curve.grip)
            kernel = OnBoundary(flow, recipe(boundary_load, *choices), flow.grid.components, data)
            self._kernels[is_steep] = kernel, slip
        return self._kernels[is_steep]
