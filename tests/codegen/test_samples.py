"""Forms that use every feature of the language, against dense linear algebra on random batches."""

import os
import platform
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import sample_forms
from plain_kernels import call, errors, load, options

from rheodg.codegen.build import library, toolchain
from rheodg.codegen.compiler import generate
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.kernels.recipe import ProgramRecipe, Routine, recipe
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.targets import outline

# Cartesian cells have two schedules, and curved ones a third.
CARTESIAN = "mixed_gradient over_integrated stores_and_test boundary_data cell_constants functions"
CURVED = "scalar_diffusion stress mixed_divergence stores_only boundary_stores cell_means"


@pytest.mark.parametrize(
    ("name", "geometry"),
    [(name, "cartesian") for name in CARTESIAN.split()] + [(name, "curved") for name in CURVED.split()],
)
def test_a_kernel_gives_the_dense_result(name, geometry):
    found = errors(recipe(getattr(sample_forms, name), 2, 2), options(geometry))
    assert max(found.values()) < 1e-12


def test_the_stress_on_boxes_in_three_dimensions_adds_to_its_result():
    assert errors(recipe(sample_forms.stress, 3, 1, kind="add"), options("cartesian"))["result"] < 1e-12


def viscous_source():
    return library.build([(recipe(viscous, Space(2, 3, 2)), options("cartesian"))], None)[0].path


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_generated_c_compiles_alone_without_a_warning(compiler):
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")
    flags = ["-std=gnu11", "-Wall", "-Wextra", "-Wshadow", "-Werror", *toolchain.host().flags]
    subprocess.run([compiler, *flags, "-c", viscous_source(), "-o", os.devnull], check=True)


def test_generated_c_opens_with_its_form_and_is_the_same_in_another_process():
    script = """
from rheodg.codegen import compiler, Space
from rheodg.codegen.kernels import recipe
from rheodg.codegen.build import toolchain
from rheodg.codegen.forms.viscous import viscous
options = toolchain.options_for(toolchain.host(), "cartesian")
print(compiler.generate(recipe.recipe(viscous, Space(2, 3, 2)), options)[0], end="")
"""
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    again = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    assert again.stdout == viscous_source().read_bytes()
    assert b"cell=nu * dot(grad(v), twice_strain(u))" in again.stdout.partition(b"*/")[0]


@pytest.mark.parametrize("target", ["c", "opencl"])
def test_loops_that_are_laid_out_once_read_as_if_loopy_had_seen_each(target, monkeypatch):
    request = recipe(viscous, Space(2, 1, 2)), replace(options("cartesian"), target=target)
    quick = generate(*request)
    monkeypatch.setattr(outline, "_fixed_domains", lambda _: {})
    assert generate(*request) == quick


@pytest.mark.skipif(platform.machine() != "x86_64", reason="subnormal numbers are slow only on x86")
def test_single_precision_flushes_subnormals_and_restores_the_mode():
    single = options(precision="float")
    tiny = np.full((1, single.lanes), 1e-30, np.float32)
    values = {"first": tiny, "second": 0 * tiny, "result": tiny, "first_weight": 1e-10, "second_weight": 0}
    assert not call(load(ProgramRecipe(Routine.COMBINE), single), 1, values)["result"].any()
    assert (tiny * np.float32(1e-10)).view(np.int32).all()
