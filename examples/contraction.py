"""Makes contraction.msh: a planar 4:1 contraction with rounded lips, in millimetres."""

from pathlib import Path

import gmsh

BARREL, SLIT, LIP = 4.0, 1.0, 0.5  # the two half heights, and the lips' radius
UPSTREAM, DOWNSTREAM = 12.0, 12.0


def main() -> None:
    gmsh.initialize()
    geo = gmsh.model.geo
    halves, walls = [], []
    for side in (1, -1):
        outline = [  # x, y and the size of the triangles there
            (-UPSTREAM, BARREL, 3),
            (0, BARREL, 1.5),
            (0, SLIT + LIP, 0.5),
            (LIP, SLIT, 0.5),
            (DOWNSTREAM, SLIT, 1.2),
        ]
        points = [geo.addPoint(x, side * y, 0, size) for x, y, size in outline]
        lip = geo.addCircleArc(points[2], geo.addPoint(LIP, side * (SLIT + LIP), 0), points[3])
        walls += [lip, *(geo.addLine(points[i], points[i + 1]) for i in (0, 1, 3))]
        halves.append(points)
    inlet, outlet = (geo.addLine(halves[0][i], halves[1][i]) for i in (0, -1))
    fluid = geo.addPlaneSurface([geo.addCurveLoop([inlet, outlet, *walls], reorient=True)])
    geo.synchronize()

    for name, curves in {"inlet": [inlet], "outlet": [outlet], "wall": walls}.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)
    gmsh.model.addPhysicalGroup(2, [fluid], name="fluid")
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
