"""What Newton's method adds to the momentum operator, whose coefficients are otherwise held fixed."""

from dataclasses import replace

import sympy as sp

from rheodg.codegen.forms.boundary import given_traction, given_velocity
from rheodg.codegen.forms.convection import transported_by
from rheodg.codegen.forms.momentum import momentum
from rheodg.codegen.forms.viscosity import AT_REST, harmonic_mean, law_at, law_of, with_exponentials
from rheodg.codegen.forms.viscous import stress, twice_strain, viscous
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import IS_INTERIOR, dot, if_positive, plus
from rheodg.codegen.language.symbols import SHEAR_RATE
from rheodg.codegen.language.terminals import Space, Stored, Terminal

# Of the stored viscosity over the squared shear rate. A face has one for each side, its own first.
SLOPE, SLOPE_FACE = Stored("slope", "cell"), Stored("slope_face", "face", 2)
TRUST, TRUST_FACE = Stored("trust", "cell"), Stored("trust_face", "face", 2)
CONVECTION_SHARE = sp.Symbol("convection_share", real=True)  # 0 gives Picard's method, and 1 Newton's
CAUTION = sp.Symbol("caution", real=True)
_SCALAR = Space(1, 0).field("scalar")


def linearization(space: Space, transports: bool, skew: bool, in_transport: bool, in_viscosity: bool) -> Form:
    """The homogeneous operator, and its change with the coefficients that are iterated, in one kernel."""
    form = momentum(space, skew, in_transport) if transports else viscous(space)
    form = form.without(given_velocity(space.dim), given_traction(space.dim))
    form = form + CONVECTION_SHARE * convection_jacobian(space, skew) if in_transport else form
    return form + viscosity_jacobian(space) if in_viscosity else form


def convection_jacobian(space: Space, skew: bool) -> Form:
    """The change of C(state; w) with w, at w = state."""
    return linearized(transported_by(space, space.field("state"), space.field("w"), skew), space)


def viscosity_jacobian(space: Space) -> Form:
    """The change of V(state; nu(w)) with w, at w = state. The law enters through its stored slopes.

    With `caution` = 1 the linearization loses V's symmetry term. Where a face is far stiffer than its cells,
    as on a yield surface, that term makes the Jacobian indefinite, and Newton's method goes round in circles.
    """
    strain = twice_strain(space.field("w"))
    squared, (own, other) = dot(strain, strain) / 2, SLOPE_FACE.value
    nu = SLOPE.value * squared, own * squared + other * plus(squared), own * squared
    jacobian = linearized(stress(space, space.field("state"), *nu), space)
    whole = jacobian + viscous(space).without(given_velocity(space.dim))
    values = {
        terminal: 0 for terminal in whole.terminals if terminal.is_test and not terminal.access.derivative
    }
    symmetry = Form(face=whole.face.xreplace(values), boundary=whole.boundary.xreplace(values))
    return jacobian + -CAUTION * symmetry


def slope_at(formula: sp.Expr, strain: sp.Matrix) -> sp.Expr:
    """Of the law, over the squared shear rate."""
    return law_of(derivative(with_exponentials(formula), SHEAR_RATE) / (2 * SHEAR_RATE), strain)


def trust(formula: sp.Expr, now: sp.Matrix, before: sp.Matrix, last: sp.Expr) -> sp.Expr:
    """A factor within [-1, 1] on the law's slope: 0 gives Picard's method, and 1 Newton's.

    It is the stress that the last linearization predicted for the strain `now`, over the law's stress there.
    That is Newton's method with the stress as an unknown of its own, which a thinning fluid needs when far
    from the solution. As steps shrink the trust tends to 1, and for a step of zero it is 1.
    """
    change = last * slope_at(formula, before) * dot(before, now - before)
    predicted = law_of(formula, before) + change * dot(now, before) / (dot(now, now) + AT_REST)
    share = predicted / law_of(formula, now)
    return if_positive(
        slope_at(formula, now), 1, if_positive(share - 1, 1, if_positive(share + 1, share, -1))
    )


def viscosity_slopes(space: Space, formula: sp.Expr) -> Form:
    """Stores a law's slopes at u, each times its trust after the `step` to u."""
    u = space.field("u")
    now, before = twice_strain(u), twice_strain(u - space.field("step"))
    nu, slope = law_at(formula, u), slope_at(formula, now)
    in_cell, own, other = (trust(formula, now, before, last) for last in (TRUST.value, *TRUST_FACE.value))
    other = plus(other)
    weights = [
        harmonic_mean(_SCALAR).diff(side).factor().xreplace({_SCALAR: nu, plus(_SCALAR): plus(nu)})
        for side in (_SCALAR, plus(_SCALAR))
    ]
    on_face = [
        own * slope * if_positive(IS_INTERIOR, weights[0], 1),
        if_positive(IS_INTERIOR, other * plus(slope) * weights[1], 0),
    ]
    trusts = (TRUST, in_cell), (TRUST_FACE, sp.Matrix([own, other]))
    return Form(stores=(*trusts, (SLOPE, in_cell * slope), (SLOPE_FACE, sp.Matrix(on_face))))


def derivative(formula: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Of a law. Functions that only jump count as constants."""
    jumps = {jump: sp.Dummy(real=True) for jump in formula.atoms(sp.floor, sp.ceiling, sp.sign)}
    direction = Space(1, 0).field("direction")
    smooth = Form(formula.xreplace(jumps).xreplace({symbol: _SCALAR}))
    back = {dummy: jump for jump, dummy in jumps.items()} | {_SCALAR: symbol, direction: sp.S.One}
    return smooth.derivative(_SCALAR, direction).cell.xreplace(back)


def linearized(form: Form, space: Space) -> Form:
    form = form.derivative(space.field("w"), space.field("u"))
    fields = {field.name: field for field in form.fields}
    at_state = {
        terminal: Terminal(replace(terminal.access, source=fields["state"]))
        for terminal in form.terminals
        if terminal.access.source.name == "w"
    }
    return form.map(lambda integrand: integrand.xreplace(at_state))
