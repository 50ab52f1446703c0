"""Newton's and Picard's methods within a time step."""

import numpy as np
import pytest
from boundaries.cases import flow_of
from nonlinear.flows import BINGHAM, PLUG_ERROR, cavity, developed_speed, last_step
from nonlinear.flows import channel as periodic_channel

import rheodg
from rheodg.runtime.discretization.bdf import Step

SCHEMES = "splitting", "coupled"
FLUIDS = {
    "carreau": {"law": "carreau", "nu_0": 2, "nu_inf": 0.1, "lambda": 0.3, "n": 0.4},
    "bingham": BINGHAM | {"regularization": 0.1, "yield_stress": 20},
    "expression": {
        "law": "expression",
        "nu": "(1.5 + x) * max(0.2, abs(tanh(shear_rate/30) - 1.5)^0.7) + floor(shear_rate/40)/10",
    },
}


@pytest.mark.parametrize("fluid", FLUIDS)
def test_the_linearization_is_the_derivative_of_the_residual(fluid):
    """Viscosity and convection together, with every kind of boundary."""
    changes = {"mesh.refine": 1, "boundary.xmin": {"type": "symmetry"}, "boundary.xmax": {"type": "outflow"}}
    scheme = flow_of(cavity(FLUIDS[fluid], changes | {"boundary.ymax.velocity": ["y", "x - 0.4"]})).schemes[0]
    grid, rng = scheme.grid, np.random.default_rng(0)

    def noise():
        shapes = (grid.shape(space) for space in (scheme.space, scheme.pressure.space))
        return np.concatenate([grid.to_batches(rng.normal(size=(grid.mesh.slots, *s))) for s in shapes])

    def residual(at):
        scheme.unknowns.new[:] = at
        scheme.residual(scheme.unknowns.new, result := np.zeros_like(at))
        return result

    x, direction, product = noise(), noise(), np.zeros_like(scheme.unknowns.new)
    scheme.begin(Step(0.0, np.ones(1)))
    expected = (residual(x - 1e-7 * direction) - residual(x + 1e-7 * direction)) / 2e-7
    residual(x)
    scheme.linearize(scheme.unknowns.new, 0 * x, cautious=False)
    scheme.linear.apply(direction, product)
    assert abs(product - expected).max() < 1e-7 * abs(expected).max()


def lid_driven(scheme, viscosity, contrast):
    """A section through the paper's cavity, over its first five steps."""
    fluid = {"law": "carreau", "nu_0": 1e-6 + contrast, "nu_inf": 1e-6, "lambda": 10, "n": 0.5}
    lid = "sin(5*pi*t)^2 * (1 - cos(5*pi*x)^4 if abs(x - 0.5) > 0.4 else 1)"
    changes = {"method.scheme": scheme, "method.viscosity": viscosity, "method.convection": "none"}
    changes |= {"boundary.ymax.velocity": [lid, 0], "time.end": 0.05, "time.step": 0.01}
    return rheodg.run(cavity(fluid, changes))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_newton_needs_six_iterations_where_the_paper_diverges(scheme):
    newton, picard = (lid_driven(scheme, viscosity, 1) for viscosity in ("newton", "implicit"))
    assert newton.history["iterations.nonlinear"].max() <= 6
    assert newton.summary["kinetic_energy"] == pytest.approx(picard.summary["kinetic_energy"], rel=1e-4)


@pytest.mark.parametrize(("scheme", "published"), [("splitting", 10.9), ("coupled", 14.7)])
def test_picard_needs_no_more_iterations_than_published(scheme, published):
    assert lid_driven(scheme, "implicit", 0.1).summary["iterations"]["nonlinear"] <= 1.25 * published


def test_newton_takes_long_steps_through_a_yield_stress():
    changes = {"method.scheme": "coupled", "method.viscosity": "newton", "time.order": 1}
    last = last_step(periodic_channel(BINGHAM, changes | {"time.end": 300, "time.step": 100}))
    expected = developed_speed(lambda rate: 0.1 * rate - 0.25 * np.expm1(-1000 * rate), 0.1)
    assert last.velocity_at([0.3, 0.1])[0] == pytest.approx(expected, rel=PLUG_ERROR)


def test_implicit_convection_starts_a_cavity_with_a_long_step():
    changes = {"method.scheme": "coupled", "method.convection": "implicit", "time.end": 2, "time.step": 2}
    result = rheodg.run(cavity({"law": "newtonian", "nu": 2e-3}, changes))
    assert result.summary["iterations"]["nonlinear"] <= 10
