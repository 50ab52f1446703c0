"""Forms that between them use every feature of the language."""

import sympy as sp

from rheodg.codegen.forms.laws import formula
from rheodg.codegen.forms.laws.law import saturation
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import (
    average,
    div,
    dot,
    grad,
    if_positive,
    jump,
    normal,
    normal_derivative,
    penalty,
    plus,
    positive_part,
)
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE
from rheodg.codegen.language.terminals import Space, Stored

x, y, z = COORDINATES
a, b = sp.symbols("a b", real=True)


def scalar_diffusion(dim, degree, nodes="gauss"):
    space = Space(dim, degree, nodes=nodes)
    p, q = space.field("p"), space.test()
    dp, dq, tau = normal_derivative(p), normal_derivative(q), penalty(degree)
    face = -dq * jump(p) / 2 - q * (average(dp) - tau * jump(p))
    boundary = Stored("is_fixed", "boundary", constant=True).value * (-dq * p - q * (dp - 2 * tau * p))
    return Form(dot(grad(q), grad(p)), face, boundary)


def stress(dim, degree):
    space, n, tau = Space(dim, degree, dim), normal(dim), penalty(degree)
    u, v = space.field("u"), space.test()
    nu, face_nu = Stored("nu", "cell").value, Stored("face_nu", "face").value

    def rate(w):
        return grad(w) + grad(w).T

    def flux(step, mean):
        return face_nu * (-dot(rate(v) * n, step / 2) - dot(v, mean * n - tau * (step + dot(step, n) * n)))

    cell = a * dot(v, u) + nu * dot(grad(v), rate(u))
    return Form(cell, flux(jump(u), average(rate(u))), flux(2 * u, rate(u)))


def mixed_gradient(dim, degree):
    p, v = Space(dim, degree - 1).field("p"), Space(dim, degree, dim).test()
    return Form(dot(v, grad(p)), -dot(v, normal(dim)) * jump(p) / 2, -dot(v, normal(dim)) * p)


def mixed_divergence(dim, degree):
    u, q = Space(dim, degree, dim).field("u"), Space(dim, degree - 1).test()
    return Form(-dot(grad(q), u), q * dot(average(u), normal(dim)))


def over_integrated(dim, degree):
    space, n = Space(dim, degree, dim), normal(dim)
    u, v = space.field("u"), space.test()
    upwind = positive_part(-dot(average(u), n)) * dot(v, jump(u))
    return Form(dot(v, grad(u) * u), upwind, 2 * positive_part(-dot(u, n)) * dot(v, u), points=degree + 2)


def _viscosity(u, law):
    rate = grad(u) + grad(u).T
    return formula(law).xreplace({SHEAR_RATE: sp.sqrt(dot(rate, rate) / 2)})


def jacobian(dim, degree):
    space = Space(dim, degree, dim)
    u, v = space.field("u"), space.test()
    form = over_integrated(dim, degree) + Form(_viscosity(u, "bingham") * dot(grad(v), grad(u)))
    return form.derivative(u, space.field("step"))


def stores_only(dim, degree):
    u = Space(dim, degree, dim).field("u")
    own = _viscosity(u, "carreau")
    stores = (
        (Stored("nu", "cell"), own),
        (Stored("face_nu", "face"), 2 * own * plus(own) / (own + plus(own))),
        (Stored("traction", "boundary", dim), grad(u) * normal(dim) + sp.Matrix(COORDINATES[:dim])),
    )
    return Form(stores=stores)


def stores_and_test(dim, degree):
    space = Space(dim, degree, dim)
    u, v = space.field("u"), space.test()
    stores = ((Stored("spread", "cell"), div(u)), (Stored("outflow", "boundary"), dot(u, normal(dim))))
    return Form(div(u) * div(v), dot(jump(u), v), stores=(*stores, (Stored("mean", "face", dim), average(u))))


def boundary_stores(dim, degree):
    p = Space(dim, degree - 1).field("p")
    return Form(stores=((Stored("load", "boundary", dim), p * normal(dim)),), points=degree + 1)


def boundary_data(dim, degree):
    v, data = Space(dim, degree, dim).test(), Stored("data", "boundary", dim).value
    return Form(boundary=dot(data, penalty(degree) * v - (grad(v) + grad(v).T) * normal(dim)))


def functions(dim, degree):
    v = Space(dim, degree).test()
    pieces = sp.Piecewise((x**a, (x > 1) & (y < b)), (sp.exp(-y), sp.Or(a > 1, x < y)), (2, True))
    others = (
        if_positive(x - y, sp.tanh(z), b) + saturation(a * x) + sp.Max(x, y, 1) * sp.Abs(x - 1) / sp.sqrt(y)
    )
    return Form((pieces + others + sp.sin(a) * x**-2 + sp.sign(x - y)) * v, sp.cos(x) * v)


def cell_means(dim, degree):
    u, q = Space(dim, degree, dim).field("u"), Space(dim, 0).test()
    return Form(sp.sqrt(dot(u, u)) * q, boundary=dot(u, normal(dim)) * q)


def cell_constants(dim, degree):
    space, size = Space(dim, degree, dim), Space(dim, 0).field("size")
    u, v, n = space.field("u"), space.test(), normal(dim)
    return Form(size * div(u) * div(v), average(size) * dot(jump(u), n) * dot(v, n))


def mass(dim, degree):
    space = Space(dim, degree, dim)
    return Form(dot(space.field("u"), space.test()))
