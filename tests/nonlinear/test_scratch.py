"""Work vectors are lent, so nothing may read one before writing it, or after giving it back."""

from contextlib import contextmanager

import numpy as np
import pytest
from boundaries.cases import WALL, case, inlet, windkessel

import rheodg
from rheodg.runtime.discretization.scratch import Scratch

FLUID = {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.01, "lambda": 1, "n": 0.5}


def test_a_vector_has_one_user_at_a_time_and_its_memory_is_used_again():
    scratch = Scratch()
    with scratch(8) as first, scratch(4) as second:
        assert not np.shares_memory(first, second)
    with scratch(3) as third, scratch(3) as fourth:
        assert len(third) == len(fourth) == 3
        assert np.shares_memory(third, second) and np.shares_memory(fourth, first)


@pytest.mark.parametrize(
    "changes",
    [
        {"time.order": 3},
        {"method.viscosity": "newton", "method.convection": "implicit"},
        {"method.scheme": "coupled", "method.viscosity": "implicit", "method.convection": "explicit"},
        {"time": {"steady": True}},
    ],
)
def test_no_result_depends_on_what_a_vector_held(changes, monkeypatch):
    boundary = {"xmin": inlet(0.1), "xmax": windkessel(1, 1, 1), "default": WALL}
    chosen, lend = case(boundary, {"time.end": 0.4} | changes, fluid=FLUID), Scratch.__call__
    expected = rheodg.run(chosen).summary["kinetic_energy"]

    @contextmanager
    def spoiled(scratch, size):
        with lend(scratch, size) as vector:
            vector[:] = np.nan
            yield vector
            vector[:] = np.nan

    monkeypatch.setattr(Scratch, "__call__", spoiled)
    assert rheodg.run(chosen).summary["kinetic_energy"] == expected > 0
