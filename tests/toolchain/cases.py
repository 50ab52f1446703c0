"""One small flow that takes most kinds of kernel: a Carreau fluid past an inlet, two walls and an outlet."""

import tomllib
from functools import cache

import numpy as np
import pytest
from input.cases import CHANNEL

import rheodg

PROBES = {"a": [0.3, 0.1], "b": [1.1, 0.3], "c": [1.9, 0.45]}
SETTINGS = {
    "mesh.box.cells": [14, 6],  # some neighbours are whole batches, others not, and some lanes stay empty
    "fluid": {"law": "carreau", "nu_0": 0.02, "nu_inf": 0.002, "lambda": 1, "n": 0.5},
    "method.degree": 2,
    "time": {"end": 0.6, "step": 0.1},
    "solver": {"rtol": 1e-11},
    "output": {"probes": PROBES, "forces": ["ymin"]},
}


def case(changes=None):
    return rheodg.Case.from_dict(tomllib.loads(CHANNEL), SETTINGS).changed(changes or {})


@cache
def plain_summary(scheme):
    return rheodg.run(case({"method.scheme": scheme})).summary


def assert_same_flow(summary, scheme="splitting"):
    """As with the C kernels for this processor."""

    def values(summary):
        at_probes = [[*probe["velocity"], probe["pressure"]] for probe in summary["probes"].values()]
        return np.array([summary["kinetic_energy"], *summary["forces"]["ymin"], *np.ravel(at_probes)])

    assert summary["status"] == "completed" and summary["kinetic_energy"] > 0.1
    assert values(summary) == pytest.approx(values(plain_summary(scheme)), abs=1e-8)
