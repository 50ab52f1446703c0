"""Incompressible flow with variable viscosity."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rheodg.case.model import Case
    from rheodg.domain import Domain
    from rheodg.runtime.errors import Diverged, InputError, RunError
    from rheodg.simulation import Simulation, run

__all__ = ["Case", "Diverged", "Domain", "InputError", "RunError", "Simulation", "run"]

# Each is imported at its first use, so that importing the package or its compiler starts no MPI.
_HOMES = {
    "Case": "case.model",
    "Domain": "domain",
    "Simulation": "simulation",
    "run": "simulation",
    **dict.fromkeys(("Diverged", "InputError", "RunError"), "runtime.errors"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rheodg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rheodg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
