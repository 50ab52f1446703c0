"""A law's flow curve, from which the schemes learn how hard the fluid is."""

import numpy as np

from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME
from rheodg.runtime.discretization.formulas import as_numpy

PLUG_INDEX = 0.2
PLUG_GRIP = 3.0  # with less, a face that is stiffer than its cells can send Newton's method round in circles
RATES = np.logspace(-12, 12, 193)
MILD_INDICES = 0.35, 1.55  # beyond which Newton's method is not sure to converge with the symmetric form


class FlowCurve:
    """Of a law in some states. It is sampled at points [point, coordinate] and times."""

    def __init__(self, laws: list[Law], points: np.ndarray, times: np.ndarray) -> None:
        places = [*points.T, np.zeros(len(points))][:3]
        function = as_numpy([SHEAR_RATE, TIME, *COORDINATES], [law.expression for law in laws])
        states, ones = function(RATES[:, None, None], times[:, None], *places), np.ones((len(RATES), 1, 1))
        nu = np.hstack([np.real(each * ones).reshape(len(RATES), -1) for each in states])
        with np.errstate(all="ignore"):
            logarithms = np.log(np.where(np.isfinite(nu) & (nu > 0), nu, np.nan))
            slopes = np.diff(logarithms, axis=0) / np.log(RATES[1] / RATES[0])
        # The local power-law index, d log(stress) / d log(shear rate).
        indices = 1 + np.nan_to_num(slopes)
        self.least_index, self.greatest_index = float(indices.min()), float(indices.max())
        self._plug_rate = float(RATES[:-1][indices.min(axis=1) < PLUG_INDEX].min(initial=np.inf))
        highest = np.fmax.reduce(logarithms, axis=1)
        self._log_rates, self._log_nu = np.log(RATES[np.isfinite(highest)]), highest[np.isfinite(highest)]

    @property
    def is_steep(self) -> bool:
        return self.least_index < MILD_INDICES[0] or self.greatest_index > MILD_INDICES[1]

    def forms_plugs(self, shear_rate: float = np.inf) -> bool:
        """Where it is sheared less than that."""
        return shear_rate > self._plug_rate

    @property
    def grip(self) -> float:
        """A factor on a steep law's penalty."""
        return PLUG_GRIP if self.forms_plugs() else 1.0

    def viscosity(self, shear_rate: float) -> float:
        """The highest of the samples."""
        return float(np.exp(np.interp(np.log(max(shear_rate, RATES[0])), self._log_rates, self._log_nu)))

    def shear_rate(self, stress: float) -> float:
        """The least that carries the stress."""
        stresses = np.maximum.accumulate(self._log_rates + self._log_nu)
        return float(np.exp(np.interp(np.log(stress), stresses, self._log_rates))) if stress > 0 else 0.0
