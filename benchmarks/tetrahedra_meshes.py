"""Meshes of tetrahedra for the benchmarks, made by Gmsh. Pipes run along z, from the inlet at z = 0."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

File = str | os.PathLike[str]
CHANNEL = np.array([2.5, 0.41, 0.41])
CYLINDER_CENTRE, CYLINDER_RADIUS = (0.5, 0.2), 0.05


def pipe(
    path: File, radius: float, length: float, size: float, order: int = 1, optimize: bool = True
) -> None:
    """Unstructured, with edges about `size` long. Without `optimize`, the slivers stay in."""
    with _writing(path):
        gmsh.option.setNumber("Mesh.Optimize", optimize)
        _name(_mesh_pipe(radius, length, size, order))


def layered_pipe(
    path: File,
    radius: float,
    length: float,
    size: float,
    first_height: float,
    layers: int,
    growth: float,
    order: int = 1,
) -> None:
    """Tetrahedra inside layers of prisms. Those on the wall have the aspect ratio `size / first_height`."""
    radii = radius - np.cumsum([0, *first_height * growth ** np.arange(layers)])[::-1]
    core = radii[0]
    if core <= 0:
        raise ValueError(
            f"The layers are {radius - core:g} thick and fill the pipe. Take fewer or thinner ones."
        )
    with _writing(path):
        # The triangles of the core's wall widen on their way out.
        boundaries = _mesh_pipe(core, length, size * core / radius, order)
        if order > 2:  # Gmsh reports that it lacks such prisms' face closures, which nothing here needs
            gmsh.option.setNumber("General.AbortOnError", 0)
        for name in ("inlet", "outlet"):
            ((_, rim),) = gmsh.model.getBoundary([(2, *boundaries[name])], oriented=False)
            boundaries[name].append(_add_layers(1, rim, radii / core, order))
        (wall,) = boundaries["wall"]
        _add_layers(2, wall, radii / core, order)
        kind, triangles = _elements(2, wall)
        boundaries["wall"] = [_add_elements(2, kind, triangles * [radius / core, radius / core, 1])]
        gmsh.model.mesh.removeDuplicateNodes()
        _name(boundaries)


def cylinder_in_channel(path: File, size: float, size_at_cylinder: float, order: int) -> None:
    """Schaefer and Turek's 3D-1Z, with the flow along x. Cells grow to `size` three diameters away."""
    with _writing(path):
        occ = gmsh.model.occ
        cylinder = occ.addCylinder(*CYLINDER_CENTRE, 0, 0, 0, CHANNEL[2], CYLINDER_RADIUS)
        occ.cut([(3, occ.addBox(0, 0, 0, *CHANNEL))], [(3, cylinder)])

        def size_at(x: float, y: float, z: float) -> float:
            distance = np.hypot(x - CYLINDER_CENTRE[0], y - CYLINDER_CENTRE[1]) / CYLINDER_RADIUS - 1
            return float(np.interp(distance, [0, 6], [size_at_cylinder, size]))

        _generate(size_at, order)
        _name(_boundaries(0, CHANNEL[0]))


def unit_box(path: File, dim: int) -> None:
    """A square of 4 triangles, or a cube of 24 tetrahedra, with no boundary named."""
    with _writing(path):
        occ = gmsh.model.occ
        occ.addBox(0, 0, 0, 1, 1, 1) if dim == 3 else occ.addRectangle(0, 0, 0, 1, 1)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        _generate(lambda x, y, z: 2, order=1)


@contextmanager
def _writing(path: File) -> Iterator[None]:
    """An empty model, whose mesh is written at the end if all its cells are valid."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        yield
        if _qualities("minDetJac").min() <= 0:
            raise ValueError("Some cells are inside out. Take a smaller size.")
        gmsh.write(os.fspath(path))
    finally:
        gmsh.finalize()


def _qualities(measure: str) -> np.ndarray:
    cells = np.concatenate(gmsh.model.mesh.getElements(gmsh.model.getDimension())[1])
    return gmsh.model.mesh.getElementQualities(cells, measure)


def _generate(size_at: Callable[[float, float, float], float], order: int) -> None:
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: size_at(x, y, z))
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    if order > 1 and _qualities("minSJ").min() < 0.1:
        gmsh.model.mesh.optimize("HighOrder")


def _mesh_pipe(radius: float, length: float, size: float, order: int) -> dict[str, list[int]]:
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, length, radius)
    _generate(lambda x, y, z: size, order)
    return _boundaries(2, length)


def _boundaries(axis: int, length: float) -> dict[str, list[int]]:
    """The surfaces by name, from how far they reach along the flow."""
    boundaries: dict[str, list[int]] = {}
    for _, surface in gmsh.model.getEntities(2):
        low, high = np.array(gmsh.model.getBoundingBox(2, surface)[axis::3]) / length
        name = "inlet" if high < 0.1 else "outlet" if low > 0.9 else "wall" if low < 0.1 else "cylinder"
        boundaries.setdefault(name, []).append(surface)
    return boundaries


def _name(boundaries: dict[str, list[int]]) -> None:
    for name, surfaces in sorted(boundaries.items()):
        gmsh.model.addPhysicalGroup(2, surfaces, name=name)
    gmsh.model.addPhysicalGroup(3, [volume for _, volume in gmsh.model.getEntities(3)], name="fluid")


def _elements(dim: int, entity: int) -> tuple[int, np.ndarray]:
    """Their type, and their points [element, node, coordinate]."""
    (kind,), (tags,), _ = gmsh.model.mesh.getElements(dim, entity)
    points = gmsh.model.mesh.getNodesByElementType(kind, entity, returnParametricCoord=False)[1]
    return kind, points.reshape(len(tags), -1, 3)


def _add_elements(dim: int, kind: int, points: np.ndarray) -> int:
    """A new entity, with nodes of its own."""
    mesh, entity = gmsh.model.mesh, gmsh.model.addDiscreteEntity(dim)
    tags = mesh.getMaxNodeTag() + 1 + np.arange(points.size // 3)
    mesh.addNodes(dim, entity, tags, points.ravel())
    mesh.addElementsByType(entity, kind, [], tags)
    return entity


def _add_layers(dim: int, entity: int, scales: np.ndarray, order: int) -> int:
    """Sweep lines to quadrangles, or triangles to prisms, away from the axis. So all layers curve alike."""
    mesh = gmsh.model.mesh
    base_kind, bases = _elements(dim, entity)
    kind = mesh.getElementType("Prism" if dim == 2 else "Quadrangle", order)
    nodes = mesh.getElementProperties(kind)[4].reshape(-1, dim + 1)
    feet = np.pad(nodes[:, :dim], ((0, 0), (0, 3 - dim)))
    weights = mesh.getBasisFunctions(base_kind, feet.ravel(), "Lagrange")[1].reshape(len(nodes), -1)
    scale = scales[:-1, None] + np.diff(scales)[:, None] * (nodes[:, dim] + 1) / 2  # [layer, node]
    stretch = np.stack([scale, scale, np.ones_like(scale)], axis=-1)
    return _add_elements(dim + 1, kind, stretch[:, None] * (weights @ bases))
