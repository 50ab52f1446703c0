"""Turns a case into the runtime's `Problem`: builds the mesh, checks against it, divides by the density."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rheodg.case import kinematic, memory, slips, viscosity
from rheodg.case.boundary import draining
from rheodg.case.document import Document
from rheodg.case.fluid import evaluate
from rheodg.case.limits import MAX_SIMPLEX_DEGREE
from rheodg.case.messages import BadKey, at, suggest
from rheodg.case.revolved import revolved
from rheodg.case.values import Formula
from rheodg.codegen.cells.cell import Cell
from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.codegen.forms.exact import Exact
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.errors import InputError, shown_point
from rheodg.runtime.mesh import axis
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.schemes import problem
from rheodg.runtime.schemes.periodicity import distorted

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from rheodg.runtime.mesh.assembly.files import MeshFile

SAMPLE_POINTS = 4000  # at which a law that varies in space is checked
MAPPED_DEGREE = 7  # of the lattice on which a mapped cell is held against the axis
DEGREE_ON_STRAIGHT_TETRAHEDRA = 2  # by default: flat facets, not the degree, limit the accuracy there

log = logging.getLogger("rheodg")


def to_problem(
    case: Document, comm: "Comm | None", earlier: Path | None = None
) -> tuple[problem.Problem, "MeshFile"]:
    """`earlier` may hold the mesh that was made of the case's surface. Collective on `comm`."""
    read = partial(_checked_mesh, case, memory.available(comm), earlier)
    source, halvings = read() if comm is None or comm.size == 1 else _dealt(read, case, comm)
    case = settled(case, source.mesh)
    size = memory.estimate(case, source.mesh.cell, source.mesh.cells * 2 ** (source.mesh.dim * halvings))
    density, exact = case.fluid.density, case.exact
    plain = problem.Problem(
        mesh=source.mesh,
        law=case.fluid.kinematic_law().at(case.initial_state),
        boundaries=tuple(kinematic.condition(name, table, case) for name, table in case.boundary.items()),
        time=problem.Time(**dict(case.time)),
        refine=case.mesh.refine + halvings,
        map=kinematic.vector(case.mesh.map) if case.mesh.map else None,
        density=density,
        initial_velocity=kinematic.data(case.flow.initial_velocity, case),
        start_from=case.flow.start_from,
        body_force=kinematic.data(case.flow.body_force, case),
        bulk_velocity=case.flow.bulk_velocity,
        exact=Exact(kinematic.vector(exact.velocity), kinematic.over(exact.pressure, density))
        if exact
        else None,
        scalars=tuple(kinematic.scalars(case)),
        buoyancy=kinematic.buoyancy(case),
        method=case.method.for_runtime(),
        solver=problem.Solver(**dict(case.solver)),
        spare_memory=memory.spare(size, comm),
    )
    doubts = distorted(plain.periodic_pairs)
    source = replace(source, notices=source.notices + (doubts if comm and comm.rank else _told(doubts)))
    return revolved(plain, case.gives_swirl) if case.mesh.axisymmetric else plain, source


def _checked_mesh(case: Document, room: int, earlier: Path | None) -> tuple["MeshFile", int]:
    """As `_build_mesh`, with all checks of the case that need the whole mesh."""
    source, halvings = _build_mesh(case, room, earlier)
    case = settled(case, source.mesh)
    case.check_dimension(source.mesh.dim)
    if source.is_revolved and "axisymmetric" not in case.mesh.model_fields_set:
        mend = "give true, or false to run its section as a plane flow"
        raise BadKey("mesh.axisymmetric", f"is missing, and the mesh is a wedge; {mend}")
    moved = _sample_points(source.mesh, case.mesh.map) if case.mesh.map else None
    notices = _told([*source.notices, *_doubts(case), *slips.doubts(case, source.mesh, moved)])
    _check_names(case, source.mesh.boundary_names, _names_on_axis(case, source.mesh))
    if viscosity.varies_in_space(case):
        viscosity.check_values(case, _sample_points(source.mesh, None) if moved is None else moved)
    return replace(source, notices=notices), halvings


