"""Incompressible flow with variable viscosity."""

from typing import TYPE_CHECKING, Any

from rheodg.runtime.errors import Diverged, InputError, RunError

if TYPE_CHECKING:
    from rheodg.case.model import Case
    from rheodg.domain import Domain
    from rheodg.simulation import Simulation, run

__all__ = ["Case", "Diverged", "Domain", "InputError", "RunError", "Simulation", "run"]


def __getattr__(name: str) -> Any:
    """The rest is imported at its first use, which takes longer than some commands take to run."""
    if name not in __all__:
        raise AttributeError(f"module 'rheodg' has no attribute {name!r}")
    from rheodg import domain, simulation
    from rheodg.case import model

    return next(getattr(home, name) for home in (model, domain, simulation) if hasattr(home, name))


def __dir__() -> list[str]:
    return __all__
