"""Triangles and tetrahedra against exact and published solutions, and the solvers' iterations on hard meshes.

python benchmarks/tetrahedra_accuracy.py [orders] [cylinder] [wall-shear] [iterations]
"""

import argparse
import logging
import math
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tetrahedra_meshes as meshes
from scipy.special import jv

import rheodg

PIPE = {"wall": {"type": "wall"}, "outlet": {"type": "outflow", "backflow_stabilization": False}}
CARREAU = {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.05, "lambda": 1, "n": 0.5}
EXACT = {
    2: {"velocity": ["sin(x)*cos(y)", "-cos(x)*sin(y)"], "pressure": "cos(x)*cos(y)"},
    3: {"velocity": ["sin(y) + cos(z)", "sin(z) + cos(x)", "sin(x) + cos(y)"], "pressure": "sin(x + y - z)"},
}
BENT = {
    2: ["x + 0.1*sin(2*y)", "y + 0.1*sin(2*x)"],
    3: ["x + 0.1*sin(2*y)", "y + 0.1*sin(2*z)", "z + 0.1*sin(2*x)"],
}


def last_step(tables: dict[str, Any]) -> tuple[rheodg.Simulation, dict[str, Any]]:
    simulation = rheodg.Simulation(rheodg.Case.from_dict(tables))
    return simulation, [step.values for step in simulation][-1]


def orders(folder: Path) -> Iterator[str]:
    """A steady Carreau flow in the unit square or cube, on its last two refinements."""
    yield "| Cells | k | Velocity | Order | Pressure | Order |\n|---|--:|--:|--:|--:|--:|"
    for dim, is_curved, degree in product((2, 3), (False, True), (2, 3, 4, 5)):
        meshes.unit_box(path := folder / "box.msh", dim)
        finest, errors = (4 if dim == 2 else 3) - (degree > 3) - (dim == 3 and degree == 3), []
        for refine in (finest - 1, finest):
            tables = {
                "mesh": {"file": path, "refine": refine} | ({"map": BENT[dim]} if is_curved else {}),
                "fluid": CARREAU,
                "exact": EXACT[dim],
                "boundary": {"default": {"type": "velocity"}},
                "method": {"degree": degree},
                "time": {"steady": True},
                "solver": {"nonlinear_rtol": 1e-10},
            }
            errors.append(last_step(tables)[1]["errors"])
        columns = (f"{errors[1][f]:.1e} | {math.log2(errors[0][f] / errors[1][f]):.2f}" for f in errors[0])
        cells = f"{'curved' if is_curved else 'straight'} {'triangles' if dim == 2 else 'tetrahedra'}"
        yield f"| {cells} | {degree} | {' | '.join(columns)} |"


def cylinder(folder: Path) -> Iterator[str]:
    """Schaefer and Turek's 3D-1Z, against Braack and Richter (2006)."""
    yield "| Cells | k | DoFs | Drag | Error | Lift | Error | Seconds |\n|--:|--:|--:|--:|--:|--:|--:|--:|"
    inflow = ["16*0.45*y*z*(0.41 - y)*(0.41 - z)/0.41^4", 0, 0]
    for size, at_cylinder, degree in ((0.12, 0.03, 2), (0.1, 0.015, 3), (0.1, 0.02, 4)):
        meshes.cylinder_in_channel(path := folder / "cylinder.msh", size, at_cylinder, order=2)
        tables = {
            "mesh": {"file": path},
            "fluid": {"law": "newtonian", "nu": 1e-3},
            "boundary": PIPE | {"inlet": {"type": "velocity", "velocity": inflow}, "cylinder": PIPE["wall"]},
            "method": {"degree": degree},
            "time": {"steady": True},
            "output": {"forces": ["cylinder"]},
        }
        started, (simulation, values) = perf_counter(), last_step(tables)
        drag, lift, _ = 2 * np.array(values["forces"]["cylinder"]) / (0.2**2 * 0.1 * 0.41)
        yield (
            f"| {simulation._flow.cells} | {degree} | {simulation._flow.dofs} | {drag:.5f} "
            f"| {drag / 6.18533 - 1:+.3%} | {lift:.6f} | {lift / 0.009401 - 1:+.2%} "
            f"| {perf_counter() - started:.0f} |"
        )


def womersley(radius: float, nu: float, frequency: float) -> tuple[complex, complex]:
    """For a flow rate exp(i frequency t): the kinematic wall stress, and the pressure's fall per length."""
    wave = np.sqrt(-1j * frequency / nu)
    share = 2 * jv(1, wave * radius) / (wave * radius * jv(0, wave * radius))
    fall = 1j * frequency / (np.pi * radius**2 * (1 - share))
    return fall * radius * share / 2, fall


def wall_errors(tables: dict[str, Any], exact: Any, since: float = 0) -> tuple[float, float, float]:
    """The largest errors over the peak, at any point of the frames and of the mean. Then the seconds."""
    started, rows = perf_counter(), []
    simulation = rheodg.Simulation(rheodg.Case.from_dict(tables | {"output": {"wall_shear": ["wall"]}}))
    for step in simulation:
        if step.time >= since and (step.time or simulation._flow.finished):
            stress, true = simulation._monitors.wall_snapshot().fields["wall_shear_stress"], exact(step.time)
            worst = np.linalg.norm(stress - np.array([0, 0, true])[:, None], axis=1).max()
            rows.append([worst, abs(step.values["wall_shear"]["wall"]["mean"] - abs(true)), abs(true)])
    anywhere, of_mean, peak = np.max(rows, axis=0)
    return anywhere / peak, of_mean / peak, perf_counter() - started