def _dealt(
    read: Callable[[], tuple["MeshFile", int]], case: Document, comm: "Comm"
) -> tuple["MeshFile", int]:
    """The first rank reads. Each gets its part of the mesh, or the same refusal."""
    from rheodg.runtime.mesh.assembly.files import MeshFile
    from rheodg.runtime.mesh.dealing import deal

    whole = made = None
    told: Any = None
    if comm.rank == 0:
        try:
            source, halvings = read()
            whole, made = source.mesh, source.made
            # Only the first rank writes a made mesh. The others need to know no more than that there is one.
            told = halvings, source.notices, source.declared_periodic, source.is_revolved, made and made[:1]
        except InputError as error:
            told = error
    has_read = comm.Ibarrier()
    while not has_read.Test():  # MPI would spin, on cores that a mesher could use
        time.sleep(0.002)
    if isinstance(told := comm.bcast(told), InputError):
        raise told
    halvings, notices, declared, is_revolved, opening = told
    part = deal(whole, Formulas(kinematic.vector(case.mesh.map)) if case.mesh.map else None, comm)
    return MeshFile(part, notices, declared, is_revolved, made or opening), halvings


def _told(notices: list[str]) -> list[str]:
    for notice in notices:
        log.warning("%s", notice)
    return notices


def settled(case: Document, mesh: CoarseMesh) -> Document:
    """The case with the degree and the splitting that it runs with on its mesh."""
    degree, is_straight = case.method.degree, mesh.degree == 1 and not case.mesh.map
    if "degree" not in case.method.model_fields_set and mesh.is_simplicial and mesh.dim == 3 and is_straight:
        degree = DEGREE_ON_STRAIGHT_TETRAHEDRA
    split = case.mesh.split or (not case.mesh.box and degree > MAX_SIMPLEX_DEGREE)
    method, spec = (
        case.method.model_copy(update={"degree": degree}),
        case.mesh.model_copy(update={"split": split}),
    )
    return case.model_copy(update={"method": method, "mesh": spec})


def _build_mesh(case: Document, room: int, earlier: Path | None) -> tuple["MeshFile", int]:
    """The coarsest mesh, and how often it must be refined to give the one that the case describes."""
    spec = case.mesh

    def check_size(case: Document, cell: Cell, cells: int, at_least: bool = False) -> None:
        size = memory.estimate(case, cell, cells)
        memory.refuse_if_too_large(size, room, spec.refine, at_least)

    # A mesh file has one simplex at least.
    cells = sum(math.prod(box.cells) for box in spec.box) or 1
    check_size(case, (Cube if spec.box else Simplex)(case.dimension or 2), cells, at_least=not spec.box)
    # These take scipy with them, which a case that is too large need not wait for.
    from rheodg.runtime.mesh.assembly.files import MeshFile
    from rheodg.runtime.mesh.boxes import Box, box_mesh, halve

    if spec.box:
        with at("mesh"):
            boxes, halvings = halve([Box(**dict(box)) for box in spec.box])
            return MeshFile(box_mesh(boxes, spec.periodic, spec.scale), [], []), halvings

    with at("mesh"):
        source = _read(case, earlier)
    check_size(settled(case, source.mesh), source.mesh.cell, source.mesh.cells)
    return source, 0


def _read(case: Document, earlier: Path | None) -> "MeshFile":
    from rheodg.case.surface import request_of
    from rheodg.runtime.mesh.assembly.files import read_made, read_mesh
    from rheodg.runtime.meshing.made import made_mesh

    spec, degree = case.mesh, case.method.degree
    if spec.file:
        read = partial(read_mesh, spec.file, spec.periodic, spec.scale, labels=spec.labels)
    else:
        read = partial(read_made, made_mesh(request_of(spec), earlier), spec.scale)
    source = read(split=spec.split)
    if source.mesh.is_simplicial and degree > MAX_SIMPLEX_DEGREE:
        source = read(split=True)
        source.notices.append(
            f"method.degree = {degree} is above the {MAX_SIMPLEX_DEGREE} that triangles and tetrahedra "
            "offer, so this runs as with mesh.split = true."
        )
    return source


