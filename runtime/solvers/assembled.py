"""The bottom of multigrid: continuous linear elements, assembled in double precision.

Their matrix costs no more to apply than a kernel would. Coarser meshes follow as Galerkin products, which
carry the coefficients down, and the coarsest is solved directly or by algebraic multigrid.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from petsc4py import PETSc

from rheodg.codegen.kernels.recipe import FormRecipe
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.continuous import Continuous
from rheodg.runtime.discretization.grid import Data, Grid
from rheodg.runtime.discretization.topology import to_batches
from rheodg.runtime.mesh.numbering import Nodes
from rheodg.runtime.mesh.refined import Refined
from rheodg.runtime.mesh.rotations import Rotations
from rheodg.runtime.solvers.jacobi import space_of
from rheodg.runtime.solvers.krylov import PetscOptions, unless_given

DIRECT_BELOW = 2000  # unknowns
# A cycle is weak on flat cells. Its eigenvalues are at most 1.
ACCELERATED = {"ksp_type": "chebyshev", "ksp_max_it": 5, "ksp_chebyshev_eigenvalues": "0.04,1.05"}


@dataclass
class _Mesh:
    """This rank's cells at one level. On coarser levels several ranks may hold a cell."""

    refined: Refined
    cells: np.ndarray
    corners: np.ndarray  # [cell, corner] local nodes
    nodes: Nodes
    is_fixed: np.ndarray  # [node, component]

    def __post_init__(self) -> None:
        self.numbers, self.is_owned = self.nodes.global_numbers()
        local = self.is_fixed[self.is_owned].size
        self.sizes = local, self.nodes.comm.allreduce(local)

    def unknowns(self, nodes: np.ndarray) -> np.ndarray:
        """[..., component]"""
        components = self.is_fixed.shape[1]
        return (self.numbers[nodes][..., None] * components + np.arange(components)).astype(PETSc.IntType)


