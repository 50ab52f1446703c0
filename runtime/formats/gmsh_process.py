"""A script that has Gmsh read mesh.msh and saves what it found as mesh.npz, both in the working folder.

It runs as a process of its own. Gmsh changes the locale, signal handlers and environment of its process,
has one global state that the caller may be using, and can crash on a damaged file.
"""

import sys
from typing import Any

import numpy as np

NO_GMSH = 3  # exit status


def element_type(gmsh: Any, kind: int) -> tuple[str, np.ndarray]:
    """The family, and the reference coordinates of the nodes."""
    for order, incomplete in np.ndindex(10, 2):
        if order > 2 and gmsh.model.mesh.getElementType("Prism", order, bool(incomplete)) == kind:
            # Gmsh lists no properties of these, so let it raise the order of its reference prism.
            linear = gmsh.model.mesh.getElementProperties(6)[4]
            gmsh.model.add("prism")
            volume, nodes = gmsh.model.addDiscreteEntity(3), np.arange(1, 7)
            gmsh.model.mesh.addNodes(3, volume, nodes, linear)
            gmsh.model.mesh.addElementsByType(volume, 6, [1], nodes)
            gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
            gmsh.model.mesh.setOrder(order)
            nodes = gmsh.model.mesh.getElementsByType(kind)[1]
            return "Prism", np.array([gmsh.model.mesh.getNode(node)[0] for node in nodes])
    name, _, _, count, coordinates, _ = gmsh.model.mesh.getElementProperties(kind)
    return name.split()[0], np.reshape(coordinates, (count, -1))


def extract(gmsh: Any) -> dict[str, Any]:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge("mesh.msh")
    model, mesh = gmsh.model, gmsh.model.mesh
    found: dict[str, Any] = {"types": np.array(mesh.getElementTypes(), dtype=int)}
    found["node numbers"], found["points"], _ = mesh.getNodes(returnParametricCoord=False)
    for kind in found["types"]:
        found[f"numbers {kind}"], found[f"nodes {kind}"] = mesh.getElementsByType(kind)
    found["groups"] = np.array(model.getPhysicalGroups(), dtype=int).reshape(-1, 2)
    for dim, tag in found["groups"]:
        entities = model.getEntitiesForPhysicalGroup(dim, tag) if dim in (1, 2) else []
        members = [numbers for entity in entities for numbers in mesh.getElements(dim, entity)[1]]
        found[f"group {dim} {tag}"] = np.concatenate([np.zeros(0, np.uint64), *members])
    for dim, tag in model.getEntities(1) + model.getEntities(2):
        original, copies, originals, _ = mesh.getPeriodicNodes(dim, tag)
        if original != tag and len(copies):
            found[f"periodic {dim} {tag}"] = np.array([originals, copies])
    for kind in found["types"]:
        found[f"family {kind}"], found[f"reference {kind}"] = element_type(gmsh, kind)
    return found


def main() -> None:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(NO_GMSH)
    np.savez("mesh.npz", **extract(gmsh))


if __name__ == "__main__":
    main()
