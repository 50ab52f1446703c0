"""Makes capillary-die.msh: the section of a barrel, a conical entry and a capillary, in millimetres."""

from pathlib import Path

import gmsh

BARREL, BORE = 4.75, 0.5  # radii
UPSTREAM, LAND = 10.0, 20.0  # lengths
ACROSS, TOWARD_WALL = 6, 0.7  # cells over the radius, and the ratio of their widths


def main() -> None:
    gmsh.initialize()
    geo = gmsh.model.geo
    cone = BARREL - BORE  # the entry's whole angle is 90 degrees
    outline = [(-cone - UPSTREAM, BARREL), (-cone, BARREL), (0, BORE), (LAND, BORE)]
    along = [(3, 1.0), (10, 0.72), (14, 1.35)]  # cells between those points, and the ratio of their lengths
    wall, axis = ([geo.addPoint(x, side * y, 0) for x, y in outline] for side in (1, 0))
    radii = [geo.addLine(*ends) for ends in zip(axis, wall)]
    for radius in radii:
        geo.mesh.setTransfiniteCurve(radius, ACROSS + 1, coef=TOWARD_WALL)
    walls: list[int] = []
    axes: list[int] = []
    blocks = []
    for i, (cells, ratio) in enumerate(along):
        for lines, points in ((walls, wall), (axes, axis)):
            lines.append(geo.addLine(points[i], points[i + 1]))
            geo.mesh.setTransfiniteCurve(lines[-1], cells + 1, coef=ratio)
        blocks.append(geo.addPlaneSurface([geo.addCurveLoop([axes[i], radii[i + 1], -walls[i], -radii[i]])]))
        geo.mesh.setTransfiniteSurface(blocks[-1])
        geo.mesh.setRecombine(2, blocks[-1])
    geo.synchronize()

    for name, curves in {"inlet": radii[:1], "outlet": radii[-1:], "wall": walls, "axis": axes}.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)
    gmsh.model.addPhysicalGroup(2, blocks, name="melt")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(Path(__file__).with_name("capillary-die.msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
