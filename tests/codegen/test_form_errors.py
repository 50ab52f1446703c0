"""A form that is not well made gets an error in the terms that it was written in."""

import pytest
import sympy as sp

from rheodg.codegen import Form, FormError, Space, div, dot, grad, jump, normal
from rheodg.codegen.compiler import generate
from rheodg.codegen.kernels.recipe import FormRecipe
from rheodg.codegen.lowering.options import Options

SCALARS, VECTORS = Space(2, 1), Space(2, 1, 2)
p, q, u, v = SCALARS.field("p"), SCALARS.test("q"), VECTORS.field("u"), VECTORS.test()


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (lambda: Form(cell=q**2 * p), r"cell integrand, q\*\*2 is not linear in the test function"),
        (lambda: Form(face=sp.sin(q)), r"face integrand, sin\(q\) is not linear in the test function"),
        (lambda: Form(cell=q * grad(q)[0]), "is not linear in the test function"),
        (lambda: Form(cell=q * p + p), "p holds no test function"),
        (lambda: Form(cell=p), "form holds no test function"),
        (lambda: Form(cell=q + v[0]), "several test functions"),
        (lambda: Form(cell=q * u), "2x1 matrix, but must be a scalar"),
        (lambda: Form(cell=dot(v, p)), "a vector of 2 components and a scalar"),
        (lambda: Form(cell=dot(grad(v), u)), "a 2x2 matrix and a vector of 2 components"),
        (lambda: Form(cell=q * div(p)), "div takes a vector of 2 components, not a scalar"),
        (lambda: Form(cell=q * grad(grad(u))), "grad takes a scalar or a vector, not a 2x2 matrix"),
        (lambda: Form(cell=q * div(grad(p))), "only first ones"),
        (lambda: Form(cell=q * Space(3, 1).field("p")), "different dimensions"),
        (lambda: Form(cell=q * jump(p)), "belong in the face integrand"),
        (lambda: Form(face=jump(q) * p), "test function has no other side"),
        (lambda: Form(cell=dot(v, normal(2))), "no meaning in the cell integrand"),
        (lambda: Form(cell=q * p * sp.Symbol("p")), "Two different quantities are called 'p'"),
        (lambda: Form(cell=q * sp.besselj(0, p)), "cannot evaluate besselj"),
        (lambda: Form(cell=q * sp.Symbol("float")), "needs the name 'float' for itself"),
        (lambda: Form(cell=q * sp.Symbol("volume")), "needs the name 'volume' for itself"),
        (lambda: Form(cell=q * SCALARS.field("result")), "needs the name 'result' for itself"),
    ],
)
def test_the_error_names_the_fault(form, words):
    with pytest.raises(FormError, match=words):
        generate(FormRecipe(form, ()), Options("cartesian"))