def _doubts(case: Document) -> Iterator[str]:
    """Keys that do no harm, but not what their writer may expect either."""
    start, end = case.output.average_from, case.time.end
    if start and end and start >= end:
        yield f"output.average_from = {start:g} is not before time.end = {end:g}, so nothing is averaged."
    if not case.method.stress_correction and (case.method.scheme == "coupled" or case.time.steady):
        yield "method.stress_correction = false has no effect: it belongs to the splitting scheme's steps."
    for key in ("every", "average_from", "average_to") if case.time.steady else ():
        if getattr(case.output, key) is not None:
            yield f"output.{key} has no effect, since the flow is steady."
    yield from (str(fault) for _, fault in draining(case.boundary))


def _names_on_axis(case: Document, mesh: CoarseMesh) -> set[str]:
    """Refuses a mesh that is no section of a body of revolution."""
    if not case.mesh.axisymmetric:
        return set()
    if case.mesh.map:
        lattice = mesh.cell.lattice(MAPPED_DEGREE)
        nodes = mesh.cell.evaluate(np.moveaxis(mesh.nodes, -1, 1), mesh.degree, lattice, nodes="equispaced")
        mesh = replace(mesh, nodes=move(np.moveaxis(nodes, 1, -1), case.mesh.map))
    axis.check_section(mesh)
    return axis.names_on_axis(mesh)


def _check_names(case: Document, in_mesh: tuple[str, ...], on_axis: set[str]) -> None:
    periodic = {name for pair in case.mesh.periodic for name in pair}
    for name, table in case.boundary.items():
        if table.where or name == "default" or name in in_mesh:
            continue
        if name in periodic:
            raise BadKey(f"boundary.{name}", "is periodic, and takes no condition; remove one of the two")
        raise BadKey(
            f"boundary.{name}", f"the mesh has no such boundary; {suggest(name, [*in_mesh, 'default'])}"
        )
    # Which faces a `where` takes shows only on the refined mesh.
    if "default" not in case.boundary and not any(table.where for table in case.boundary.values()):
        missing = ", ".join(repr(name) for name in in_mesh if name not in {*case.boundary, *on_axis})
        if missing:
            raise BadKey(
                "boundary", f"no condition for {missing}; give each a table, or add [boundary.default]"
            )
    known = [*in_mesh, *case.boundary]
    for key in ("forces", "wall_shear"):
        for name in getattr(case.output, key):
            if name not in known:
                raise BadKey(f"output.{key}", f"there is no boundary {name!r}; {suggest(name, known)}")


def _sample_points(mesh: CoarseMesh, moved_by: tuple[Formula, ...] | None) -> np.ndarray:
    """Points spread over the domain, as [point, coordinate]."""
    nodes = mesh.nodes[:: math.ceil(mesh.cells * 2**mesh.dim / SAMPLE_POINTS)]
    across = max(2, round((SAMPLE_POINTS / len(nodes)) ** (1 / mesh.dim)))
    cell, by_coordinate = mesh.cell, np.moveaxis(nodes, -1, 0)
    points = cell.evaluate(by_coordinate, mesh.degree, cell.lattice(across - 1), nodes="equispaced")
    points = points.reshape(mesh.dim, -1).T
    points = np.clip(points, *(extreme(mesh.nodes.reshape(-1, mesh.dim), 0) for extreme in (np.min, np.max)))
    return move(points, moved_by) if moved_by else points


def move(points: np.ndarray, moved_by: tuple[Formula, ...]) -> np.ndarray:
    """Where mesh.map takes points [..., coordinate]."""
    moved = np.empty_like(points)
    for coordinate, formula in enumerate(moved_by):
        moved[..., coordinate] = evaluate(
            formula.expression, COORDINATES[: len(moved_by)], list(np.moveaxis(points, -1, 0))
        )
    for point in points[~np.isfinite(moved).all(axis=-1)][:1]:
        cause = f"is not finite at the point {shown_point(point)}"
        raise BadKey("mesh.map", f"{cause}; it must move every point of the mesh")
    return moved
