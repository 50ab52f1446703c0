"""OpenFOAM v2412: pimpleFoam in time, and simpleFoam for the steady melt."""

import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from race_parts import foam_files
from race_parts.blocks import Mesh
from race_parts.ladders import Rung
from race_parts.problems import History, Problem

PROGRAM = "pimpleFoam"
SAMPLES = 100  # of the wall shear stress, which takes a gradient of the whole field each time


def prepare(problem: Problem, rung: Rung, place: Path, folder: Path) -> list[str]:
    mesh = problem.mesh(rung["mesh"], 1)
    if mesh.points.shape[1] == 2:
        mesh = foam_files.extruded(mesh)
    kinds, velocity, pressure = zip(*(conditions(problem, mesh, name, rung) for name in mesh.boundaries))
    foam_files.write_mesh(mesh, dict(zip(mesh.boundaries, kinds)), folder / "constant" / "polyMesh")
    for name, kind, dimensions, zero, patches in [
        ("U", "volVectorField", "[0 1 -1 0 0 0 0]", "(0 0 0)", velocity),
        ("p", "volScalarField", "[0 2 -2 0 0 0 0]", "0", pressure),
    ]:
        field = {"dimensions": dimensions, "internalField": f"uniform {zero}"}
        foam_files.write(
            folder / "0" / name, field | {"boundaryField": dict(zip(mesh.boundaries, patches))}, kind
        )
    for name, content in {
        "constant/transportProperties": transport(problem.case["fluid"]),
        "constant/turbulenceProperties": {"simulationType": "laminar"},
        "system/controlDict": control(problem, rung),
        "system/fvSchemes": schemes(problem),
        "system/fvSolution": solution(problem),
    }.items():
        foam_files.write(folder / name, content)

    def command(program: str) -> list[str]:
        return ["env", f"WM_PROJECT_DIR={place}", f"PWD={folder}", str(place / "bin" / program)]

    # The last step of meshing: it orders the cells for speed, and stores them in binary.
    with (folder / "mesh.log").open("w") as log:
        subprocess.run(
            [*command("renumberMesh"), "-overwrite"], cwd=folder, stdout=log, stderr=log, check=True
        )
    return command(PROGRAM if "steps" in rung else "simpleFoam")


def conditions(problem: Problem, mesh: Mesh, name: str, rung: Rung) -> tuple[str, dict, dict]:
    """The kind of a patch, and its conditions on the velocity and the pressure."""
    free, still = {"type": "zeroGradient"}, {"value": "uniform (0 0 0)"}
    if name == "empty" or name.startswith("symmetry"):
        kind = "empty" if name == "empty" else "symmetryPlane"
        return kind, {"type": kind}, {"type": kind}
    if name == "outlet":
        return "patch", free, {"type": "fixedValue", "value": "uniform 0"}
    times = np.linspace(0, problem.end, rung.get("steps", 1) + 1)
    if name == "inlet":
        corners = mesh.points[mesh.boundaries[name]]
        areas = np.cross(corners[:, 1, 1] - corners[:, 0, 0], corners[:, 0, 1] - corners[:, 1, 0])[:, 0] / -2
        speeds = problem.profile(*corners.mean(axis=(1, 2)).T[1:])
        speeds /= speeds @ areas  # so that flat faces carry the exact flow rate
        shape = f"nonuniform List<vector> {len(speeds)}{foam_files.text([(speed, 0, 0) for speed in speeds])}"
        scaled = {
            "scale": table(times, problem.flow_rate(times)),
            "refValue": {"type": "fixedValue", "value": shape},
        }
        # Where the inlet's pressure is the answer, that of the first cells would be of first order.
        extrapolated = {"type": "fixedFluxExtrapolatedPressure", "value": "uniform 0"}
        pressure = extrapolated if problem.name == "melt" else free
        return "patch", {"type": "scaledFixedValue", **scaled, **still}, pressure
    if name == "cylinder":
        turning = {"origin": (0.2, 0.2, 0), "axis": (0, 0, 1), "omega": table(times, problem.rotation(times))}
        return "wall", {"type": "rotatingWallVelocity", **turning, **still}, free
    return "wall", {"type": "noSlip"}, free


def table(times: np.ndarray, values: np.ndarray) -> str:
    """Without the rows inside a constant stretch, since OpenFOAM searches it from the top in every step."""
    values = values.round(15)
    needed = np.r_[True, (values[1:-1] != values[2:]) | (values[1:-1] != values[:-2]), True]
    return f"table {foam_files.text(np.c_[times, values][needed].tolist())}"


