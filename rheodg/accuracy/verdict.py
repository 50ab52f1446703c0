"""What a level has reached, for the summary and for the screen."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rheodg.accuracy.ladder import LEAST_MOVES, Ladder
from rheodg.accuracy.levels import moves
from rheodg.accuracy.reported import nested, reported, typical_sizes
from rheodg.accuracy.roughness import too_coarse
from rheodg.runtime.errors import shown_point
from rheodg.runtime.output.history import flatten
from rheodg.runtime.output.snapshot import Snapshot

if TYPE_CHECKING:
    from rheodg.runtime.schemes.flow import Flow


def _unseen(flow: Flow) -> float:
    """A yield surface between a face and the nearest points seems to lie on the face, at each low degree."""
    scales, degree = flow.course.scales, flow.problem.method.degree
    gap = 1.45 * scales.spacing * degree / (degree + 1.5) ** 2  # Gauss's first point, of degree + 1
    return float(2 * (gap / scales.width) ** 2) * flow.problem.flow_curve.forms_plugs(scales.shear_rate)


class Verdict:
    """On the ladder's present level, once it has run to its end. Collective."""

    def __init__(self, ladder: Ladder, flow: Flow, snapshot: Snapshot, values: dict[str, Any]) -> None:
        self._ladder, self._reported = ladder, reported(values)
        # Ranks must decide alike, whatever their round-off.
        flat, sizes = flow.comm.bcast(
            (flatten(self._reported), typical_sizes(flow, snapshot, self._reported))
        )
        unseen = flow.comm.bcast(_unseen(flow))
        self.level = replace(ladder.level, dofs=int(flow.dofs), steps=flow.steps, unseen=unseen, values=flat)
        self._errors = ladder.errors([*ladder.levels, self.level], sizes)
        self.following = ladder.following(self.level, sizes, flow)
        is_coarse = ladder.limits and self._errors.parts["space"].max() > ladder.accuracy / 2
        self._places = too_coarse(flow) if is_coarse else []

    @property
    def status(self) -> str:
        return "inaccurate" if self._ladder.limits else "completed"

    @property
    def is_known(self) -> bool:
        return math.isfinite(self._errors.total.max())

    def summary(self) -> dict[str, Any]:
        ladder, errors = self._ladder, self._errors
        levels = [
            {key: getattr(level, key) for key in ("degree", "refine", "dofs", "steps")} | ladder.steps(level)
            for level in (*ladder.levels, self.level)
        ]
        rows = zip(self.level.values, errors.scales.tolist(), errors.is_zero)
        zeros = {path: scale for path, scale, is_zero in rows if is_zero}
        return {
            "errors_estimated": nested(
                (e if e < math.inf else None for e in errors.total.tolist()), self._reported
            ),
            "accuracy": {
                "goal": ladder.accuracy,
                "levels": levels,
                "zeros": zeros,
                "too_coarse": self._places,
            },
        }

    def worst(self) -> str:
        errors, at = self._errors, self._errors.total.argmax()
        if not self.is_known:
            return "there are too few levels to estimate the errors"
        parts = ", ".join(f"{part[at]:.1e} in {direction}" for direction, part in errors.parts.items())
        text = f"the largest estimated error is {errors.total[at]:.1e}, of {list(self.level.values)[at]}"
        is_early = len(moves([*self._ladder.levels, self.level], "space")) < LEAST_MOVES
        return text + f" ({parts})" * (len(errors.parts) > 1) + ", from too few levels to be sure" * is_early

    def faults(self) -> list[str]:
        """How far it got and why no further, if it falls short."""
        ladder, places = self._ladder, ", ".join(map(shown_point, self._places))
        if not ladder.limits:
            return []
        lines = [
            f"method.accuracy = {ladder.accuracy:g} was not reached. With {ladder.describe(self.level)}, "
            f"{self.worst()}.",
            *(f"It stops there: {limit.rstrip('.')}." for limit in ladder.limits),
        ]
        if places:
            lines.append(
                f"The mesh is too coarse near {places}. Make its cells smaller there. "
                "Where the boundary's velocity jumps, a pressure or a force may have no finite value."
            )
        return ["\n".join(lines)]

    def table(self) -> str:
        errors, width = self._errors, max(map(len, self.level.values)) + 2
        lines = [f"{'':{width}}{'value':>14}  estimated relative error"]
        for (path, value), error, scale, is_zero in zip(
            self.level.values.items(), errors.total, errors.scales, errors.is_zero
        ):
            notes = f" of {scale:.2g}" * bool(is_zero) + "  too large" * bool(error > self._ladder.accuracy)
            lines.append(
                f"{path:{width}}{value:14.7g}  {f'{error:.1e}{notes}' if math.isfinite(error) else 'unknown'}"
            )
        outcome = "not reached" if self._ladder.limits else "reached"
        settings = self._ladder.describe(self.level)
        return "\n".join([*lines, f"An accuracy of {self._ladder.accuracy:g} was {outcome} with {settings}."])
