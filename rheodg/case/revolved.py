"""The vectors of an axisymmetric case, which all have two components or all three."""

from dataclasses import replace
from typing import overload

import sympy as sp

from rheodg.case.conditions import keys_of
from rheodg.codegen.language.symbols import Vector
from rheodg.runtime.boundaries.condition import Condition, Value
from rheodg.runtime.schemes.problem import Problem


def revolved(problem: Problem, has_third_component: bool) -> Problem:
    """If anything swirls, the vectors that give no swirl get a zero for it."""
    exact = problem.exact and replace(problem.exact, axisymmetric=True)
    problem = replace(problem, axisymmetric=True, exact=exact)
    if not (has_third_component or any(each.swirls for each in problem.boundaries)):
        return problem
    return replace(
        problem,
        swirls=True,
        boundaries=tuple(map(_with_swirl, problem.boundaries)),
        initial_velocity=_padded(problem.initial_velocity),
        body_force=_padded(problem.body_force),
        exact=exact and replace(exact, velocity=_padded(exact.velocity)),
    )


def _with_swirl(condition: Condition) -> Condition:
    keys = (key for key, declared in keys_of(condition.type).items() if declared.value is Value.VECTOR_FIELD)
    return replace(condition, **{key: _padded(getattr(condition, key)) for key in keys})


@overload
def _padded(vector: Vector) -> Vector: ...
@overload
def _padded(vector: None) -> None: ...
def _padded(vector: Vector | None) -> Vector | None:
    return vector and (*vector, sp.S.Zero)[:3]
