"""The penalty step, which damps the divergence in cells and the jump of the normal velocity between them."""

import sympy as sp

from rheodg.codegen.forms.boundary import velocity_jump
from rheodg.codegen.forms.viscous import MASS
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import (
    IS_INTERIOR,
    PENALTY_SCALE,
    average,
    div,
    dot,
    if_positive,
    jump,
    normal,
    penalty,
)
from rheodg.codegen.language.terminals import Space, Stored

DIVERGENCE_PENALTY = Stored("divergence_penalty", "cell", constant=True)
CONTINUITY_PENALTY = Stored("continuity_penalty", "face", constant=True, parity=1)
CELL_SIZE = Stored("cell_size", "cell", constant=True, is_geometry=True).value  # volume^(1/d)
_CELL_VOLUME = Stored("cell_volume", "cell", constant=True, is_geometry=True).value
_CELL_PENALTY_SCALE = Stored("cell_penalty_scale", "cell", constant=True, is_geometry=True).value


def penalty_step(space: Space) -> Form:
    """Divided by dt, so that mass = 1 / dt."""
    v, u, n = space.test(), space.field("u"), normal(space.dim)
    return Form(
        cell=MASS * dot(v, u) + DIVERGENCE_PENALTY.value * div(v) * div(u),
        face=CONTINUITY_PENALTY.value * dot(v, n) * dot(jump(u), n),
        boundary=CONTINUITY_PENALTY.value * dot(v, n) * dot(velocity_jump(u), n),
    )


def mean_speed(space: Space) -> Form:
    u = space.field("u")
    return Form(cell=Space(space.dim, 0).test("q") * sp.sqrt(dot(u, u)) / _CELL_VOLUME)


def penalty_parameters(space: Space, bounded: bool = False) -> Form:
    """If `bounded`, the penalties outweigh the mass term by `stiffest` at most, however long the step."""
    speed = Space(space.dim, 0).field("speed")
    in_cell, on_face = (
        speed * CELL_SIZE / (space.degree + 1),
        if_positive(IS_INTERIOR, average(speed), speed),
    )
    if bounded:
        most, traces = sp.Symbol("stiffest", real=True) * MASS, penalty(space.degree)
        in_cell = sp.Min(in_cell, most / traces.xreplace({PENALTY_SCALE: _CELL_PENALTY_SCALE}) ** 2)
        on_face = sp.Min(on_face, most / traces)
    return Form(stores=((DIVERGENCE_PENALTY, in_cell), (CONTINUITY_PENALTY, on_face)))
