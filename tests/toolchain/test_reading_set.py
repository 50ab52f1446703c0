"""The kernels that are kept in generated/. Run `make generate` if they are stale."""

import subprocess
from pathlib import Path

from toolchain.cases import case

from rheodg import Simulation
from rheodg.codegen import compiler
from rheodg.codegen.build import toolchain
from rheodg.codegen.inspection import reading_set
from rheodg.runtime.discretization.grid import Operator

GENERATED = Path(__file__).parents[2] / "generated"


def test_the_sets_are_current():
    requests = {
        file: request for name in reading_set.SETS for file, request in reading_set.requests(name).items()
    }
    assert set(GENERATED.glob("*/*")) == {GENERATED / file for file in requests}
    assert (GENERATED / "README.md").read_text() == reading_set.index(GENERATED)
    # The index's digest leaves out the versions of sympy and loopy.
    text, _ = compiler.generate(*requests["tensor/laplace.c"])
    assert reading_set.including_header(text) == (GENERATED / "tensor" / "laplace.c").read_text()


def test_the_kernels_include_the_header_and_compile_without_a_warning():
    sources = sorted(GENERATED.glob("*/*.c"))
    assert sources and not any("vector_size" in source.read_text() for source in sources)
    flags = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", "-Wno-psabi", "-fsyntax-only"]
    subprocess.run([*toolchain.compiler(), *flags, *sources], check=True)


def test_the_index_lists_what_a_step_calls_in_its_order(monkeypatch):
    flow, called, call = Simulation(case())._flow, [], Operator.__call__
    for _ in range(5):  # until the abrupt start needs no projection
        flow.advance()
    solvers = [solver.inverse for scheme in flow.schemes for solver in scheme.solvers]
    own = {id(getattr(solver, name, None)) for solver in solvers for name in vars(solver)}

    def noting(operator, **arguments):
        if operator.grid is flow.grid and id(operator) not in own:
            called.append(operator.kernel.recipe)
        call(operator, **arguments)

    monkeypatch.setattr(Operator, "__call__", noting)
    flow.advance()
    listed = [recipe for recipe, _ in reading_set.requests("tensor").values()]

    def shape(recipe):
        return recipe.name, recipe.kind, [flag for flag in recipe.arguments if isinstance(flag, bool)]

    assert list(map(shape, dict.fromkeys(called))) == list(map(shape, listed))
