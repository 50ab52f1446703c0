"""PETSc's Krylov methods on matrix-free operators, stopped by the true residual."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from mpi4py.MPI import Comm
from petsc4py import PETSc

Apply = Callable[[np.ndarray, np.ndarray], None]  # writes into its second argument
PetscOptions = dict[str, object]
DIVERGED = 1e10  # times the first residual


@contextmanager
def unless_given(defaults: PetscOptions) -> Iterator[None]:
    """PETSC_OPTIONS win. Options are global, so ours must not stay for the next solver."""
    options = PETSc.Options()
    ours = [key for key in defaults if not options.hasName(key)]
    for key in ours:
        options[key] = defaults[key]
    try:
        yield
    finally:
        for key in ours:
            del options[key]


@dataclass(frozen=True)
class Outcome:
    iterations: int
    reduction: float  # of the residual
    converged: bool


class _Shell:
    def __init__(self, function: Apply) -> None:
        self._function = function
        self.error: BaseException | None = None

    def mult(self, _: object, source: PETSc.Vec, result: PETSc.Vec) -> None:
        try:
            self._function(source.array_r, result.array_w)
        except BaseException as error:  # PETSc would hide it behind an error code
            self.error = self.error or error
            result.set(np.nan)
            if source.comm.size > 1:
                raise

    apply = mult


class Krylov:
    """Conjugate gradients if `symmetric`, else flexible GMRES. PETSC_OPTIONS reach it under `name`_."""

    def __init__(self, name: str, comm: Comm, size: int, apply: Apply, precondition: Apply, symmetric: bool):
        # The garbage collector cannot see PETSc's references: strong ones would keep a whole flow for good.
        self._functions = apply, precondition
        self._shells = [_Shell(weakref.proxy(function)) for function in self._functions]
        self._comm, sizes = comm, (size, PETSc.DETERMINE)
        matrix = PETSc.Mat().createPython((sizes, sizes), self._shells[0], comm)
        matrix.setUp()
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(f"{name}_")
        self.ksp.setOperators(matrix)
        self.ksp.setType("cg" if symmetric else "fgmres")
        self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.getPC().setType("python")
        self.ksp.getPC().setPythonContext(self._shells[1])
        self.ksp.setFromOptions()
        self._sizes = matrix.getSizes()[0]
        self._vectors: list[PETSc.Vec] = []

    def restart_after(self, iterations: int) -> None:
        """Unless PETSC_OPTIONS say otherwise. Conjugate gradients take no notice."""
        if not PETSc.Options(self.ksp.getOptionsPrefix()).hasName("ksp_gmres_restart"):
            self.ksp.setGMRESRestart(iterations)

    def solve(self, rhs: np.ndarray, result: np.ndarray, rtol: float, limit: int) -> Outcome:
        """From zero, for a right-hand side of norm one: that keeps single precision in its range."""
        arrays = rhs, result
        # Making vectors is collective, and takes as long as a small solve's iteration.
        vectors = self._vectors = self._vectors or [
            PETSc.Vec().createWithArray(array, self._sizes, comm=self._comm) for array in arrays
        ]
        for vector, array in zip(vectors, arrays):
            vector.placeArray(array)
        self.ksp.setTolerances(rtol=rtol, atol=0, divtol=DIVERGED, max_it=limit)
        try:
            self.ksp.solve(*vectors)
        finally:
            for vector in vectors:
                vector.resetArray()
            for shell in self._shells:
                if shell.error:
                    error, shell.error = shell.error, None
                    raise error
        return Outcome(self.ksp.getIterationNumber(), self.ksp.getResidualNorm(), self.ksp.is_converged)
