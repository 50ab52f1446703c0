"""Which condition each boundary face takes."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.errors import InputError, shown_point


def assign(
    conditions: Sequence[Condition],
    names: Sequence[str],
    boundary: np.ndarray,
    find_centres: Callable[[], np.ndarray],
    from_ranks: Callable[[list], list[list]] = lambda own: [own],
    on_axis: np.ndarray | None = None,
) -> np.ndarray:
    """[face] among the conditions. A `where` comes first, then the mesh boundary's name, then `default`.

    `boundary` is [face] among the mesh's `names`, and the centres are [face, coordinate]. Faces `on_axis`
    take none, which is -1.
    """
    numbers = {condition.name: i for i, condition in enumerate(conditions) if condition.where is None}
    assigned = np.array([numbers.get(name, numbers.get("default", -1)) for name in names], int)[boundary]
    on_axis = np.zeros(len(boundary), bool) if on_axis is None else on_axis
    if len(numbers) == len(conditions):
        return np.where(on_axis, -1, assigned)

    centres, is_free = find_centres(), np.ones(len(boundary), bool)
    for number, condition in enumerate(conditions):
        if condition.where is not None:
            chosen = is_free & (Formulas([sp.S(condition.where)])(centres)[:, 0] != 0)
            if not any(from_ranks(list(np.flatnonzero(chosen)[:1]))):
                raise InputError(
                    f"boundary.{condition.name}.where: holds at the centre of no boundary face that is still "
                    "free; allow for round-off, as in x < 1e-9, and mind mesh.scale and the tables above it"
                )
            assigned[chosen], is_free[chosen] = number, False
    left = [(names[boundary[face]], centres[face]) for face in np.flatnonzero((assigned < 0) & ~on_axis)[:1]]
    for name, centre in sum(from_ranks(left), []):
        raise InputError(
            f"boundary: no condition for the face of {name!r} at {shown_point(centre)}; "
            "give it a table, or add [boundary.default]"
        )
    return np.where(on_axis, -1, assigned)
