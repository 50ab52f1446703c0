"""A script that has Gmsh read mesh.msh and saves what it found as mesh.pickle, both in the working folder.

It runs as a process of its own. Gmsh changes the locale, signal handlers and environment of its process,
has one global state that the caller may be using, and can crash on a damaged file.
"""

import itertools
import os
import pickle
import sys
from typing import Any

NO_GMSH = 3  # exit status
SMALL = 1 << 22  # bytes of a file. Gmsh hands over its numbers as lists sooner than it imports numpy.


def element_type(gmsh: Any, kind: int) -> tuple[str, list[Any]]:
    """The family, and the reference coordinates of the nodes."""
    for order, incomplete in itertools.product(range(10), range(2)):
        if order > 2 and gmsh.model.mesh.getElementType("Prism", order, bool(incomplete)) == kind:
            # Gmsh lists no properties of these, so let it raise the order of its reference prism.
            linear = gmsh.model.mesh.getElementProperties(6)[4]
            gmsh.model.add("prism")
            volume, nodes = gmsh.model.addDiscreteEntity(3), list(range(1, 7))
            gmsh.model.mesh.addNodes(3, volume, nodes, linear)
            gmsh.model.mesh.addElementsByType(volume, 6, [1], nodes)
            gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
            gmsh.model.mesh.setOrder(order)
            nodes = gmsh.model.mesh.getElementsByType(kind)[1]
            return "Prism", [gmsh.model.mesh.getNode(node)[0] for node in nodes]
    name, dim, _, count, coordinates, _ = gmsh.model.mesh.getElementProperties(kind)
    return name.split()[0], [coordinates[node * dim : (node + 1) * dim] for node in range(count)]


def extract(gmsh: Any) -> dict[str, Any]:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge("mesh.msh")
    model, mesh = gmsh.model, gmsh.model.mesh
    found: dict[str, Any] = {"types": mesh.getElementTypes()}
    found["node numbers"], found["points"], _ = mesh.getNodes(returnParametricCoord=False)
    for kind in found["types"]:
        found[f"numbers {kind}"], found[f"nodes {kind}"] = mesh.getElementsByType(kind)
    found["groups"] = model.getPhysicalGroups()
    for dim, tag in found["groups"]:
        entities = model.getEntitiesForPhysicalGroup(dim, tag) if dim in (1, 2) else []
        members = [numbers for entity in entities for numbers in mesh.getElements(dim, entity)[1]]
        found[f"group {dim} {tag}"] = list(map(int, itertools.chain(*members)))
    for dim, tag in model.getEntities(1) + model.getEntities(2):
        original, copies, originals, _ = mesh.getPeriodicNodes(dim, tag)
        if original != tag and len(copies):
            found[f"periodic {dim} {tag}"] = [originals, copies]
    for kind in found["types"]:
        found[f"family {kind}"], found[f"reference {kind}"] = element_type(gmsh, kind)
    return found


def main() -> None:
    if os.path.getsize("mesh.msh") < SMALL:
        sys.modules["numpy"] = None  # type: ignore[assignment]
    try:
        import gmsh
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(NO_GMSH)
    with open("mesh.pickle", "wb") as file:
        pickle.dump(extract(gmsh), file, protocol=5)


if __name__ == "__main__":
    main()
