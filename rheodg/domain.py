"""A mesh on which users' own forms act, as PETSc's vectors and matrices."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from rheodg import startup
from rheodg.case.model import Case
from rheodg.codegen.kernels.recipe import Kind, user_recipe
from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Field, Space, Tensor, terminals
from rheodg.runtime.discretization.formulas import Formulas

if TYPE_CHECKING:
    from petsc4py import PETSc

    from rheodg.runtime.discretization.grid import Operator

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
        case = Case.from_dict(
            {"mesh": mesh, **_AT_REST}, {"method.degree": degree, "solver.backend": backend}
        )
        startup.start()
        from rheodg.runtime.schemes.flow import make_backend, make_grid

        comm = startup.world()
        problem = case.problem(comm)
        self._grid = make_grid(problem, comm, make_backend(problem.solver, comm))
        self._operators: dict[tuple[Form, Kind], Operator] = {}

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

    def integrate(self, integrand: sp.Expr, /, **values: PETSc.Vec | float) -> float:
        """Over all cells, by Gauss points that number the fields' highest degree plus three."""
        cell = Space(self._grid.dim, 0).test("one") * integrand
        points = 3 + max(field.space.degree for field in Form(cell).fields)
        return float(self.apply(Form(cell, points=points), **values).sum())

    def jacobian(self, form: Form, field: Tensor, /, **values: PETSc.Vec | float) -> PETSc.Mat:
        """The derivative of `apply` by one field, matrix-free. It follows changes of its vectors."""
        from petsc4py import PETSc

        user_recipe(form)  # for its checks
        unknown = next((terminal.access.source for terminal in terminals(field)), None)
        if not isinstance(unknown, Field) or unknown.is_test or unknown not in form.fields:
            raise FormError(f"The form does not depend on a field {field}, so it has no Jacobian by it.")
        assert form.test is not None
        linear = form.derivative(field, unknown.space.field(_INCREMENT))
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

    def _operator(self, form: Form, kind: Kind) -> Operator:
        if not isinstance(form, Form) or (form, kind) not in self._operators:
            recipe = user_recipe(form, kind)
            self._check_dimension(form.dimension)
            self._operators[form, kind] = self._grid.operator(recipe)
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
