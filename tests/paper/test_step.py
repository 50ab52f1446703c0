"""Blood over the paper's backward-facing step, on 25 or 200 cells."""

import pytest

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.examples.step import PUBLISHED

CASE = rheodg.Case.load(bundled_examples()["step"])
PEAK, EXPANSION = 0.662, 1.9423
VOLUME = 10 + 20 * EXPANSION
# Mean kinetic energies: no flow of this rate has less than a plug, and the inflow's jet can only spread.
PLUG = (2 / 3 * PEAK) ** 2 / 2 * (10 + 20 / EXPANSION) / VOLUME
JET = 8 / 15 * PEAK**2 / 2 * 30 / VOLUME


@pytest.mark.parametrize("variant", PUBLISHED, ids="-".join)
def test_each_variant_finishes_at_its_best_courant_number(variant):
    changes = dict(zip(("method.scheme", "method.convection", "method.viscosity"), variant))
    courant = PUBLISHED[variant][0][0]
    refine = 1 if courant > 2 else 0  # on 25 cells, such steps are too long to follow the rising inflow
    summary = rheodg.run(CASE.changed(changes | {"time.courant": courant, "mesh.refine": refine})).summary
    assert summary["time"] == 0.3
    assert PLUG < summary["kinetic_energy"] < JET


def test_skew_symmetric_convection_takes_steps_at_courant_number_15():
    changes = {"mesh.refine": 2, "method.skew_symmetric": True}
    long, short = (rheodg.run(CASE.changed(changes | {"time.courant": courant})) for courant in (15, 2))
    assert long.history["courant"].max() > 12
    assert long.summary["kinetic_energy"] == pytest.approx(short.summary["kinetic_energy"], rel=0.05)