class AssembledLevel:
    """`floats`: the operator maps constants to zero wherever no node is fixed, as the Laplacian does.

    `algebraic` are the defaults of algebraic multigrid. `source` is another grid and data for the kernel.
    """

    direct_below = DIRECT_BELOW

    def __init__(
        self,
        grid: Grid,
        recipe: FormRecipe,
        fixed: np.ndarray,
        floats: bool,
        prefix: str,
        algebraic: PetscOptions | None = None,
        source: tuple[Grid, Data] | None = None,
    ) -> None:
        self.grid, self.space, self._floats = grid, space_of(recipe), floats
        self._algebraic, self._is_accelerated = algebraic or {}, floats
        self.data: dict[str, Any] = {}
        self._source, data = source or (grid, self.data)
        self.operator = self._source.operator(recipe, data)
        self.rhs, self._cells = (grid.zeros(*grid.shape(self.space)) for _ in range(2))
        self._nodes = nodes = Continuous(grid, self.space, fixed)
        self._vector = nodes.vector()

        mesh, self._corners = grid.mesh, prod(grid.cell.shape(1))
        corners = nodes.node_of[mesh.filled].reshape(-1, self._corners)
        self._meshes = [_Mesh(mesh.refined, mesh.cells[mesh.filled], corners, nodes.nodes, nodes.is_fixed)]
        self._prolongations = []
        while self._meshes[-1].refined.level and self._meshes[-1].sizes[1] >= self.direct_below:
            coarser, prolongation = self._coarsen(self._meshes[-1])
            self._meshes.append(coarser)
            self._prolongations.append(prolongation)
        self._is_singular = floats and not grid.comm.allreduce(int(nodes.is_fixed.sum()))
        self._matrices = [self._allocate(self._meshes[0])]
        self._rhs, self._solution = self._matrices[0].createVecs()
        self._ksp = PETSc.KSP().create(grid.comm)
        self._ksp.setOptionsPrefix(f"{prefix}_coarse_")
        self._owned = np.flatnonzero(np.repeat(self._meshes[0].is_owned, self.space.components))
        self._is_free = ~nodes.is_fixed.ravel()[self._owned]

    def refresh(self) -> None:
        self._assemble()
        is_new = len(self._matrices) < len(self._meshes) or not self._ksp.getType()
        for level, mesh in enumerate(self._meshes):
            if level:
                earlier = self._matrices[level : level + 1]
                coarse = self._matrices[level - 1].ptap(self._prolongations[level - 1], *earlier)
                self._matrices[level : level + 1] = [coarse]
            diagonal = self._matrices[level].getDiagonal()
            # Before the first step an operator may be all zeros, which algebraic multigrid refuses.
            is_empty = mesh.is_fixed[mesh.is_owned].ravel() | (diagonal.array_r == 0)
            diagonal.array[is_empty] = diagonal.max()[1] or 1
            if self._is_singular and mesh is self._meshes[-1] and diagonal.owner_range[0] == 0:
                diagonal.array[:1] *= 2  # picks one solution where the right-hand side allows any
            self._matrices[level].setDiagonal(diagonal)
            self._amend(self._matrices[level])
        if is_new:
            self._configure()

    def solve(self) -> Array:
        self._nodes.assemble(self.rhs, self._vector)
        self.grid.backend.each_time(self._solve_at_nodes)
        self._nodes.spread(self._vector, self._cells)
        return self._cells

    def _solve_at_nodes(self) -> None:
        nodes = self._nodes
        with self.grid.backend.on_host(self._vector) as values:
            np.multiply(values[self._owned], self._is_free, out=self._rhs.array)
            self._ksp.solve(self._rhs, self._solution)
            values[:] = 0
            values[self._owned] = self._solution.array_r * self._is_free
            nodes.nodes.add_shared(values[: nodes.unknowns].reshape(-1, self.space.components))

    def _amend(self, matrix: PETSc.Mat) -> None:
        """A subclass may change each mesh's matrix, before the next is made of it."""

    def _configure(self) -> None:
        ksp, count = self._ksp, len(self._matrices)
        ksp.setOperators(self._matrices[0])
        defaults: PetscOptions = {}
        bottom = ksp
        if count > 1:
            ksp.setType("preonly")
            pc = ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(count)
            for level, matrix in enumerate(self._matrices[::-1]):
                smoother = pc.getMGSmoother(level)
                smoother.setOperators(matrix)
                if level:
                    pc.setMGInterpolation(level, self._prolongations[-level])
                    smoother.setType("richardson")
                    smoother.getPC().setType("sor")
                    smoother.setTolerances(max_it=1)
            bottom = pc.getMGCoarseSolve()
        if self._meshes[-1].sizes[1] < self.direct_below:
            bottom.setType("preonly")
            bottom.getPC().setType("lu" if self.grid.comm.size == 1 else "redundant")
        else:
            bottom.setType("richardson")
            bottom.setNormType(PETSc.KSP.NormType.NONE)
            bottom.setTolerances(max_it=2)
            bottom.getPC().setType("gamg")
            if self._nodes.frames:
                self._matrices[-1].setNearNullSpace(self._cylindrical_directions(self._meshes[-1]))
            defaults |= {bottom.getOptionsPrefix() + key: value for key, value in self._algebraic.items()}
        is_iterative = self._meshes[0].sizes[1] >= self.direct_below
        if self._is_accelerated and self.grid.geometry.has_flat_cells and is_iterative:
            ksp.setNormType(PETSc.KSP.NormType.NONE)
            defaults |= {ksp.getOptionsPrefix() + key: value for key, value in ACCELERATED.items()}
        with unless_given(defaults):
            ksp.setFromOptions()
            ksp.setUp()

    def _cylindrical_directions(self, mesh: _Mesh) -> PETSc.NullSpace:
        """Algebraic multigrid builds on constant vectors, which jump at a rotated pair. These do not."""
        local, dim = self.grid.mesh, self.grid.dim
        motion = max((pair.motion for pair in local.pairs), key=lambda each: each.degrees)
        points = local.points(mesh.refined, mesh.cells, local.cell.lattice(1))
        frames = self.grid.node_frames(mesh.refined, mesh.cells, 1).transposed
        in_cells = frames(motion.cylindrical(np.moveaxis(points, 1, -1)))
        at_nodes = np.zeros((mesh.nodes.count, dim, dim))
        at_nodes[mesh.corners] = in_cells.reshape(*mesh.corners.shape, dim, dim)
        vectors = [self._matrices[-1].createVecLeft() for _ in range(dim)]
        for direction, vector in enumerate(vectors):
            vector.array[:] = at_nodes[mesh.is_owned, :, direction].ravel()
            vector.normalize()
        return PETSc.NullSpace().create(vectors=vectors, comm=self.grid.comm)

    def _allocate(self, mesh: _Mesh) -> PETSc.Mat:
        """Entries come in the order of the kernel's results, then the diagonal of the fixed unknowns."""
        grid, size = self._source, self.space.components * self._corners
        unknowns = np.full((grid.mesh.slots, size), -1, PETSc.IntType)  # PETSc skips negative ones
        free = np.where(mesh.is_fixed[mesh.corners], -1, mesh.unknowns(mesh.corners))
        unknowns[grid.mesh.filled] = free.swapaxes(1, 2).reshape(-1, size)
        rows = to_batches(unknowns, grid.lanes)
        fixed = mesh.unknowns(np.flatnonzero(mesh.is_owned))[mesh.is_fixed[mesh.is_owned]]
        pairs = np.broadcast_arrays(rows, rows.swapaxes(0, 1)[:, :, None])
        matrix = PETSc.Mat().create(grid.comm)
        matrix.setSizes((mesh.sizes,) * 2, self.space.components)
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(np.append(indices, fixed) for indices in pairs))
        return matrix

    def _assemble(self) -> None:
        """A cell's matrix is the kernel's response to each of its shape functions."""
        grid, mesh, size = self._source, self._meshes[0], self.space.components * self._corners
        values = np.zeros(size * self.rhs.size + mesh.is_fixed[mesh.is_owned].sum())
        columns = values[: size * self.rhs.size].reshape(size, grid.batches, size, grid.lanes)
        probe = np.zeros(columns.shape[1:], grid.dtype)
        source, response = (self.rhs, self._cells) if grid is self.grid else map(grid.zeros, (size, size))
        for column in range(size):
            probe[:, column - 1], probe[:, column] = 0, 1
            grid.backend.write(source, probe)
            self.operator(u=source, result=response)
            columns[column] = grid.backend.read(response).reshape(probe.shape)
        if self._floats:  # single precision alone would blur the smallest eigenvalues
            columns[...] = (columns + columns.swapaxes(0, 2)) / 2
            columns[range(size), :, range(size)] -= columns.sum(axis=2)
        if self._nodes.frames:
            self._to_node_frames(columns, self._nodes.frames)
        self._matrices[0].setValuesCOO(values)

    def _to_node_frames(self, columns: np.ndarray, frames: Rotations) -> None:
        """Changes the cells' matrices [column, batch, row, lane] in place."""
        number = frames.number.reshape(-1, self._corners)
        slots = np.flatnonzero(number.any(axis=1))
        (batch, lane), matrices = np.divmod(slots, columns.shape[-1]), frames.table[number[slots]]
        blocks = columns[:, batch, :, lane].reshape(-1, *(self.space.components, self._corners) * 2)
        rotated = np.einsum("niac,naibj,njbd->ncidj", matrices, blocks, matrices, optimize=True)
        columns[:, batch, :, lane] = rotated.reshape(-1, len(columns), len(columns))

    def _coarsen(self, fine: _Mesh) -> tuple[_Mesh, PETSc.Mat]:
        grid, components = self.grid, self.space.components
        refined = fine.refined.at(fine.refined.level - 1)
        cells, parent = np.unique(fine.refined.ancestors(fine.cells, refined.level), return_inverse=True)
        nodes = Nodes(grid.node_keys(refined, cells, 1).reshape(-1, self._corners), grid.comm)
        weights = fine.refined.in_ancestor(fine.cells, refined.level)
        cell, corner, same = np.nonzero(weights == 1)
        marks = np.zeros((nodes.count, components))
        marks[nodes.index[parent[cell], same]] = fine.is_fixed[fine.corners[cell, corner]]
        nodes.add_shared(marks)
        coarse = _Mesh(refined, cells, nodes.index, nodes, marks > 0)

        rows = np.flatnonzero(fine.is_owned)
        cell, corner = np.divmod(np.unique(fine.corners, return_index=True)[1][rows], self._corners)
        sources, weights = coarse.corners[parent[cell]], weights[cell, corner]
        # Fixed unknowns keep their places, with zeros, so that the products have a diagonal.
        values = weights[..., None] * ~coarse.is_fixed[sources]  # [row, source, component]
        columns = np.where(weights[..., None] > 0, coarse.unknowns(sources), -1)
        if self._nodes.frames:  # then each component of a source may add to each of the row's
            own = grid.node_frames(fine.refined, fine.cells[cell], 1).matrices
            theirs = grid.node_frames(refined, cells[parent[cell]], 1).matrices
            own, theirs = (each.reshape(*sources.shape, components, components) for each in (own, theirs))
            blocks = np.einsum("rca,rscb->rsba", own[np.arange(len(rows)), corner], theirs)
            is_kept, shape = (
                (np.abs(blocks) > 1e-14) | np.eye(components, dtype=bool),
                (len(rows), self._corners * components, components),
            )
            columns = np.where(is_kept, columns[..., None], -1).reshape(shape)
            values = (values[..., None] * blocks).reshape(shape)
        values, length = values * ~fine.is_fixed[rows][:, None], values.shape[1]
        matrix = PETSc.Mat().createAIJ((fine.sizes, coarse.sizes), components, (length,) * 2, comm=grid.comm)
        if len(rows):
            by_row = (a.swapaxes(1, 2).copy().reshape(-1, length) for a in (columns, values))
            # A cell at the axis, or the only one across a periodic pair, holds a node twice. So weights add.
            matrix.setValuesRCV(fine.unknowns(rows).reshape(-1, 1), *by_row, addv=True)
        matrix.assemble()
        return coarse, matrix
