"""Which builds of PETSc will do. setup.sh asks too, before rheodg is installed."""

from typing import Any

import numpy as np

OLDEST = (3, 23)  # for Mat.setPreallocationCOO


def fault_of(version: str, extension: Any) -> str | None:
    """Takes petsc4py's version and its compiled module, which need not have been started."""
    if tuple(map(int, version.split(".")[:2])) < OLDEST:
        return f"petsc4py is version {version}, and rheodg needs {OLDEST[0]}.{OLDEST[1]} or newer"
    scalar = np.dtype(extension.ScalarType)
    if scalar != np.float64:
        kind = "complex numbers" if scalar.kind == "c" else "another precision"
        return f"PETSc was built for {kind} ({scalar}), and rheodg needs real numbers in double precision"
    return None