def transport(fluid: dict[str, Any]) -> dict[str, Any]:
    if fluid["law"] == "newtonian":
        return {"transportModel": "Newtonian", "nu": fluid["nu"]}
    law = {"nu0": fluid["mu_0"] / fluid["density"], "nuInf": fluid["mu_inf"] / fluid["density"]}
    return {
        "transportModel": "BirdCarreau",
        "BirdCarreauCoeffs": law | {"k": fluid["lambda"], "n": fluid["n"]},
    }


def control(problem: Problem, rung: Rung) -> dict[str, Any]:
    steps = rung.get("steps") or rung["iterations"]
    end = problem.end if "steps" in rung else steps
    quiet = {"libs": ["fieldFunctionObjects"], "log": "false"}

    def area_mean(field: str, patch: str) -> dict[str, Any]:
        mean = {"type": "surfaceFieldValue", "operation": "areaAverage", "writeFields": "false"}
        return quiet | mean | {"regionType": "patch", "name": patch, "fields": [field]}

    if problem.name == "vessel":
        every = max(steps // SAMPLES, 1)
        stored = quiet | {"executeInterval": every, "writeControl": "writeTime"}
        functions = {"stress": stored | {"type": "wallShearStress", "writeToFile": "false"}}
        functions["size"] = stored | {"type": "mag", "field": "wallShearStress", "result": "shear"}
        for wall in problem.case["output"]["wall_shear"]:
            functions[wall] = area_mean("shear", wall) | {"writeControl": "timeStep", "writeInterval": every}
    elif problem.name == "shedding":
        force = {"type": "forces", "libs": ["forces"], "patches": ["cylinder"], "CofR": (0, 0, 0)}
        functions = {"cylinder": quiet | force | {"rho": "rhoInf", "rhoInf": 1, "timeStart": end - 0.4}}
    else:
        functions = {"inlet": area_mean("p", "inlet")}
    times = {
        "startFrom": "startTime",
        "startTime": 0,
        "stopAt": "endTime",
        "endTime": end,
        "deltaT": end / steps,
    }
    output = {
        "writeControl": "timeStep",
        "writeInterval": steps,
        "writeFormat": "binary",
        "writePrecision": 10,
    }
    return times | output | {"timePrecision": 10, "runTimeModifiable": "false", "functions": functions}


def schemes(problem: Problem) -> dict[str, Any]:
    correction, wake = "corrected" if problem.curved else "orthogonal", problem.name == "shedding"
    return {
        "ddtSchemes": {"default": "steadyState" if problem.name == "melt" else "backward"},
        "gradSchemes": {"default": "Gauss linear"},
        "divSchemes": {"default": "Gauss linear", "div(phi,U)": "Gauss cubic" if wake else "Gauss linear"},
        "laplacianSchemes": {"default": f"Gauss linear {correction}"},
        "interpolationSchemes": {"default": "linear"},
        "snGradSchemes": {"default": correction},
    }


def solution(problem: Problem) -> dict[str, Any]:
    pressure = {"solver": "GAMG", "smoother": "GaussSeidel", "tolerance": 0, "relTol": 0.1}
    if problem.name == "vessel":
        pressure = {"solver": "PCG", "preconditioner": "FDIC", "tolerance": 0, "relTol": 0.1}
    velocity = {"solver": "smoothSolver", "smoother": "symGaussSeidel", "tolerance": 0, "relTol": 0.01}
    consistent = {"consistent": "yes"}  # without it, steps on the finer meshes are unstable
    coupling = {
        "vessel": {"PIMPLE": consistent | {"nOuterCorrectors": 1, "nCorrectors": 2}},
        # With one pass the convecting flux lags, and the lift is of first order in time.
        "shedding": {"PIMPLE": consistent | {"nOuterCorrectors": 2, "nCorrectors": 1, "ddtCorr": "no"}},
        "melt": {"SIMPLE": consistent, "relaxationFactors": {"equations": {"U": 0.98}}},
    }
    # Unless the gradient is cached, conda-forge's build gets the transposed part of the stress wrong in 3D.
    return {"cache": {"grad(U)": ""}, "solvers": {'"p.*"': pressure, '"U.*"': velocity}} | coupling[
        problem.name
    ]


def history(problem: Problem, folder: Path) -> History:
    def columns(function: str, file: str = "surfaceFieldValue.dat") -> np.ndarray:
        return np.loadtxt(next(folder.glob(f"postProcessing/{function}/*/{file}")), ndmin=2).T

    density = problem.case["fluid"].get("density", 1)
    if problem.name == "shedding":
        time, drag, lift = columns("cylinder", "force.dat")[:3]
        return {"time": time, "forces.cylinder.0": drag, "forces.cylinder.1": lift}
    if problem.name == "melt":
        return {"pressures.inlet": density * columns("inlet")[1]}
    walls = problem.case["output"]["wall_shear"]
    means = {f"wall_shear.{wall}.mean": density * columns(wall)[1] for wall in walls}
    return means | {"time": columns(walls[0])[0]}
