"""A rheometer's gap: a bob that turns in a cup, away from the origin."""

import gmsh
import numpy as np
from mesh_files import gmsh_model
from scipy.optimize import brentq

import rheodg

BOB, CUP, CENTRE, RATE = 0.01, 0.02, (0.03, 0.01), 5.0
CONSISTENCY, INDEX = 20.0, 0.5


def write_gap(path, order=3, quads=True, around=12, across=3):
    with gmsh_model() as model:
        geo, angles = model.geo, np.pi / 2 * np.arange(4)
        centre = geo.addPoint(*CENTRE, 0)
        bob, cup = (
            [geo.addPoint(CENTRE[0] + r * np.cos(a), CENTRE[1] + r * np.sin(a), 0) for a in angles]
            for r in (BOB, CUP)
        )
        inner, outer = (
            [geo.addCircleArc(ring[i - 1], centre, ring[i]) for i in range(4)] for ring in (bob, cup)
        )
        spokes = list(map(geo.addLine, bob, cup))
        for curves, cells in ((inner + outer, around // 4), (spokes, across)):
            for curve in curves:
                geo.mesh.setTransfiniteCurve(curve, cells + 1)
        loops = [geo.addCurveLoop([spokes[i - 1], outer[i], -spokes[i], -inner[i]]) for i in range(4)]
        quarters = [geo.addPlaneSurface([loop]) for loop in loops]
        for quarter in quarters:
            geo.mesh.setTransfiniteSurface(quarter)
            if quads:
                geo.mesh.setRecombine(2, quarter)
        geo.synchronize()
        for dim, tags, name in ((1, inner, "bob"), (1, outer, "cup"), (2, quarters, "fluid")):
            model.addPhysicalGroup(dim, tags, name=name)
        model.mesh.generate(2)
        model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


def couette(path, changes=None):
    tables = {
        "mesh": {"file": str(path)},
        "fluid": {"law": "power-law", "mu_ref": CONSISTENCY, "n": INDEX, "density": 1200},
        "boundary": {
            "bob": {"type": "wall", "rotation": {"rate": RATE, "origin": CENTRE}},
            "cup": {"type": "wall"},
        },
        "time": {"steady": True},
        "output": {"forces": ["bob", "cup"]},
    }
    return rheodg.Case.from_dict(tables, changes)


def torque(slip_speed=lambda stress, shear_rate: 0.0, index=INDEX):
    """The stress is torque / (2 pi r^2). The shear and both slips add up to the bob's rate."""

    def rate(moment):
        radii = np.array([BOB, CUP])
        stresses = moment / (2 * np.pi * radii**2)
        shear_rates = (stresses / CONSISTENCY) ** (1 / index)
        return (
            index / 2 * (shear_rates[0] - shear_rates[1]) + (slip_speed(stresses, shear_rates) / radii).sum()
        )

    return brentq(lambda moment: rate(moment) - RATE, 0, 10, xtol=1e-16)
