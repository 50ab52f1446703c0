"""Writes the repository's generated/: the kernels of a default time step, and an index to them.

python -m rheodg.codegen.inspection.reading_set FOLDER
"""

import sys
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from rheodg.codegen.build import library, toolchain
from rheodg.codegen.build.fingerprint import digest, fingerprint
from rheodg.codegen.forms import laws
from rheodg.codegen.inspection.catalogue import FORMS, bundled_recipe
from rheodg.codegen.kernels.recipe import FormRecipe
from rheodg.codegen.lowering.options import Geometry, Options

SETS: dict[str, tuple[Geometry, int]] = {"tensor": ("curved", 3), "simplex": ("simplex", 2)}  # and the degree
HEADER = "../../templates/lanes.h"
# By the part of a step, in the order of their first calls.
STEP = {
    "Coefficients": {
        "viscosity": "Evaluates the law on the extrapolated velocity, in cells and on faces",
        "fluidity": "1 / ν as a polynomial, for the next",
        "bounded_face_viscosity": "Bounds a face's ν by that inside its cells",
        "face_speed": "The normal speed that carries momentum across each face",
        "mean_speed": "Each cell's mean speed, for the next",
        "penalty_parameters": "The weights of the penalty step",
    },
    "Explicit terms": {
        "mass": "Turns the explicit acceleration into the momentum equation's right-hand side",
        "stress_correction": "Adds the part of the viscous term that is not solenoidal",
        "divergence": "The source of the pressure equation",
        "viscous_vorticity": "ν curl u in the cells at the boundary, for the next",
        "pressure_flux": "The pressure's normal derivative, where its value is not given",
        "backflow_pressure": "The drag on fluid that enters through an outlet",
    },
    "Pressure": {"laplace": "The Poisson operator, in every iteration. **Read this one first.**"},
    "Viscous": {
        "gradient": "Takes the new pressure from the right-hand side",
        "momentum": "Mass, viscosity and convection, in every iteration: most of a step's time",
    },
    "Penalty": {"penalty_step": "Damps the divergence and the normal jumps, in every iteration"},
    "For the next step": {
        "crossing_rate": "The Courant number, which sets the step's size",
        "convection_for_pressure": "The convection that the next pressure equation extrapolates",
        "inverse_mass": "Turns that into an acceleration. It also preconditions short steps.",
    },
}
ADDING = {"pressure_flux", "backflow_pressure", "gradient"}
_OPENING = """\
# Generated kernels

These are the kernels of one default time step of a Carreau fluid, for reading. `tensor/` has them for curved
hexahedra of degree 3, and `simplex/` for straight tetrahedra of degree 2, both in C with eight lanes. Each
file opens with its weak form, and includes the vector types from [`lanes.h`](../templates/lanes.h).

| Part of a step | Kernel | Does | Source |
|---|---|---|---|
"""
_CLOSING = """
Multigrid runs `laplace`, `momentum` and `penalty_step` in single precision too, with their diagonals,
transfers and smoothers. [`rheodg generate`](../docs/toolchain.md#rheodg-generate) writes those when it is
given a case. It also writes the other forms, and OpenCL.

`make generate` writes this folder; a run never reads it.
"""


def requests(name: str) -> dict[str, tuple[FormRecipe, Options]]:
    """Of one set, by file."""
    geometry, degree = SETS[name]
    options, found = toolchain.options_for(toolchain.PROCESSORS["x86-64-v4"], geometry), {}
    for form in (form for part in STEP.values() for form in part):
        recipe = bundled_recipe(form, 3, degree - (form == "laplace"), laws.formula("carreau"), geometry)
        if form == "penalty_parameters":
            recipe = replace(recipe, arguments=(recipe.arguments[0], options.is_simplex))
        found[f"{name}/{form}.c"] = replace(recipe, kind="add" if form in ADDING else "action"), options
    return found


def including_header(source: str) -> str:
    return source.replace(files("rheodg.templates").joinpath("lanes.h").read_text(), f'#include "{HEADER}"\n')


def index(folder: Path) -> str:
    """It ends in a digest of the sources and of all that made them, by which a test finds them stale."""
    rows = []
    for part, forms in STEP.items():
        for number, (form, job) in enumerate(forms.items()):
            physics = "../codegen/forms/" + FORMS[form].__module__.rpartition(".")[2] + ".py"
            links = ", ".join(f"[{name}]({name}/{form}.c)" for name in SETS)
            rows.append(f"| {part * (number == 0)} | [`{form}`]({physics}) | {job} | {links} |\n")
    stamps = [
        (fingerprint(*request), (folder / file).read_text(encoding="utf-8"))
        for name in SETS
        for file, request in requests(name).items()
    ]
    return f"{_OPENING}{''.join(rows)}{_CLOSING}\n<!-- {digest(repr(stamps))} -->\n"


def write(folder: Path) -> None:
    for name in SETS:
        wanted = requests(name)
        entries = library.build(list(wanted.values()), None)
        (folder / name).mkdir(parents=True, exist_ok=True)
        for earlier in (folder / name).glob("*.c"):
            earlier.unlink()
        for file, entry in zip(wanted, entries, strict=True):
            (folder / file).write_text(
                including_header(entry.path.read_text(encoding="utf-8")), encoding="utf-8"
            )
    (folder / "README.md").write_text(index(folder), encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
