"""A step of a flow with uniform shear, which the elements hold, on each mesh that other people made."""

from pathlib import Path

import pytest

import rheodg
from rheodg.runtime.mesh.assembly.files import read_mesh

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "meshes"


@pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/meshes is absent")
@pytest.mark.parametrize("name", sorted(file.name for file in FOLDER.glob("*.*") if file.suffix != ".md"))
def test_a_step_keeps_a_linear_flow(name):
    dim = read_mesh(FOLDER / name).mesh.dim
    velocity = ["1 + x + 2*y", "x - y"] if dim == 2 else ["1 + x + 2*y", "z - y", "x"]
    case = {
        "mesh": {"file": str(FOLDER / name)},
        "fluid": {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.01, "lambda": 1, "n": 0.5},
        "exact": {"velocity": velocity, "pressure": "x - y"},
        "boundary": {"default": {"type": "velocity"}},
        "method": {"degree": 2},
        "time": {"end": 0.01, "step": 0.01},
    }
    (state,) = rheodg.Simulation(rheodg.Case.from_dict(case))
    assert state.values["errors"]["velocity"] < 1e-3
