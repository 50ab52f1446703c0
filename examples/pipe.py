"""Makes pipe.msh, of curved hexahedra. With a file name, makes that file, of curved tetrahedra."""

import math
import sys
from pathlib import Path

import gmsh

RADIUS, LENGTH = 0.5, 3.0


def add_hexahedra() -> None:
    """A square and four blocks around it, extruded."""
    geo, angles = gmsh.model.geo, [math.pi / 2 * (i + 0.5) for i in range(4)]
    centre = geo.addPoint(0, 0, 0)
    inner, outer = (
        [geo.addPoint(radius * math.cos(a), radius * math.sin(a), 0) for a in angles]
        for radius in (0.5 * RADIUS, RADIUS)
    )
    sides = [geo.addLine(inner[i - 1], inner[i]) for i in range(4)]
    arcs = [geo.addCircleArc(outer[i - 1], centre, outer[i]) for i in range(4)]
    spokes = [geo.addLine(start, end) for start, end in zip(inner, outer)]
    for curve in (*sides, *arcs, *spokes):
        geo.mesh.setTransfiniteCurve(curve, 3)
    loops = [sides, *([spokes[i - 1], arcs[i], -spokes[i], -sides[i]] for i in range(4))]
    blocks = [geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops]
    for block in blocks:
        geo.mesh.setTransfiniteSurface(block)
        geo.mesh.setRecombine(2, block)
    geo.extrude([(2, block) for block in blocks], 0, 0, LENGTH, [6], recombine=True)
    geo.synchronize()


def add_tetrahedra() -> None:
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, LENGTH, RADIUS)
    gmsh.model.occ.synchronize()
    for bound in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{bound}", RADIUS)


def main(tetrahedra: str | None = None) -> None:
    gmsh.initialize()
    add_tetrahedra() if tetrahedra else add_hexahedra()
    volumes = gmsh.model.getEntities(3)
    groups: dict[str, list[int]] = {"Inlet": [], "Outlet": [], "Wall": []}
    for _, surface in gmsh.model.getBoundary(volumes, oriented=False):
        low, high = gmsh.model.getBoundingBox(2, surface)[2::3]
        groups["Inlet" if high < LENGTH / 2 else "Outlet" if low > LENGTH / 2 else "Wall"].append(surface)
    for name, surfaces in groups.items():
        gmsh.model.addPhysicalGroup(2, surfaces, name=name)
    gmsh.model.addPhysicalGroup(3, [volume for _, volume in volumes], name="fluid")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(tetrahedra or str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main(*sys.argv[1:2])
