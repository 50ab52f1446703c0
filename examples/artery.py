"""Makes artery.msh: a vessel that forks in two, of curved hexahedra, in millimetres.

Each branch is a tube with twelve cells in a slice. At the fork it ends in two half discs, and shares one
with each of the other branches.
"""

from pathlib import Path

import gmsh
import numpy as np

# name: the angle from the x axis in degrees, the length, the radius at the end, a bulge, and the slices
BRANCHES = {
    "inlet": (180, 18, 3.0, 0.0, 6),
    "wide": (34, 26, 2.2, 0.7, 10),
    "narrow": (-40, 22, 1.8, 0.0, 9),
}
FORK = 3.0  # the radius there
CORE = 0.55  # the share of the radius that the four inner cells take
HEXAHEDRON, QUADRANGLE = 12, 10  # Gmsh's quadratic elements
NODES = np.linspace(0, 1, 3)


def disc() -> np.ndarray:
    """[cell, i, j] of the unit disc, as complex numbers. In the outer cells, i runs outwards."""
    a, b = np.meshgrid(NODES, NODES, indexing="ij")

    def core(u: np.ndarray | float, v: np.ndarray | float) -> np.ndarray:
        return np.asarray(CORE * (u * (1 - 0.2 * v**2) + 1j * v * (1 - 0.2 * u**2)))

    rims = (core(1, b), np.exp(0.25j * np.pi * b)), (core(1 - b, 1), np.exp(0.25j * np.pi * (1 + b)))
    quarter = np.array([core(a, b), *((1 - a) * inner + a * outer for inner, outer in rims)])
    return np.concatenate([quarter * 1j**turn for turn in range(4)])


def tube(name: str) -> np.ndarray:
    """[slice, cell, i, j, k, coordinate], where k runs away from the fork."""
    angle, length, end_radius, bulge, slices = BRANCHES[name]
    gaps = sorted((other[0] - angle) % 360 for key, other in BRANCHES.items() if key != name)
    across, along = disc()[None, ..., None], (np.arange(slices)[:, None] + NODES) / slices
    along = (0.7 * along + 0.3 * along**2)[:, None, None, None]
    radius = (
        FORK + (end_radius - FORK) * along**2 * (3 - 2 * along) + bulge * 64 * along**2 * (1 - along) ** 4
    )
    # The half discs lie in the planes that halve the angles between the branches.
    left, right = 1 / np.tan(np.radians([gaps[0], 360 - gaps[1]]) / 2)
    mitre = FORK * across.real * np.where(across.real > 0, left, -right)
    in_plane = length * along + mitre * (1 - along) ** 2 + 1j * radius * across.real
    in_plane = in_plane * np.exp(1j * np.radians(angle))
    return np.stack([in_plane.real, in_plane.imag, radius * across.imag], axis=-1)


def add(dim: int, name: str, cells: np.ndarray) -> None:
    """A physical group of cells [cell, i, j(, k), coordinate], with nodes of its own."""
    mesh, kind = gmsh.model.mesh, HEXAHEDRON if dim == 3 else QUADRANGLE
    order = np.rint(mesh.getElementProperties(kind)[4]).astype(int).reshape(-1, dim) + 1
    points = cells[:, *order.T].reshape(-1, 3)
    entity, tags = gmsh.model.addDiscreteEntity(dim), mesh.getMaxNodeTag() + 1 + np.arange(len(points))
    mesh.addNodes(dim, entity, tags, points.round(6).ravel() + 0.0)
    mesh.addElementsByType(entity, kind, [], tags)
    gmsh.model.addPhysicalGroup(dim, [entity], name=name)


def main() -> None:
    gmsh.initialize()
    tubes = {name: tube(name) for name in BRANCHES}
    cells = np.concatenate(list(tubes.values()))
    add(3, "blood", cells.reshape(-1, 3, 3, 3, 3))
    add(2, "wall", cells[:, np.arange(12) % 3 > 0, -1].reshape(-1, 3, 3, 3))
    for name, branch in tubes.items():
        add(2, name, branch[-1, :, :, :, -1])
    gmsh.model.mesh.removeDuplicateNodes()
    gmsh.write(str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
