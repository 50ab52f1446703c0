"""Slip, as the velocity that a wall would need to have if the fluid stuck to it.

At each point, that velocity is the one at which V's own traction meets the law of slip. V then acts as on any
wall. For Navier's law this is Juntunen and Stenberg's form of Nitsche's method, which stays well conditioned
from no slip to free slip.
"""

import sympy as sp

from rheodg.codegen.forms.boundary import given_traction, given_velocity
from rheodg.codegen.forms.newton import CAUTION, SLOPE_FACE, slope_at
from rheodg.codegen.forms.steep import GRIP, boundary_strain, stored_name
from rheodg.codegen.forms.viscosity import AT_REST, law_of
from rheodg.codegen.forms.viscous import NU_FACE, incomplete_stress, stress, twice_strain
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot, normal, penalty
from rheodg.codegen.language.terminals import Space, Stored

# The fluid slips by 1 - hold of its free slip, and the wall's shear rate is hold * stiffness * free slip.
HOLD, STIFFNESS = Stored("hold", "boundary"), Stored("stiffness", "boundary")
WALL_NU, WALL_SLOPE = Stored("wall_nu", "boundary"), Stored("wall_slope", "boundary")
# The slip length goes with these powers of the wall's shear rate and its viscosity.
RATE_POWER, NU_POWER = (Stored(name, "boundary").value for name in ("rate_power", "nu_power"))
SLIDING_NU, SLIDING_SLOPE = Stored("sliding_nu", "boundary"), Stored("sliding_slope", "boundary")
THINNING = Stored("thinning", "boundary").value  # the second over the first, on walls with a slip length


def _stored_free_slip(dim: int) -> Stored:
    return Stored("free_slip", "boundary", dim)


def _stiffness(degree: int) -> sp.Expr:
    return 2 * GRIP * penalty(degree)


def _free_slip(u: sp.Matrix, wall: sp.Matrix, degree: int) -> sp.Matrix:
    """The slip at which V's traction has no part along the wall."""
    n = normal(u.rows)
    slip = u - wall - twice_strain(u) * n / _stiffness(degree)
    return slip - dot(slip, n) * n


def free_slip(space: Space, with_viscosity: bool) -> Form:
    """Stores the slip that leaves no shear stress, and perhaps the viscosity that V has on the wall."""
    slip = _free_slip(space.field("u"), given_velocity(space.dim), space.degree)
    stores = (_stored_free_slip(space.dim), slip), (STIFFNESS, _stiffness(space.degree))
    return Form(stores=(*stores, *[(WALL_NU, NU_FACE.value)] * with_viscosity))


def wall_viscosity(space: Space, formula: sp.Expr, steep: bool) -> Form:
    """Stores the law, and a steep one's slope, on the boundary alone."""
    u = space.field("u")
    strain = boundary_strain(u, space.degree) if steep else twice_strain(u)
    stores = (WALL_NU, law_of(formula, strain)), *[(WALL_SLOPE, slope_at(formula, strain))] * steep
    return Form(stores=stores, points=space.degree + 1, dim=space.dim)


def _sheared(u: sp.Matrix, shear: sp.Matrix) -> sp.Matrix:
    """Twice the strain, with another shear along the wall."""
    n, strain = normal(u.rows), twice_strain(u)
    change = (shear - strain * n + dot(strain * n, n) * n) * n.T
    return strain + change + change.T


def sliding_viscosity(space: Space, formula: sp.Expr) -> Form:
    """Stores the law and its slope at the shear that a slip length gives.

    V's own viscosity on the wall comes from the strain's trace, which would cost the slip an order.
    """
    strain = _sheared(space.field("u"), Stored("sliding_shear", "boundary", space.dim).value)
    stores = (SLIDING_NU, law_of(formula, strain)), (SLIDING_SLOPE, slope_at(formula, strain))
    return Form(stores=stores, points=space.degree + 1, dim=space.dim)


def slip_linearization(space: Space, steep: bool, in_viscosity: bool) -> Form:
    """What the change of the slip adds to V's linearization. The given velocity holds the present slip."""
    du, state, degree = space.field("u"), space.field("state"), space.degree
    hold, free = HOLD.value, _stored_free_slip(space.dim).value
    nu = (Stored(stored_name("nu", "boundary"), "boundary") if steep else WALL_NU).value
    fluidity = 1 / (nu + AT_REST)  # lanes that are not on the boundary may hold zeros
    zero = sp.zeros(space.dim, 1)
    free_change = _free_slip(du, zero, degree)
    steep_slope = Stored(stored_name("slope", "boundary"), "boundary").value

    def with_wall(value: sp.Expr, velocity: sp.Matrix) -> sp.Expr:
        return value.xreplace(dict(zip(given_velocity(space.dim), velocity)))

    def steep_change(strain: sp.Matrix, slip: sp.Matrix) -> sp.Expr:
        return steep_slope * dot(boundary_strain(state, degree), with_wall(strain, slip))

    # The law of slip, differentiated for the hold. `index` is the fluid's power-law index along the slip.
    nu_change, index = sp.S.Zero, sp.S.One
    if steep:
        nu_change = steep_change(boundary_strain(du, degree), (1 - hold) * free_change)
        index += 2 * steep_slope * (hold * STIFFNESS.value) ** 2 * dot(free, free) * fluidity
    elif in_viscosity:
        nu_change = SLOPE_FACE.value[0] * dot(twice_strain(state), twice_strain(du))
        nu_change -= nu * THINNING * dot(_sheared(state, zero), twice_strain(du))
    growth = (
        RATE_POWER * dot(free, free_change) / (dot(free, free) + AT_REST) + NU_POWER * nu_change * fluidity
    )
    release = hold * growth / (hold + NU_POWER * index * (1 - hold) + AT_REST)
    change = (1 - hold) * (free_change + release * free)

    w = space.field("w")
    incomplete, whole = incomplete_stress(space, w, GRIP, 0, 0, nu), stress(space, w, 0, 0, nu)
    symmetry = 0 if steep else (1 - CAUTION if in_viscosity else 1)
    form = Form(boundary=(1 - symmetry) * incomplete.boundary + symmetry * whole.boundary)
    form = form.without(w, given_traction(space.dim)).map(lambda integrand: with_wall(integrand, change))
    if steep:
        # The strains of du and of its slip nearly cancel. Two kernels would round the state's differently.
        thinning = steep_change(boundary_strain(du, degree), change)
        form += Form(boundary=incomplete_stress(space, state, GRIP, 0, 0, thinning).boundary)
    return form.without(w, given_traction(space.dim))
