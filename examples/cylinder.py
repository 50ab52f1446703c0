"""Makes cylinder.msh: a ring of four blocks around the cylinder and one for its wake, of order 4."""

import math
from pathlib import Path

import gmsh

CENTRE, RADIUS, HEIGHT, LENGTH = 0.2, 0.05, 0.41, 2.2
AROUND, OUTWARD = 4, 6  # cells on a quarter of the circle, and from it to the walls
ACROSS, ALONG = 8, 12  # cells in the wake


def main() -> None:
    gmsh.initialize()
    geo = gmsh.model.geo
    centre, reach = geo.addPoint(CENTRE, CENTRE, 0), RADIUS / math.sqrt(2)
    signs = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    inner = [geo.addPoint(CENTRE + i * reach, CENTRE + j * reach, 0) for i, j in signs]
    outer = [geo.addPoint(2 * CENTRE * (i > 0), HEIGHT * (j > 0), 0) for i, j in signs]
    ends = [geo.addPoint(LENGTH, y, 0) for y in (0, HEIGHT)]

    arcs = [geo.addCircleArc(inner[i - 1], centre, inner[i]) for i in range(4)]
    sides = [geo.addLine(outer[i - 1], outer[i]) for i in range(4)]
    spokes = [geo.addLine(start, end) for start, end in zip(inner, outer)]
    wake = [geo.addLine(start, end) for start, end in zip(outer[1:], ends)]
    outlet = geo.addLine(*ends)
    grading = [(arcs + sides, AROUND, 1), (spokes, OUTWARD, 1.3)]
    grading += [([arcs[2], sides[2], outlet], ACROSS, 1), (wake, ALONG, 1.19)]
    for curves, cells, growth in grading:
        for curve in curves:
            geo.mesh.setTransfiniteCurve(curve, cells + 1, coef=growth)

    loops = [[spokes[i - 1], sides[i], -spokes[i], -arcs[i]] for i in range(4)]
    loops.append([wake[0], outlet, -wake[1], -sides[2]])
    blocks = [geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops]
    for block in blocks:
        geo.mesh.setTransfiniteSurface(block)
        geo.mesh.setRecombine(2, block)
    geo.synchronize()

    groups = {"inlet": [sides[0]], "outlet": [outlet], "wall": [sides[1], sides[3], *wake], "cylinder": arcs}
    for name, curves in groups.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)
    gmsh.model.addPhysicalGroup(2, blocks, name="fluid")
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(4)
    gmsh.write(str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
