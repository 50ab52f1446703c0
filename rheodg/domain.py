"""A mesh on which users' own forms act, as PETSc's vectors and matrices."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from rheodg import startup
from rheodg.case.messages import suggest
from rheodg.case.model import Case
from rheodg.codegen.kernels.recipe import Kind, user_recipe
from rheodg.codegen.language.boundaries import Indicator, indicators, on
from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Field, Space, Tensor, terminals
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.errors import InputError

if TYPE_CHECKING:
    from petsc4py import PETSc

    from rheodg.runtime.discretization.grid import Operator
    from rheodg.runtime.solvers.equation import Equation
    from rheodg.runtime.solvers.linearization import Linearization

_AT_REST = {
    "fluid": {"law": "newtonian", "nu": 1},
    "boundary": {"default": {"type": "wall"}},
    "time": {"end": 1, "step": 1},
}
_INCREMENT = "increment"


class Domain:
    """`mesh` is a case's [mesh] table, and `degree` bounds that of the cells' shapes.

    Methods take a value for each field and parameter of a form by its name. All ranks call them together.
    """

    def __init__(self, mesh: Mapping[str, Any], degree: int = 3, backend: str = "c") -> None:
        if isinstance(mesh, Mapping) and mesh.get("axisymmetric"):
            raise InputError(
                "mesh.axisymmetric: a Domain is plane or 3D. Leave this key out, and multiply each integrand "
                "by the radius y."
            )
        case = Case.from_dict(
            {"mesh": mesh, **_AT_REST}, {"method.degree": degree, "solver.backend": backend}
        )
        startup.start()
        from rheodg.runtime.schemes.flow import make_backend, make_grid, nodes_of

        comm = startup.world()
        problem = case.problem(comm)
        self._grid = make_grid(problem, comm, make_backend(problem.solver, comm, nodes_of(problem)))
        self._operators: dict[tuple[Form, Kind], Operator] = {}
        self._equations: dict[tuple[Form, Field], Equation] = {}
        self._spare_memory = problem.spare_memory

        local = self._grid.mesh
        present = set().union(*comm.allgather(set(local.links.boundary[local.boundary_faces].tolist())))
        self.boundaries = tuple(local.refined.coarse.boundary_names[number] for number in sorted(present))
        self.iterations: list[int] = []  # of the last solve: Krylov's, for each of Newton's steps

    def interpolate(self, space: Space, formula: Tensor | float = 0) -> PETSc.Vec:
        """The function of the space that has a formula's values at its nodes."""
        parts = [sp.S(part) for part in (formula if np.iterable(formula) else [formula] * space.components)]
        if len(parts) != space.components:
            raise FormError(f"The formula has {len(parts)} components, and the space {space.components}.")
        for symbol in sp.Tuple(*parts).free_symbols - set(COORDINATES[: space.dim]):
            raise FormError(f"The formula holds {symbol}. Write it in rheodg.codegen.COORDINATES alone.")
        values = self._grid.cell.interpolate(Formulas(parts)(self._nodes(space)), space.degree)
        return self._as_petsc(self._grid.to_batches(values))

    def nodal_values(self, space: Space, vector: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        """This rank's nodes [node, coordinate], and a function's values there [node, component]."""
        values = self._grid.to_slots(self._as_numpy("The vector", space, vector), self._grid.shape(space))
        values = self._grid.cell.evaluate(values, space.degree, self._reference(space), nodes=space.nodes)
        points, values = (
            np.moveaxis(array[self._grid.mesh.filled], 1, -1).reshape(-1, array.shape[1])
            for array in (self._nodes(space), values)
        )
        return points, values

    def apply(self, form: Form, /, **values: PETSc.Vec | float) -> PETSc.Vec:
        """The form's value for each test function."""
        operator = self._operator(form, "action")
        assert form.test is not None
        result = self._grid.vector(form.test.space)
        self._run(operator, result, self._arguments(form, values))
        return self._as_petsc(result)

    def integrate(self, integrand: Tensor, /, *boundaries: str, **values: PETSc.Vec | float) -> Any:
        """Over the named boundaries, or else all cells: a number, or an array for a vector or a matrix.

        The Gauss points number the fields' highest degree plus three.
        """
        if isinstance(integrand, sp.MatrixBase) and len(integrand) > 1:
            entries = [self.integrate(entry, *boundaries, **values) for entry in integrand]
            return np.reshape(entries, integrand.shape if integrand.cols > 1 else -1)
        tested = Space(self._grid.dim, 0).test("one") * integrand
        form = Form(boundary=on(*boundaries) * tested) if boundaries else Form(tested)
        if form.test is None:
            return 0.0
        points = 3 + max(field.space.degree for field in form.fields)
        return float(self.apply(replace(form, points=points), **values).sum())

    def solve(
        self, form: Form, field: Tensor, /, *, rtol: float = 1e-10, **values: PETSc.Vec | float
    ) -> PETSc.Vec:
        """The field for which `apply` is zero, as a new vector. Its value, if given, is the first guess."""
        from rheodg.runtime.solvers.equation import Equation

        unknown = self._unknown(form, field)
        if "rtol" in (*form.parameters, *(each.name for each in form.fields)):
            raise FormError("`solve` takes its tolerance as rtol, so the form must call its own otherwise.")
        if not 0 < rtol < 1:
            raise InputError(f"rtol is {rtol}, but must lie between 0 and 1.")
        solution = self._grid.vector(unknown.space)
        if unknown.name in values:
            solution[:] = self._as_numpy(unknown.name, unknown.space, values[unknown.name])
        arguments = self._arguments(form, values, unknown.name) | {unknown.name: solution}
        operator = self._operator(form, "action")
        if (form, unknown) not in self._equations:
            self._equations[form, unknown] = Equation(self._linearization(form, unknown), self._spare_memory)
        equation = self._equations[form, unknown]
        self.iterations = equation.iterations = []
        equation.solve(lambda result: self._run(operator, result, arguments), solution, arguments, rtol)
        return self._as_petsc(solution)

    def multigrid(self, form: Form, field: Tensor, /, **values: PETSc.Vec | float) -> PETSc.PC:
        """A preconditioner that has the `jacobian` as its operator. It follows changes of the vectors."""
        from petsc4py import PETSc

        from rheodg.runtime.solvers.galerkin import Following, FormCycle

        matrix = self.jacobian(form, field, **values)
        linearization = self._linearization(form, self._unknown(form, field))
        fields = linearization.forms.coefficients.fields
        arguments: dict[str, Any] = {name: float(values[name]) for name in form.parameters if name in values}
        arguments |= {f.name: self._as_numpy(f.name, f.space, values[f.name]) for f in fields}
        shell = Following(FormCycle(linearization), arguments, [values[each.name] for each in fields])
        preconditioner = PETSc.PC().createPython(shell, self._grid.comm)
        preconditioner.setOperators(matrix)
        return preconditioner

    def jacobian(self, form: Form, field: Tensor, /, **values: PETSc.Vec | float) -> PETSc.Mat:
        """The derivative of `apply` by one field, matrix-free. It follows changes of its vectors."""
        from petsc4py import PETSc

        unknown = self._unknown(form, field)
        assert form.test is not None
        linear = replace(form, points=form.quadrature).derivative(field, unknown.space.field(_INCREMENT))
        action, arguments = self._operator(linear, "action"), self._arguments(linear, values, _INCREMENT)

        def diagonal(result: np.ndarray) -> None:
            if len(linear.fields) > 2 or linear.test is None or linear.test.space != unknown.space:
                raise FormError("Only a square Jacobian that depends on no field has a diagonal.")
            self._run(self._operator(linear, "diagonal"), result, arguments, empty=1)

        shell = _Shell(lambda du, result: self._run(action, result, arguments | {_INCREMENT: du}), diagonal)
        sizes = [(self._grid.size(space), PETSc.DETERMINE) for space in (form.test.space, unknown.space)]
        matrix = PETSc.Mat().createPython(sizes, shell, self._grid.comm)
        matrix.setUp()
        return matrix

    def _check(self, form: Form) -> None:
        for leaf in terminals(form.cell, form.face) if isinstance(form, Form) else ():
            if isinstance(source := leaf.access.source, Indicator):
                names = ", ".join(map(repr, source.boundaries))
                raise FormError(
                    f"on({names}) belongs in a form's boundary integrand. For an integral over it, write "
                    f"integrate(integrand, {names})."
                )
        user_recipe(form)
        self._check_dimension(form.dimension)
        self._check_rotatable(form)
        for name in (name for each in indicators(form) for name in each.boundaries):
            if name not in self.boundaries:
                raise FormError(f"The mesh has no boundary {name!r}; {suggest(name, self.boundaries)}")

    def _check_rotatable(self, form: Form) -> None:
        if not self._grid.mesh.coarse_rotations:
            return
        for source in (leaf.access.source for leaf in terminals(form.face) if leaf.access.exterior):
            if source.components not in (1, self._grid.dim):
                raise FormError(
                    f"The face integrand reads {source.name} across a rotated periodic pair, and its "
                    f"{source.components} components are neither a scalar nor a vector. Split it up."
                )

    def _unknown(self, form: Form, field: Tensor) -> Field:
        self._check(form)
        leaves = terminals(field) if isinstance(field, sp.Expr | sp.MatrixBase) else []
        unknown = leaves[0].access.source if leaves else None
        if not isinstance(unknown, Field) or unknown.is_test or unknown not in form.fields:
            raise FormError(f"The form does not depend on a field {field}, so it has no Jacobian by it.")
        return unknown

    def _linearization(self, form: Form, unknown: Field) -> Linearization:
        from rheodg.codegen.forms.frozen import frozen
        from rheodg.runtime.solvers.linearization import Linearization

        if form.test is None or form.test.space != unknown.space:
            raise FormError(f"To solve for {unknown.name}, take the test function from the same space.")
        return Linearization(self._grid, unknown.space, frozen(form, unknown, self._grid.kind))

    def _operator(self, form: Form, kind: Kind) -> Operator:
        from rheodg.runtime.solvers.linearization import indicator_rows

        if not isinstance(form, Form) or (form, kind) not in self._operators:
            self._check(form)
            data = {each.name: indicator_rows(self._grid, each) for each in indicators(form)}
            self._operators[form, kind] = self._grid.operator(user_recipe(form, kind), data)
        return self._operators[form, kind]

    def _arguments(self, form: Form, values: Mapping[str, Any], open_field: str = "") -> dict[str, Any]:
        spaces = {f.name: f.space for f in form.fields if not f.is_test and f.name != open_field}
        for name in (name for name in (*spaces, *form.parameters) if name not in values):
            mend = f"give {name}=..."
            if name in map(str, COORDINATES):
                mend = "take the coordinates from rheodg.codegen.COORDINATES"
            raise FormError(f"The form needs a value for {name}: {mend}")
        arrays = {name: self._as_numpy(name, space, values[name]) for name, space in spaces.items()}
        return arrays | {name: float(values[name]) for name in form.parameters}

    def _run(
        self, operator: Operator, result: np.ndarray, arguments: Mapping[str, Any], empty: int = 0
    ) -> None:
        grid = self._grid
        result[:] = 0  # a kernel of the boundary alone adds
        operator(result=result, **arguments)
        if len(result):  # in empty slots, where fields are zero, a form such as v / u is not finite
            is_empty = ~grid.mesh.is_filled.reshape(grid.batches, 1, grid.lanes)
            np.copyto(result.reshape(grid.batches, -1, grid.lanes), empty, where=is_empty)

    def _nodes(self, space: Space) -> np.ndarray:
        self._check_dimension(space.dim)
        return self._grid.geometry.positions(slice(self._grid.mesh.slots), self._reference(space))

    def _reference(self, space: Space) -> np.ndarray:
        return self._grid.cell.nodes(space.degree, space.nodes)

    def _check_dimension(self, dim: int) -> None:
        if dim != self._grid.dim:
            raise FormError(f"The space is {dim}D, but the mesh is {self._grid.dim}D.")

    def _as_numpy(self, name: str, space: Space, vector: PETSc.Vec) -> np.ndarray:
        if getattr(vector, "local_size", None) != self._grid.size(space):
            raise FormError(f"{name} is no vector of its space on this domain. Make one with `interpolate`.")
        return np.asarray(vector.array_r)

    def _as_petsc(self, array: np.ndarray) -> PETSc.Vec:
        from petsc4py import PETSc

        return PETSc.Vec().createWithArray(array, (len(array), PETSc.DETERMINE), comm=self._grid.comm)


class _Shell:
    def __init__(
        self, action: Callable[[np.ndarray, np.ndarray], None], diagonal: Callable[[np.ndarray], None]
    ) -> None:
        self._action, self._diagonal = action, diagonal

    def mult(self, _: PETSc.Mat, source: PETSc.Vec, result: PETSc.Vec) -> None:
        self._action(source.array_r, result.array_w)

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        self._diagonal(result.array_w)
