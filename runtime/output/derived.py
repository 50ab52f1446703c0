"""The fields of a frame that follow from the velocity's gradient."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.forms.splitting import curl
from rheodg.codegen.forms.viscosity import shear_rate
from rheodg.codegen.language.operators import Named, grad
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME, Carried
from rheodg.codegen.language.terminals import Space, Tensor
from rheodg.runtime.discretization.formulas import as_numpy


def _viscosity(u: sp.Matrix, law: Law) -> Tensor:
    return law.with_values.xreplace({SHEAR_RATE: shear_rate(u)})


def _yielded(u: sp.Matrix, law: Law) -> Tensor | None:
    if not (yield_stress := law.parameters.get("yield_stress")):
        return None
    return sp.Piecewise((1.0, _viscosity(u, law) * shear_rate(u) > yield_stress), (0.0, True))


# A formula gives None for a fluid that has no such field.
DERIVED: dict[str, Callable[[sp.Matrix, Law], Tensor | None]] = {
    "viscosity": _viscosity,
    "shear_rate": lambda u, law: shear_rate(u),
    "vorticity": lambda u, law: curl(u),
    "yielded": _yielded,
}


class Derived:
    """On a body of revolution the gradient is 3D."""

    def __init__(self, velocity: Space, law: Law, is_axisymmetric: bool = False) -> None:
        self._dim, u = (
            velocity.dim,
            (Space(3, velocity.degree, 3) if is_axisymmetric else velocity).field("u"),
        )
        flat = dict.fromkeys(COORDINATES[self._dim :], sp.S.Zero)
        fields = {name: formula(u, law) for name, formula in DERIVED.items()}
        values = {name: sp.Matrix([field]) for name, field in fields.items() if field is not None}
        if velocity.components < u.rows:  # without swirl it points around the axis
            values["vorticity"] = values["vorticity"][2:, :]
        self._names = list(values)
        self.carried = sorted(law.formula.atoms(Carried), key=str)
        self._function = as_numpy(
            [*COORDINATES[: self._dim], TIME, *grad(u), *self.carried],
            [entry.xreplace(flat).replace(Named, sp.Id) for value in values.values() for entry in value],
        )
        self._starts = np.cumsum([len(value) for value in values.values()])[:-1]

    def __call__(
        self, points: np.ndarray, time: float, gradient: np.ndarray, *carried: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Each [cell, component, ...], of a gradient [cell, component, coordinate, ...]."""
        entries = (gradient[:, i, j] for i, j in np.ndindex(gradient.shape[1:3]))
        values = self._function(*points.swapaxes(0, 1), np.float64(time), *entries, *carried)
        parts = np.split(np.stack(np.broadcast_arrays(*values), axis=1), self._starts, axis=1)
        return dict(zip(self._names, parts))
