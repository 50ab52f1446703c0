"""C, convection with an upwind flux."""

from dataclasses import replace

import sympy as sp

from rheodg.codegen.forms.boundary import BACKFLOW, velocity_average, velocity_jump
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import (
    IS_INTERIOR,
    average,
    div,
    dot,
    grad,
    if_positive,
    jump,
    normal,
    positive_part,
)
from rheodg.codegen.language.terminals import Space, Stored, Tensor

FACE_SPEED = Stored("face_speed", "face", parity=-1)  # {w}.n


def transport_velocity(dim: int) -> sp.Matrix:
    return Stored("transport", "cell", dim, polynomial=True).value


def skew_flux(speed: sp.Expr, u: Tensor, u_jump: Tensor) -> Tensor:
    """The mean of the upwind fluxes of the conservative and of the convective form."""
    return (speed * (u - u_jump) + if_positive(speed, speed, -speed) * u_jump) / 2


def transported(
    space: Space, u: sp.Matrix, w: sp.Matrix, face_speed: sp.Expr, boundary_speed: sp.Expr, skew: bool
) -> Form:
    """C(v, u; w). The skew-symmetric form is stable whatever the divergence of w and the quadrature."""
    v = space.test()

    def on_face(speed: sp.Expr, u_jump: sp.Matrix) -> sp.Expr:
        if skew:
            return dot(v, skew_flux(speed, u, u_jump))
        return positive_part(-speed) * dot(v, u_jump)

    advection = dot(v, grad(u) * w)
    backflow = BACKFLOW * positive_part(-boundary_speed) * dot(v, u)
    return Form(
        cell=(advection - dot(grad(v) * w, u)) / 2 if skew else advection,
        face=on_face(face_speed, jump(u)),
        boundary=on_face(boundary_speed, velocity_jump(u)) + backflow,
    )


def transported_by(space: Space, u: sp.Matrix, w: sp.Matrix, skew: bool = False) -> Form:
    """With a field w that takes the boundary's exterior states."""
    n = normal(space.dim)
    return transported(space, u, w, dot(average(w), n), dot(velocity_average(w), n), skew)


def convection(space: Space) -> Form:
    """The explicit term C(v, u; u), integrated by the 3/2 rule."""
    u = space.field("u")
    return replace(transported_by(space, u, u), points=explicit_points(space.degree))


def convection_for_pressure(space: Space, skew: bool) -> Form:
    """C(v, u; u) less (v, u div u), or less half of it where the skew-symmetric form adds the other half.

    The divergence of C holds u . grad div u. Extrapolated in the pressure equation, that makes a divergence
    grow if the flow crosses it in a step or so.
    """
    v, u, n = space.test(), space.field("u"), normal(space.dim)
    expansion = Form(
        cell=dot(v, u) * div(u),
        face=-dot(v, average(u)) * dot(jump(u), n) / 2,
        boundary=-dot(v, velocity_average(u)) * dot(velocity_jump(u), n) / 2,
    )
    form = transported_by(space, u, u) + sp.Rational(-1, 2 if skew else 1) * expansion
    return replace(form, points=explicit_points(space.degree))


def explicit_points(degree: int) -> int:
    return degree + (degree + 2) // 2


def face_speed(space: Space) -> Form:
    """Stores {w}.n, with w the same on both sides of the boundary."""
    w, n = space.field("u"), normal(space.dim)
    return Form(stores=((FACE_SPEED, if_positive(IS_INTERIOR, dot(average(w), n), dot(w, n))),))
