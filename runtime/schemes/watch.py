"""Looks at each step for signs that its method does not suit the flow. All ranks call together."""

import numpy as np

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.balance import MassBalance
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.scales import Scales

NOTABLE_LAG, WORSE = 0.03, 1.2
MOVING = 0.1  # of the expected speed
STIRRED = 1e-3  # the share of what the pressure could drive, below which a fluid counts as at rest


class Watch:
    def __init__(self, boundaries: Boundaries, velocity: Space, scales: Scales) -> None:
        self.grid, self._scales, self._is_closed = boundaries.grid, scales, boundaries.is_closed
        self._balance = MassBalance(boundaries, velocity)
        self._open_area = 2 * self.grid.geometry.total_volume() / scales.length
        self.inflow = 0.0 if self._is_closed else scales.inflow  # the largest so far, or to come

    def mass_defect(self, scheme: Incompressible, step: Step) -> tuple[float, float]:
        """The step's net outflow over the largest inflow, and that inflow."""
        if self._is_closed:  # its boundary's data has been checked
            return 0.0, 0.0
        net, inflow = self._balance(scheme.u.new)
        earlier = self._scales.inflow if scheme.problem.time.steady else self.inflow  # iterates are no flows
        inflow = max(inflow, earlier, 0.0 if self._scales.inflow else self._noise(scheme, step))
        return abs(net) / inflow if inflow else 0.0, inflow

    def diffusion(self, scheme: Incompressible, step: Step) -> float:
        """As `Scales.diffusion`, of the flow as it is. Zero while it has hardly begun to move."""
        if self.grid.largest(np.abs(scheme.u.new)) <= MOVING * self._scales.speed:
            return 0.0
        return scheme.momentum.typical_viscosity() * step.dt / self._scales.width**2

    def velocity_oscillates(self, scheme: Incompressible, step: Step) -> bool:
        """Whether extrapolation foretold it badly, and far worse than the last step's value did."""
        u, norm = scheme.u.new, self.grid.norm
        with self.grid.scratch(len(u)) as foretold:
            scheme.unknowns.levels.combine(step.beta, foretold)
            lag = norm(np.subtract(u, foretold, out=foretold))
            return lag > NOTABLE_LAG * norm(u) and lag > WORSE * norm(u - scheme.u.level())

    def viscosity_oscillates(self, scheme: Incompressible) -> bool:
        """Likewise."""
        momentum = scheme.momentum
        new = momentum.viscosity_at(scheme.u.new)
        lag = self._distance(new, self.grid.backend.read(momentum.coefficients["nu"]))
        return lag > NOTABLE_LAG and lag > WORSE * self._distance(
            new, momentum.viscosity_at(scheme.u.level())
        )

    def _distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The mean relative difference."""
        return self.grid.mean(2 * np.abs(first - second) / (first + second))

    def _noise(self, scheme: Incompressible, step: Step) -> float:
        """The flow that small errors of the pressure drive through a fluid at rest."""
        grid, scales = self.grid, self._scales
        p = grid.to_slots(scheme.p.new, grid.shape(scheme.p.space))[grid.mesh.filled]
        high, low = np.max(grid.comm.allgather((p.max(initial=-np.inf), -p.min(initial=np.inf))), axis=0)
        error = STIRRED * (high + low + STIRRED * max(high, low))
        resistance = step.mass + scheme.momentum.typical_viscosity() / scales.width**2
        return float(self._open_area * error / (scales.length * resistance))
