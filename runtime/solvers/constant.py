"""The inverse of an operator that never changes: multigrid, until a factorization has come to pay."""

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.factorization import DefiniteFactorization
from rheodg.runtime.solvers.krylov import Apply
from rheodg.runtime.solvers.linear import Preconditioner

# Typical seconds. Measured ones would make a run's course depend on the machine's load.
CYCLE, CYCLE_PER_UNKNOWN = 5e-4, 2.5e-7
PER_FLOP, PER_BYTE = 1e-10, 7e-11  # of a factorization, and of a solve with it
PATIENCE = 0.25  # of a factorization's cost: what cycles take first, in case the run is a short one
MOST_BYTES = 3e8
MOST_CELLS = 30_000  # beyond which the factors never fit, and the analysis alone is dear


class _Factors(Direct):
    name, factorization = "pressure_direct", DefiniteFactorization


class ConstantInverse:
    """A solve with the factors takes the place of `worth` cycles. `apply` reaches across `reach` faces."""

    refresh_cost = 3.0

    def __init__(
        self,
        grid: Grid,
        space: Space,
        floats: bool,
        memory: float,
        apply: Apply,
        cycle: Preconditioner,
        worth: float,
        reach: int = 1,
    ) -> None:
        self._cycle, self._worth, self._memory = cycle, worth, min(memory, MOST_BYTES)
        self._factors = _Factors(grid, [space], apply, floats, memory, reach)
        self._cycle_seconds = CYCLE + CYCLE_PER_UNKNOWN * self._factors.unknowns
        self._may_factor = self._factors.least_bytes <= self._memory and grid.mesh.refined.cells <= MOST_CELLS
        self.is_factored, self._cycles = False, 0

    def __call__(self, residual: Array, result: Array) -> None:
        self._cycles += 1
        (self._factors if self.is_factored else self._cycle)(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        if cautious:
            self.is_factored = self._may_factor = False
        self.follow()
        if not self.is_factored:
            self._cycle.refresh(cautious)

    def follow(self) -> None:
        """Between solves, the factors may take over."""
        if not self._may_factor or self._cycles < self._factors.probing:
            return
        flops, size = self._factors.cost
        if size > self._memory or PER_BYTE * size > self._worth * self._cycle_seconds:
            self._may_factor = False
        elif self._cycles * self._cycle_seconds >= PATIENCE * PER_FLOP * flops:
            self._factors.refresh()
            self.is_factored, self._may_factor = True, False
