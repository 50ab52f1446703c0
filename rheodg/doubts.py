"""What a run tells its user to doubt."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rheodg.runtime.schemes.flow import Flow

log = logging.getLogger("rheodg")


@contextmanager
def collected() -> Iterator[list[str]]:
    """The warnings that are logged meanwhile. They are shown as ever."""
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(record.getMessage())
        return True

    log.addFilter(keep)
    try:
        yield found
    finally:
        log.removeFilter(keep)


def lost_mass(flow: Flow, defect: float) -> str | None:
    from rheodg.runtime.schemes.course import TOLERATED_DEFECT  # needs MPI

    if defect <= TOLERATED_DEFECT:
        return None
    mend = "Lower solver.rtol and solver.nonlinear_rtol, and leave solver.atol at 0."
    if flow.problem.method.scheme == "splitting":
        mend = (
            "The splitting scheme does that on steps that are long for the flow. "
            'Run again with method.scheme = "auto" or "coupled", or with shorter steps.'
        )
    return f"What flows in and what flows out differ by up to {defect:.1%}. {mend}"
