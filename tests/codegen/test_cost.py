"""What kernels cost, by counting, and what loopy's own checks say of them."""

from dataclasses import replace

import loopy as lp
import pytest
import sympy as sp
from loopy.check import check_bounds, check_variable_access_ordered

from rheodg.codegen.compiler import write_program
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.kernels.cost import bytes_moved, flops
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.flux import coefficients
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Program


def program_of(form, dim, degree, geometry):
    space = Space(dim, degree, dim if form is viscous else 1)
    return write_program(recipe(form, space), form(space), Options(geometry))


@pytest.mark.parametrize(
    ("form", "dim", "geometry"), [(laplace, 3, "cartesian"), (laplace, 3, "curved"), (viscous, 2, "curved")]
)
def test_the_flops_of_a_cell_grow_as_those_of_sum_factorization(form, dim, geometry):
    """That is as (k+1)^(d+1) at most. With a cell's matrix they would grow as (k+1)^(2d)."""
    low, middle, high = (flops(program_of(form, dim, k, geometry)) / (k + 1) ** (dim + 1) for k in (2, 5, 8))
    sweeps = 2 * dim * (dim if form is viscous else 1)  # each takes at least one operation an entry
    assert low > middle > high > sweeps


def test_flops_and_bytes_of_a_kernel_that_is_counted_by_hand():
    program = Program("axpy", "double", 8)
    x, y = (program.argument(name, "array", (5,)) for name in "xy")
    with program.loop("i", range(5)) as i:
        program.store(y.at(ITEM, i), program.parameter("a") * x.at(ITEM, i), add=True)
    assert (flops(program), bytes_moved(program)) == (2 * 5, 2 * 5 * 8)


def test_isotropic_diffusion_reads_the_symmetric_metric_alone():
    arguments = program_of(laplace, 3, 2, "curved").arguments
    assert arguments["weighted_metric"].shape == (6, 3, 3, 3)
    assert not {"inverse_jacobian", "volume_element"} & set(arguments)


def test_cartesian_cells_find_each_shear_stress_once():
    """Each of the three takes one stored derivative, whose row it then takes over."""
    program = program_of(viscous, 3, 2, "cartesian")
    assert [v.shape for name, v in program.temporaries.items() if name.startswith("kept")] == [(3, 3, 3, 3)]
    assert sum("the cross derivative" in step.id for step in program.kernel().instructions) == 3


def test_a_constant_coefficient_on_boxes_takes_one_sweep_along_each_axis():
    """On a line of 8 points that is two 4 x 4 blocks, and five operations a point around them."""
    form = replace(recipe(laplace, Space(3, 7)), cells_only=True)
    lines, blocks = 3 * 8**2, 2 * 4 * (4 + 3)
    assert flops(write_program(form, form.form(), Options("cartesian"))) <= lines * (blocks + 5 * 8)


def test_a_part_that_terms_share_gets_one_factor():
    v, (a, b, c, d) = Space(2, 2, 2).test(), sp.symbols("a b c d")
    along = a * v[0] + b * v[1]
    assert coefficients(c * along + d * (along * a + v[0]), list(v)) == {
        v[0]: a * (c + a * d) + d,
        v[1]: b * (c + a * d),
    }


def check(program):
    checks = lp.Options(enforce_variable_access_ordered=True, enforce_array_accesses_within_bounds=True)
    kernel = program.kernel().copy(options=checks)
    check_variable_access_ordered(kernel)
    check_bounds(lp.make_program(kernel).with_entrypoints(kernel.name))


@pytest.mark.parametrize("geometry", ["cartesian", "curved"])
def test_loopy_finds_accesses_in_order_and_in_bounds(geometry):
    check(program_of(laplace, 2, 1, geometry))


def test_loopys_checks_would_notice_an_overrun():
    program = Program("overrun", "double", 8)
    work = program.scratch("work", (3,))
    with program.loop("i", range(4)) as i:
        program.store(work.at(i), 0.0)
    with pytest.raises(lp.LoopyError, match="work"):
        check(program)
