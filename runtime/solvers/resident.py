"""Krylov methods whose vectors stay on an OpenCL device. They take the steps that PETSc's take."""

import math
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.device_arrays import DeviceVector
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.opencl import OpenCLBackend
from rheodg.runtime.solvers.krylov import DIVERGED, Apply, Krylov, Outcome


def krylov_on(
    grid: Grid, name: str, size: int, apply: Apply, precondition: Apply, symmetric: bool
) -> "Krylov | ResidentKrylov":
    """PETSc's, on the host, for C kernels or if PETSC_OPTIONS say how it is to solve."""
    if isinstance(grid.backend, OpenCLBackend):
        given = PETSc.Options().getAll()
        if not any(key.startswith((f"{name}_ksp_", f"{name}_pc_")) for key in given):
            return ResidentKrylov(grid, apply, precondition, symmetric)
    return Krylov(name, grid.comm, size, apply, precondition, symmetric)


class ResidentKrylov:
    """Conjugate gradients if `symmetric`, else flexible GMRES. Both functions get `DeviceVector`s."""

    def __init__(self, grid: Grid, apply: Apply, precondition: Apply, symmetric: bool) -> None:
        assert isinstance(grid.backend, OpenCLBackend)
        self._grid, self._arithmetic, self._restart = grid, grid.backend.arithmetic, 30
        self._apply, self._precondition, self._is_symmetric = apply, precondition, symmetric

    def restart_after(self, iterations: int) -> None:
        self._restart = iterations

    def solve(self, rhs: np.ndarray, result: np.ndarray, rtol: float, limit: int) -> Outcome:
        """From zero. The right-hand side goes to the device once, and the result comes back once."""
        scratch, method = self._grid.scratch, self._cg if self._is_symmetric else self._gmres
        with scratch.on_device(self._arithmetic.vector), scratch(len(rhs)) as b, scratch(len(rhs)) as x:
            b[:], x[:] = rhs, 0
            first = self._grid.norm(b)
            iterations, norm = method(b, x, first, rtol * first, limit)
            result[:] = np.asarray(x)
        return Outcome(iterations, norm, norm <= rtol * first)

    def _cg(self, residual: Array, x: Array, norm: float, goal: float, limit: int) -> tuple[int, float]:
        grid, count, before, worst = self._grid, 0, math.inf, DIVERGED * norm
        with grid.scratch(len(x)) as direction, grid.scratch(len(x)) as work:
            direction[:] = 0
            signs = None
            while goal < norm < worst and count < limit:
                self._precondition(residual, work)
                product = grid.dot(residual, work)
                direction.add(1.0, work, keep=product / before)
                self._apply(direction, work)
                energy, before, count = grid.dot(direction, work), product, count + 1
                signs = signs or (np.sign(product), np.sign(energy))
                if not (product * signs[0] > 0 and energy * signs[1] > 0):  # not definite, or not finite
                    return count, norm if math.isfinite(energy) else math.nan
                x.add(product / energy, direction)
                residual.add(-product / energy, work)
                norm = grid.norm(residual)
        return count, norm

    def _gmres(self, b: Array, x: Array, norm: float, goal: float, limit: int) -> tuple[int, float]:
        grid, count, worst = self._grid, 0, DIVERGED * norm
        while goal < norm < worst and count < limit:
            with grid.scratch(len(x)) as residual:
                if count:
                    self._apply(x, residual)
                    residual.add(1.0, b, keep=-1.0)
                    norm = grid.norm(residual)
                else:
                    residual[:] = b
                if goal < norm < worst:
                    steps, norm = self._cycle(residual, x, norm, goal, min(self._restart, limit - count))
                    count += steps
        return count, norm

    def _cycle(self, residual: Array, x: Array, first: float, goal: float, most: int) -> tuple[int, float]:
        """Arnoldi's process by classical Gram-Schmidt, which waits for the device twice in each step."""
        grid, hessenberg, norm = self._grid, np.zeros((most + 1, most)), first
        residual /= first
        basis, directions = [residual], list[DeviceVector]()
        with ExitStack() as lent:
            while norm > goal and (step := len(directions)) < most:
                direction, new = (lent.enter_context(grid.scratch(len(x))) for _ in range(2))
                self._precondition(basis[-1], direction)
                self._apply(direction, new)
                column = hessenberg[: step + 2, step]
                column[:-1] = grid.total(self._arithmetic.dots(basis, new))
                for weight, vector in zip(column[:-1], basis, strict=True):
                    new.add(-weight, vector)
                column[-1] = grid.norm(new)
                if not np.isfinite(column).all():
                    x[:] = math.nan
                    return step + 1, math.nan
                new /= column[-1] or 1.0
                basis.append(new)
                directions.append(direction)
                q, r = np.linalg.qr(hessenberg[: step + 2, : step + 1], "complete")
                if not r[step, step]:  # the operator or the preconditioner is singular
                    return step + 1, math.inf
                norm = first * abs(q[0, -1])
            for weight, direction in zip(np.linalg.solve(r[:-1], first * q[0, :-1]), directions, strict=True):
                x.add(weight, direction)
        return len(directions), norm