def wall_shear(folder: Path) -> Iterator[str]:
    """A pipe of radius 1: steady, and then pulsatile with a Womersley number of 5, in its second period."""
    yield "| Wall | Size | k | Flow | At any point | Of the mean | Seconds |\n|---|--:|--:|---|--:|--:|--:|"
    nu = 2 * np.pi / 25
    pulse = {"type": "flow-rate", "flow_rate": "1 + 2*sin(2*pi*t)", "period": 1, "profile": "womersley"}
    stress = womersley(1, nu, 2 * np.pi)[0]
    flows = {
        "steady": (
            {"boundary": PIPE | {"inlet": {"type": "flow-rate", "flow_rate": 1}}, "time": {"steady": True}},
            lambda time: 4 * nu / np.pi,
            0,
        ),
        "Womersley": (
            {
                "boundary": PIPE | {"inlet": pulse},
                "flow": {"initial_velocity": [0, 0, "2/pi*(1 - x^2 - y^2)"]},
                "time": {"end": 2, "step": 0.01, "order": 3},
            },
            lambda time: 4 * nu / np.pi + (2 * stress * np.exp(2j * np.pi * time)).imag,
            1,
        ),
    }
    for order, size, degree in ((2, 0.45, 4), (2, 0.3, 3), (2, 0.25, 2), (1, 0.25, 2), (1, 0.125, 2)):
        meshes.pipe(path := folder / "pipe.msh", 1, 2, size, order)
        tables = {
            "mesh": {"file": path},
            "fluid": {"law": "newtonian", "nu": nu},
            "method": {"degree": degree},
        }
        for name, (flow, exact, since) in list(flows.items())[: 1 if size < 0.2 else 2]:
            anywhere, of_mean, seconds = wall_errors(tables | flow, exact, since)
            wall = "curved" if order > 1 else "flat facets"
            yield f"| {wall} | {size} | {degree} | {name} | {anywhere:.2%} | {of_mean:.2%} | {seconds:.0f} |"


def iterations(folder: Path) -> Iterator[str]:
    """Six steps at a Courant number of 4 in a pipe with a Carreau fluid at Re = 20. Layers are 50 to 1."""
    yield "| Mesh | Cells | k | Pressure | Viscous | Penalty | Coupled |\n|---|--:|--:|--:|--:|--:|--:|"
    path = folder / "pipe.msh"

    def layered(size: float = 0.5, order: int = 1) -> None:
        meshes.layered_pipe(path, 1, 2, size, size / 50, 6, 1.5, order)

    studies = [
        *((f"size {size}", lambda s=size: meshes.pipe(path, 1, 2, s), 0, 2) for size in (0.4, 0.2, 0.1)),
        *((f"size 0.4, refine = {n}", lambda: meshes.pipe(path, 1, 2, 0.4), n, 2) for n in (1, 2)),
        *(("curved", lambda: meshes.pipe(path, 1, 2, 0.4, order=2), 0, degree) for degree in (3, 4, 5)),
        ("slivers", lambda: meshes.pipe(path, 1, 2, 0.2, optimize=False), 0, 2),
        *((f"layers, size {size}", partial(layered, size), 0, 2) for size in (0.5, 0.25, 0.17)),
        ("layers, size 0.5, refine = 1", layered, 1, 2),
        ("layers, size 0.5, curved", lambda: layered(order=2), 0, 3),
    ]  # fmt: skip
    for name, make, refine, degree in studies:
        make()
        counts = {}
        for scheme in ("splitting", "coupled"):
            tables = {
                "mesh": {"file": path, "refine": refine},
                "fluid": CARREAU | {"nu_0": 0.5, "nu_inf": 0.1},
                "flow": {"initial_velocity": [0, 0, "2*(1 - x^2 - y^2)"]},
                "boundary": PIPE
                | {"inlet": {"type": "flow-rate", "flow_rate": "pi*(1 + t)", "profile": "newtonian"}},
                "method": {"degree": degree, "scheme": scheme, "viscosity": "linearized"},
                "time": {"end": 10, "courant": 4},
            }
            simulation = rheodg.Simulation(rheodg.Case.from_dict(tables))
            steps = [simulation._flow.iterations for _ in zip(range(6), simulation)]
            counts = {solve: np.mean([step[solve] for step in steps]) for solve in steps[0]} | counts
        columns = (f"{counts[solve]:.1f}" for solve in ("pressure", "viscous", "penalty", "coupled"))
        yield f"| {name} | {simulation._flow.cells} | {degree} | {' | '.join(columns)} |"


STUDIES = {study.__name__.replace("_", "-"): study for study in (orders, cylinder, wall_shear, iterations)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}; by default all")
    chosen = parser.parse_args().studies or STUDIES
    if unknown := set(chosen) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}; choose from {', '.join(STUDIES)}")
    logging.getLogger("rheodg").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        for study in map(STUDIES.__getitem__, chosen):
            print(f"\n{study.__doc__}\n")
            for row in study(Path(folder)):
                print(row, flush=True)


if __name__ == "__main__":
    main()
