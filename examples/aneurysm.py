"""Makes aneurysm.msh: a bent artery with a sac on the outside of the bend, of curved tetrahedra, in mm."""

import math
from pathlib import Path

import gmsh

RADIUS = 2.0
BEND_RADIUS, BEND_ANGLE = 9.0, math.radians(90)
INLET_LENGTH, OUTLET_LENGTH = 7.0, 10.0  # of the straight ends
SAC_RADIUS, SAC_OFFSET = 3.3, 3.6  # its centre lies that far from the artery's axis
NECK_ROUNDING = 1.6
SIZE = 1.15


def add_artery() -> int:
    """An arch over the origin, from left to right."""
    occ = gmsh.model.occ

    def add_section(angle: float) -> list[tuple[int, int]]:
        sin, cos = math.sin(angle), math.cos(angle)
        axes = {"zAxis": [cos, -sin, 0], "xAxis": [-sin, -cos, 0]}  # the seam runs inside the bend
        return [(2, occ.addDisk(BEND_RADIUS * sin, BEND_RADIUS * cos, 0, RADIUS, RADIUS, **axes))]

    parts = occ.revolve(add_section(-BEND_ANGLE / 2), 0, 0, 0, 0, 0, -1, BEND_ANGLE)
    for angle, length in (-BEND_ANGLE / 2, -INLET_LENGTH), (BEND_ANGLE / 2, OUTLET_LENGTH):
        parts += occ.extrude(add_section(angle), length * math.cos(angle), -length * math.sin(angle), 0)
    bend, *ends = (part for part in parts if part[0] == 3)
    return occ.fuse([bend], ends)[0][0][1]


def add_sac(artery: int) -> None:
    occ = gmsh.model.occ
    sac = [(3, occ.addSphere(0, 0, BEND_RADIUS + SAC_OFFSET, SAC_RADIUS))]
    occ.rotate(sac, 0, 0, 0, 0, 0, 1, math.pi / 2)
    occ.rotate(sac, 0, 0, 0, -1, 0, 0, math.pi / 2)  # one pole is inside the artery, the other on top
    ((_, vessel),), _ = occ.fuse([(3, artery)], sac)
    occ.synchronize()
    dome = next(face for face in gmsh.model.getEntities(2) if gmsh.model.getType(*face) == "Sphere")
    curves = gmsh.model.getAdjacencies(*dome)[1]
    neck = [curve for curve in curves if len(set(gmsh.model.getAdjacencies(1, curve)[0])) == 2]
    occ.fillet([vessel], neck, [NECK_ROUNDING])
    occ.synchronize()


def main() -> None:
    gmsh.initialize()
    add_sac(add_artery())
    model, mesh = gmsh.model, gmsh.model.mesh
    groups: dict[str, list[int]] = {"inlet": [], "outlet": [], "wall": []}
    for face in model.getBoundary(model.getEntities(3), oriented=False):
        end = "inlet" if model.occ.getCenterOfMass(*face)[0] < 0 else "outlet"
        groups[end if model.getType(*face) == "Plane" else "wall"].append(face[1])
    for name, surfaces in groups.items():
        model.addPhysicalGroup(2, surfaces, name=name)
    model.addPhysicalGroup(3, [volume for _, volume in model.getEntities(3)], name="blood")
    for bound in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{bound}", SIZE)
    mesh.generate(3)
    mesh.optimize("Netgen")
    mesh.setOrder(2)
    gmsh.option.setNumber("Mesh.HighOrderThresholdMin", 0.5)  # the scaled Jacobian to reach
    mesh.optimize("HighOrder")
    tags, points, _ = mesh.getNodes()
    for tag, point in zip(tags, points.reshape(-1, 3).round(6) + 0.0):  # for a small file
        mesh.setNode(tag, point, [])
    gmsh.write(str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
