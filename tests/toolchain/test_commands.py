"""`rheodg generate` and `rheodg inspect`."""

import hashlib
import json
import subprocess
from importlib.resources import files
from pathlib import Path

import pytest
from toolchain.cases import case

from rheodg import Simulation, startup
from rheodg.codegen import compiler
from rheodg.codegen.build import cache, library, toolchain
from rheodg.codegen.build.helper import Helper
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.inspection import catalogue

startup.start()
from rheodg.rehearsal import kernels_of  # noqa: E402

SMALL = ("--dim", "2", "--degree", "2", "--geometry", "cartesian", "--law", "herschel-bulkley")


def listed_files(folder):
    """The manifest's kernels, once they are known to be the folder's files."""
    kernels = json.loads((folder / "manifest.json").read_text())["kernels"]
    sums = {p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in folder.glob("*.c*")}
    assert sums == {kernel["file"]: kernel["sha256"] for kernel in kernels}
    return kernels


def test_a_set_has_every_form_and_replaces_an_earlier_one(rheodg):
    assert rheodg("generate", *SMALL, "--target", "opencl", "--output", "set")[0] == 0
    assert "__kernel void laplace(" in Path("set/laplace_2d_k2.cl").read_text()
    Path("set/notes.txt").write_text("mine")
    assert rheodg("generate", *SMALL, "--output", "set")[0] == 0
    kernels = {kernel["name"]: kernel for kernel in listed_files(Path("set"))}
    assert kernels.keys() == catalogue.FORMS.keys() and Path("set/notes.txt").exists()
    lanes, mass = toolchain.host().lanes("double"), kernels["mass"]
    layouts = {argument["name"]: (argument["layout"], argument["written"]) for argument in mass["arguments"]}
    assert layouts["u"] == (f"[][2][3][3][{lanes}]", False) and layouts["result"] == (layouts["u"][0], True)
    assert (
        mass["bytes"] == 8 * (18 + 18 + 1) and 18 <= mass["flops"] <= 3 * 18
    )  # u, the result and the volume


def test_a_c_program_calls_a_kernel(rheodg):
    assert rheodg("generate", *SMALL, "--output", "set")[0] == 0
    program = files("rheodg.examples") / "call_kernel.c"
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", *toolchain.host().flags]
    subprocess.run(["cc", *flags, "-Iset", program, "-o", "call", "-lm"], check=True)
    energy = float(subprocess.check_output(["./call"], text=True).split()[1].rstrip(","))
    assert energy == pytest.approx(2 * 3.141592653589793**2, rel=1e-4)


def test_a_second_process_writes_the_same_bytes(tmp_path, monkeypatch):
    monkeypatch.setenv("RHEODG_CACHE", str(tmp_path))
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    monkeypatch.setattr(library, "free_cores", lambda: 2)
    monkeypatch.setattr(library, "FORMS_PER_HELPER", 1)
    from_helper, generate = [], Helper.generate
    monkeypatch.setattr(Helper, "generate", lambda *a: from_helper.append(generate(*a)) or from_helper[-1])
    options = toolchain.options_for(toolchain.host(), "curved")
    recipes = [
        catalogue.bundled_recipe(name, 2, 2, formula("cross"), "curved") for name in ("laplace", "viscosity")
    ]
    entries = library.build([(recipe, options) for recipe in recipes], None)
    assert from_helper and all(from_helper) and all(map(cache.is_kept, entries))
    for recipe, entry in zip(recipes, entries):
        assert compiler.generate(recipe, options) == (entry.path.read_text(), entry.signature)


@pytest.mark.parametrize(
    "changes",
    [
        {"mesh.refine": 1, "time": {"end": 0.002, "step": 0.001}},
        {"time": {"end": 2, "step": 0.5, "order": 3}},
        {"method.scheme": "coupled", "method.convection": "implicit", "method.viscosity": "newton"},
        {"time": {"steady": True}},
    ],
)
def test_generate_foresees_every_kernel_of_a_run(changes):
    changed = case(changes | {"solver.rtol": 1e-3})
    simulation = Simulation(changed)
    assert list(simulation)
    host = toolchain.host()
    assert set(simulation._flow.grid.backend.kernels) <= set(kernels_of(changed, host))


def test_generate_takes_a_mesh_that_needs_algebraic_multigrid(monkeypatch):
    host = toolchain.host()
    needed = set(kernels_of(case(), host))
    monkeypatch.setattr("rheodg.runtime.solvers.assembled.DIRECT_BELOW", 1)
    assert set(kernels_of(case({"mesh.box.cells": [21, 13]}), host)) >= needed


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ("form", ["∫ over K", "∂u/∂x", "∂q/∂x", "boundary faces"]),
        ("flux", ["flux[dq_dxi] =", "On a boundary face"]),
        ("loopy", ["KERNEL: laplace", "INSTRUCTIONS"]),
        ("c", ["void laplace(", "vector_size"]),
        ("opencl", ["__kernel void laplace("]),
        ("cost", ["9 DoFs", "flops", "bytes", "per DoF"]),
    ],
)
def test_inspect_shows_each_stage(rheodg, stage, words):
    status, text, _ = rheodg("inspect", "laplace", *SMALL[:6], "--stage", stage)
    assert status == 0 and all(word in text for word in words), text


def test_inspect_lists_the_forms_and_takes_a_users_law(rheodg):
    assert {"laplace", "viscous", "viscosity"} <= {
        row.split()[0] for row in rheodg("inspect")[1].splitlines()
    }
    status, text, _ = rheodg("inspect", "viscosity", "--dim=2", "--law=2 + tanh(shear_rate)", "--stage=flux")
    assert status == 0 and "tanh" in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("inspect laplase", "'laplace'"),
        ("inspect viscosity --law carrau", "'carreau'"),
        ("inspect viscosity --law 1+", "--law"),
        ("inspect viscosity --dim 2 --law 1+z", "--dim is 2"),
        ("generate", "--output DIR"),
        ("generate --cpu no-such-cpu --output set", "x86-64-v3"),
        ("generate --output channel.toml", "is a file"),
        ("generate --output other", "another program's"),
        ("generate channel.toml --dim 3", "--dim follows from"),
        ("generate --set method.degree=2 --output set", "--set changes a case"),
    ],
)
def test_a_bad_command_line_is_refused_before_any_work(rheodg, arguments, words):
    Path("other").mkdir()
    Path("other/manifest.json").write_text("{}")
    status, _, message = rheodg(*arguments.split())
    assert status == 2 and words in message and not Path("set").exists()


@pytest.mark.skipif(len(toolchain.runnable()) == 1, reason="these are names of x86 processors")
def test_the_compilers_names_of_processors_are_understood():
    names = ("nehalem", "haswell", "skylake-avx512")
    assert [toolchain.family_of(name).name for name in names] == ["x86-64", "x86-64-v3", "x86-64-v4"]
