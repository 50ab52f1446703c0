import math

import pytest
from input.cases import channel, refusal

from rheodg.codegen.language.symbols import SHEAR_RATE

PLATEAUS = {"mu_0": 10, "mu_inf": 2, "lambda": 2}
YIELD = {"yield_stress": 16, "regularization": math.log(2) / 4}  # Y = 1 at a shear rate of 4


def law_of(**fluid):
    return channel({"fluid": fluid}).problem().law


@pytest.mark.parametrize(
    ("law", "keys", "nu"),
    [
        ("newtonian", {"mu": 6}, 3),
        ("newtonian", {"nu": 6}, 6),
        ("carreau", {**PLATEAUS, "n": 0}, 1 + 4 / 65**0.5),
        ("carreau-yasuda", {**PLATEAUS, "n": 0.5, "a": 1}, 1 + 4 / 3),
        ("generalized", {**PLATEAUS, "n": 0.5, "a": 1, "kappa": 8}, 2),
        ("cross", {**PLATEAUS, "m": 2 / 3}, 1.8),
        ("power-law", {"mu_ref": 10, "n": 0, "min_shear_rate": 3}, 1),
        ("power-law", {"nu_ref": 1, "n": 0}, (16 + 1e-6) ** -0.5),
        ("bingham", {"mu": 8, **YIELD}, 5),
        ("herschel-bulkley", {"mu_ref": 10, "n": 0, "min_shear_rate": 3, **YIELD}, 2),
        ("casson", {"mu": 8, **YIELD}, 9),
        ("expression", {"mu": "2 + H*shear_rate"}, 2),
        ("expression", {"nu": "1 + 4*saturation(shear_rate)"}, 2 - math.exp(-4)),
    ],
)
def test_kinematic_viscosity_at_a_shear_rate_of_4_and_a_density_of_2(law, keys, nu):
    expression = law_of(law=law, density=2, **keys).expression
    assert float(expression.subs(SHEAR_RATE, 4)) == pytest.approx(nu, rel=1e-13)


def test_the_numbers_in_a_law_do_not_change_its_formula():
    text = "{} + (1 + ({}*shear_rate)^2)^{}"
    first = law_of(law="expression", mu=text.format(0.1, 3.5, -0.25), density=1000)
    second = law_of(law="expression", mu=text.format(0.0, 1.0, 1.0), density=1)
    assert first.formula == second.formula


def test_a_law_may_branch_on_space_and_time():
    law = law_of(law="expression", nu="2 if x > 1 or t > 0.5 and shear_rate < 2 else 1")
    assert {symbol.name for symbol in law.expression.free_symbols} == {"x", "t", "shear_rate"}


@pytest.mark.parametrize(
    ("fluid", "words"),
    [
        (
            {"law": "power-law", "nu_ref": 1, "n": 0.5, "min_shear_rate": 0},
            ["at rest", "raise min_shear_rate"],
        ),
        (
            {"law": "power-law", "nu_ref": 1, "n": 2, "min_shear_rate": 0},
            ["0 at rest", "raise min_shear_rate"],
        ),
        ({"law": "generalized", **PLATEAUS, "n": 0.5, "a": 1, "kappa": 0}, ["not finite", "raise kappa"]),
        ({"law": "carreau", **PLATEAUS, "mu_0": 1, "n": 2}, ["a shear rate of", "parameters"]),
        ({"nu": "shear_rate^-0.5"}, ["fluid.nu", "not finite at rest", "sqrt(shear_rate^2 + 1e-6)"]),
        ({"nu": "(1 - exp(-shear_rate))/shear_rate"}, ["not finite at rest"]),
        ({"nu": "-1"}, ["-1 at rest", "max("]),
        ({"nu": "2 - shear_rate"}, ["at a shear rate of 3.16", "max("]),
        ({"nu": "1.5 - x"}, ["at the point (1.5"]),
        ({"nu": "1/y"}, ["not finite", "on the boundary too"]),
        ({"nu": "0.6 - t"}, ["at t = 0.625"]),
        ({"mu": "1) + (2"}, ["not an expression"]),
        ({"nu": 1, "mu": 1}, ["fluid.mu", "keep either"]),
        ({"law": "newtonian", "mu": 1, "density": None}, ["fluid.mu", "give density"]),
        ({"law": "newtonian", "nu": -1}, ["fluid.nu", "above 0"]),
        ({"law": "cross", **PLATEAUS}, ["fluid.m: is missing"]),
        ({"law": "newtonian", "nu": 1, "n": 1}, ["fluid.n", "no such key"]),
    ],
)
def test_a_bad_law_is_refused_with_the_mend(fluid, words):
    message = refusal(lambda: law_of(**{"law": "expression", "density": 1, **fluid}))
    assert all(word in message for word in words), message


def test_a_law_is_checked_where_the_map_takes_the_mesh():
    case = channel({"fluid": {"law": "expression", "nu": "x - 1"}})
    assert case.changed({"mesh.map": ["x + 2", "y"]}).problem().map
    assert "at the point" in refusal(case.problem)
