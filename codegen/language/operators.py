"""The calculus that forms are written in. Scalars are sympy expressions; vectors and tensors are matrices."""

from dataclasses import replace

import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.terminals import (
    NORMAL,
    PHYSICAL,
    Stored,
    Tensor,
    Terminal,
    dimension,
    terminals,
    total_derivative,
)

# max(tau_e-, tau_e+), with tau_e = (area of interior faces / 2 + area of boundary faces) / volume
PENALTY_SCALE = Stored("penalty_scale", "face", constant=True, is_geometry=True, parity=1).value
IS_INTERIOR = Stored("is_interior", "face", constant=True, is_geometry=True, parity=1).value

# One over the neighbour's height above a Cartesian face
EXTERIOR_INVERSE_SIZE = Stored("exterior_inverse_size", "face", constant=True, is_geometry=True).value


class if_positive(sp.Function):
    """`if_positive(c, a, b)` is a where c > 0, else b. Its derivative is that of the branch taken."""

    @classmethod
    def eval(cls, condition: sp.Expr, positive: sp.Expr, other: sp.Expr) -> sp.Expr | None:
        if condition.is_Number:
            return positive if condition > 0 else other
        return other if positive == other else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, positive, other = self.args
        return if_positive(condition, positive.diff(symbol), other.diff(symbol))


class Named(sp.Function):
    """The identity. Generated code keeps the argument in a variable that is named after the subclass."""

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return value if value.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


def positive_part(value: sp.Expr) -> sp.Expr:
    return if_positive(value, value, 0)


def normal(dim: int) -> sp.Matrix:
    """The unit normal out of the cell."""
    return Stored("normal", "face", dim, is_geometry=True, parity=-1).value


def penalty(degree: int) -> sp.Expr:
    """The interior penalty parameter tau for polynomials of this degree."""
    return (degree + 1) ** 2 * PENALTY_SCALE


def grad(value: Tensor) -> sp.Matrix:
    """A vector for a scalar; for a vector, the matrix with entries d value_i / d x_j."""
    directions = PHYSICAL[: dimension(value)]
    if not isinstance(value, sp.MatrixBase):
        return sp.Matrix([total_derivative(value, direction) for direction in directions])
    if value.cols != 1:
        raise FormError(f"grad takes a scalar or a vector, not {_shape_name(value)}.")
    return sp.Matrix([[total_derivative(entry, direction) for direction in directions] for entry in value])


def div(vector: sp.Matrix) -> sp.Expr:
    dim = dimension(vector)
    if not isinstance(vector, sp.MatrixBase) or vector.shape != (dim, 1):
        raise FormError(f"div takes a vector of {dim} components, not {_shape_name(vector)}.")
    return sp.Add(*map(total_derivative, vector, PHYSICAL))


def normal_derivative(value: Tensor) -> Tensor:
    """The same as grad(value) n, with less geometry to read on curved cells."""
    if isinstance(value, sp.MatrixBase):
        return value.applyfunc(normal_derivative)
    return total_derivative(value, NORMAL)


def dot(left: Tensor, right: Tensor) -> sp.Expr:
    """The sum of the products of all entries, for scalars, vectors and matrices alike."""
    if _shape_name(left) != _shape_name(right):
        raise FormError(f"dot needs equal shapes, but got {_shape_name(left)} and {_shape_name(right)}.")
    if not isinstance(left, sp.MatrixBase):
        return left * right
    return sp.Add(*(a * b for a, b in zip(left, right, strict=True)))


def plus(value: Tensor) -> Tensor:
    """The value with every field taken from the other side of the face."""
    fields = [terminal for terminal in terminals(value) if terminal.is_field]
    if any(terminal.is_test for terminal in fields):
        raise FormError(
            "A test function has no other side: forms are per cell, and each face is visited from both "
            "of its cells. Write v for jump(v), and v / 2 for average(v)."
        )
    return value.xreplace({field: Terminal(replace(field.access, exterior=True)) for field in fields})


def jump(value: Tensor) -> Tensor:
    return value - plus(value)


def average(value: Tensor) -> Tensor:
    return (value + plus(value)) / 2


def _shape_name(value: Tensor) -> str:
    if not isinstance(value, sp.MatrixBase):
        return "a scalar"
    return (
        f"a vector of {value.rows} components" if value.cols == 1 else f"a {value.rows}x{value.cols} matrix"
    )
