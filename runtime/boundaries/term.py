"""What conditions add to a scheme's equations beyond the forms' own boundary integrals."""

from dataclasses import dataclass

import numpy as np

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.solvers.linear import Preconditioner
from rheodg.runtime.solvers.multigrid import Elliptic


@dataclass(frozen=True)
class Equations:
    """What a term may know of the scheme."""

    velocity: Space
    poisson: Elliptic  # the pressure's Laplacian
    inverse_laplacian: Preconditioner
    scheme: str  # these two as in a case's [method]
    convection: str
    order: int
    is_steady: bool


class Term:
    """Made from the `Boundaries`, the conditions that name it, and the `Equations`.

    A step calls the methods in this order.
    """

    def begin(self, step: Step) -> None:
        """May change the boundary's data."""

    def add_force(self, u: np.ndarray, rhs: np.ndarray) -> None:
        """To the momentum equation, explicitly: u is the extrapolated velocity."""

    def add_source(self, u: np.ndarray, last: np.ndarray, mass: float, source: np.ndarray) -> None:
        """To the splitting scheme's pressure equation. `last` is the last step's velocity."""

    def correct_residual(self, u: np.ndarray, residual: np.ndarray) -> None:
        """Of the momentum equation, implicitly."""

    def add_linearization(self, du: np.ndarray, result: np.ndarray) -> None:
        """Minus the derivative of that correction."""

    def finish(self, u: np.ndarray, p: np.ndarray) -> None:
        """May change the solved pressure."""

    def accept(self) -> None:
        """Only now may its state change, since a step that fails must leave it as it was."""

    def state(self) -> dict[str, np.ndarray]:
        """For a checkpoint: small arrays that are the same on all ranks."""
        return {}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        """Comes before the fields' time levels are restored."""

    def retire(self) -> None:
        """Another scheme takes over, with terms of its own."""
