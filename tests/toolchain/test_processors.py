"""The kernels at other SIMD widths, through other compilers, and under sanitizers."""

import json
import subprocess

import numpy as np
import pytest
import ranks
from operators.settings import Setting
from toolchain.cases import assert_same_flow, case

from rheodg import run, startup
from rheodg.codegen.build import cache, library, toolchain
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.forms.viscosity import viscosity
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.inspection import catalogue
from rheodg.codegen.kernels.recipe import recipe

startup.start()
from rheodg.rehearsal import kernels_of  # noqa: E402

WARNINGS = ["-Wall", "-Wextra", "-Werror"]
SANITIZED = "gcc -fsanitize=address,undefined -fno-sanitize-recover=all"
CASSON = {"law_nu": 0.5, "law_yield_stress": 2.0, "law_regularization": 0.1}


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("name", toolchain.PROCESSORS)
def test_each_width_matches_the_reference(name, precision, compiler, monkeypatch):
    if toolchain.PROCESSORS[name] not in toolchain.runnable():
        pytest.skip(f"this processor cannot run {name}")
    monkeypatch.setenv("RHEODG_CPU", name)
    monkeypatch.setenv(
        "CC", " ".join([compiler, f"-DBY_{compiler}", *WARNINGS])
    )  # flags are in the cache's key
    s = Setting("step", precision)
    assert s.grid.lanes * s.grid.dtype().itemsize == {"x86-64-v4": 64, "x86-64-v3": 32}.get(name, 16)
    law = lambda rate, x: (0.5**0.5 + (2 * -np.expm1(-0.1 * rate) / rate) ** 0.5) ** 2
    nu = dict(zip(("nu", "nu_face"), s.method.viscosity(s.w, law)))
    if precision == "double":  # multigrid converts the viscosity
        s.compare(recipe(viscosity, s.space, formula("casson")), nu, u=s.w, **CASSON)
    expected = 70 * s.method.mass(s.u) + s.method.viscous(s.u, **nu)
    s.compare(recipe(viscous, s.space), expected, u=s.u, mass=70.0, **nu)


@pytest.mark.skipif(len(toolchain.runnable()) == 1, reason="these are x86 processors")
@pytest.mark.parametrize("name", ["x86-64-v3", "x86-64-v4"])
def test_a_familys_flags_give_its_instructions_without_the_name_that_gcc_10_lacks(name):
    flags = toolchain.PROCESSORS[name].flags
    spelled, named = toolchain._macros(*flags).keys(), toolchain._macros(f"-march={name}").keys()
    assert not any(name in flag for flag in flags) and spelled <= named
    assert all("LAHF" in macro or "COMPARE_AND_SWAP" in macro for macro in named - spelled)  # of no use here


@pytest.mark.skipif(len(toolchain.runnable()) == 1, reason="libmvec is used on x86 only")
@pytest.mark.parametrize(("glibc", "has_libmvec"), [(17, False), (21, False), (22, True)])
def test_kernels_call_libmvec_only_where_glibc_has_it(glibc, has_libmvec, tmp_path):
    options = toolchain.options_for(toolchain.PROCESSORS["x86-64"], "cartesian")
    (source,) = library.build(
        [(catalogue.bundled_recipe("viscosity", 2, 2, formula("carreau"), "cartesian"), options)], None
    )
    header = tmp_path / "glibc.h"
    header.write_text(f"#include <math.h>\n#undef __GLIBC_MINOR__\n#define __GLIBC_MINOR__ {glibc}\n")
    assembly = subprocess.check_output(["cc", "-include", header, "-S", source.path, "-o", "-"], text=True)
    assert ("_ZGV" in assembly) == has_libmvec


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_every_kernel_of_a_case_compiles_alone_without_a_warning(compiler):
    sources = [entry.path for entry in library.build(kernels_of(case(), toolchain.host()), None)]
    flags = ["-std=gnu11", "-fsyntax-only", *toolchain.host().flags, *WARNINGS]
    done = subprocess.run([compiler, *flags, *sources], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_after_generate_a_node_of_another_kind_runs_without_a_compiler(rheodg, tmp_path, monkeypatch):
    """The portable kernels are those that ARM takes."""
    (tmp_path / "case.toml").write_text(case().to_toml())
    find, filled = cache.find, set()
    with monkeypatch.context() as patch:
        patch.setattr(cache, "find", lambda key: filled.add(key) or find(key))
        status, _, message = rheodg("generate", "case.toml", "--cpu", "portable", "--output", "set")
        assert status == 0 and "kernels for portable are in" in message
        patch.setattr(cache, "find", lambda key: find(key) if key in filled else None)
        patch.setattr(library, "_Crew", None)
        patch.setenv("CC", "no-such-compiler")
        patch.setenv("RHEODG_CPU", "portable")
        summary = run(case()).summary
    assert_same_flow(summary, "auto")
    manifest = json.loads((tmp_path / "set" / "manifest.json").read_text())
    assert manifest["cpu"] == "portable" and {kernel["lanes"] for kernel in manifest["kernels"]} == {0, 2, 4}


def sanitized(script):
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    environment = {
        "CC": f"env -u LD_PRELOAD {SANITIZED}",
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",
        "OMPI_MCA_memory": "^patcher",  # Open MPI 5 would overwrite the sanitizer's own hooks
    }
    return ranks.finish(ranks.start(1, "-c", script, **environment))


def test_a_run_is_clean_under_the_address_and_undefined_behaviour_sanitizers():
    library.build(kernels_of(case(), toolchain.host()), None)  # loopy would be slow there
    status, printed = sanitized(
        """
import numpy as np, rheodg
from rheodg.codegen.kernels.recipe import Routine
from rheodg.runtime.discretization import backend
from toolchain.cases import case

backend.aligned_zeros = lambda shape, dtype=float: np.zeros(shape, dtype)  # with no slack behind it
simulation = rheodg.Simulation(case())
print("steps:", len(list(simulation)), flush=True)
gather = simulation._flow.grid.single.program(Routine.GATHER)
gather(1, source=np.zeros(999, "f"), index=np.array([999], "i"), result=np.zeros(1, "f"))
"""
    )
    run_itself, steps, deliberate_fault = printed.partition("steps: 6")
    assert steps and "Sanitizer" not in run_itself and "runtime error" not in run_itself, printed
    assert status != 0 and "heap-buffer-overflow" in deliberate_fault
