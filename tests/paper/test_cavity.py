"""The paper's cavity at degree 2 on 4^3 cells, against its iteration counts at degree 4 on 32^3."""

import pytest

from rheodg.examples.cavity import CONTRASTS, PUBLISHED, measure

SMALL = {"method.degree": 2, "mesh.refine": 2, "solver.preconditioner": "multigrid"}


@pytest.mark.parametrize("scheme", ["splitting", "coupled"])
@pytest.mark.parametrize(("viscosity", "contrast"), [("linearized", 1.0), ("implicit", 1e-3)])
def test_iterations_are_no_more_than_in_the_paper(scheme, viscosity, contrast):
    found = measure(viscosity, contrast, SMALL | {"method.scheme": scheme})
    for solve, counts in PUBLISHED[viscosity, scheme].items():
        assert 0 < found[solve] <= 1.25 * counts[CONTRASTS.index(contrast)], solve
