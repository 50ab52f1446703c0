"""Vectors and Krylov methods on an OpenCL device, against numpy and PETSc."""

import numpy as np
import pytest
from scipy import sparse
from toolchain.cases import case

from rheodg import startup
from rheodg.runtime.discretization.opencl import OpenCLBackend

startup.start()
from petsc4py import PETSc  # noqa: E402

from rheodg.runtime.schemes import flow  # noqa: E402
from rheodg.runtime.solvers.krylov import Krylov  # noqa: E402
from rheodg.runtime.solvers.resident import ResidentKrylov, krylov_on  # noqa: E402


@pytest.fixture(scope="module")
def grid():
    return flow.make_grid(case().problem(), startup.world(), OpenCLBackend(schedule="groups", nodes=9))


def count_copies(backend, monkeypatch):
    """The sizes of those between the host and the device."""
    sizes, copy = [], backend._cl.enqueue_copy

    def counted(queue, *ends, **named):
        sizes.extend(end.size for end in ends if isinstance(end, np.ndarray))
        return copy(queue, *ends, **named)

    monkeypatch.setattr(backend._cl, "enqueue_copy", counted)
    return sizes


def test_a_vector_on_the_device_acts_as_numpys(grid, monkeypatch):
    def on_device(x, y):
        x[3:7] *= 2.5
        x += y
        y[:4] = x[6:]
        np.subtract(x, 0.5 * y, out=y)
        x[8:] = 0
        x /= y @ x

    def on_host(x, y):
        x[[1, 5]] = np.arange(20.0).reshape(2, 10) @ y
        y *= np.abs(x[::-1])
        x -= sparse.csr_array(np.tri(10)) @ y

    expected, found = np.random.default_rng(0).random((2, 10)), []
    for values in expected:
        found.append(grid.backend.arithmetic.vector(10))
        found[-1][:] = values
    copies = count_copies(grid.backend, monkeypatch)
    on_device(*found), on_device(*expected)
    assert copies == [1]
    on_host(*found), on_host(*expected)
    assert np.array([np.asarray(vector) for vector in found]) == pytest.approx(expected, rel=1e-13)
    with pytest.raises(ValueError, match="read-only"):
        np.asarray(found[0])[0] = 1


@pytest.mark.parametrize(("symmetric", "limit"), [(True, 100), (False, 100), (True, 4), (False, 7)])
def test_it_takes_the_steps_that_petsc_takes(symmetric, limit, grid):
    random = np.random.default_rng(0)
    noise, rhs = random.normal(size=(40, 40)), np.full(40, 40**-0.5)
    matrix = np.diag(random.uniform(20, 60, 40)) + noise + symmetric * noise.T

    def apply(x, result):
        result[:] = matrix @ x

    def precondition(x, result):
        result[:] = x / matrix.diagonal()

    ends, results = [], np.zeros((2, 40))
    methods = (
        ResidentKrylov(grid, apply, precondition, symmetric),
        Krylov("trial", grid.comm, 40, apply, precondition, symmetric),
    )
    for krylov, result in zip(methods, results):
        krylov.restart_after(5)
        ends.append(krylov.solve(rhs, result, 1e-9, limit))
    assert (ends[0].iterations, ends[0].converged) == (ends[1].iterations, limit == 100)
    assert ends[0].reduction == pytest.approx(np.linalg.norm(rhs - matrix @ results[0]), rel=1e-4)
    assert results[0] == pytest.approx(results[1], abs=1e-12)
    matrix[0, 0] = np.nan
    assert not methods[0].solve(rhs, results[0], 1e-9, limit).converged


@pytest.mark.parametrize("scheme", ["splitting", "coupled"])
def test_a_solve_copies_only_its_two_ends(scheme, grid, monkeypatch):
    changes = {"method.scheme": scheme, "solver.preconditioner": "multigrid", "solver.backend": "opencl"}
    stepped = flow.Flow(case(changes).problem(), startup.world(), grid.backend)
    for _ in range(3):  # at rest, the penalty step has only its mass term
        stepped.advance()
    copies = count_copies(grid.backend, monkeypatch)
    for solver in (solver for each in stepped.schemes for solver in each.solvers):
        first, pressure = stepped.schemes[0], stepped.schemes[0].p.new
        sizes = {"pressure": len(pressure), "coupled": first.unknowns.size}
        rhs, result = np.zeros((2, size := sizes.get(solver.name, len(first.u.new))))
        rhs[0] = 1
        solver.inverse.refresh()
        copies.clear()
        assert solver._iterate(rhs, result, 1e-9, 100).iterations > 3
        # The others are numbers, and multigrid's values at the vertices.
        assert [entries for entries in copies if entries >= len(pressure)] == [size, size]


def test_petscs_options_bring_its_own_method_back(grid):
    arguments = grid, "trial", 4, print, print, True
    assert isinstance(krylov_on(*arguments), ResidentKrylov)
    PETSc.Options()["trial_ksp_type"] = "minres"
    try:
        assert krylov_on(*arguments[:3], lambda *_: None, lambda *_: None, True).ksp.getType() == "minres"
    finally:
        del PETSc.Options()["trial_ksp_type"]
