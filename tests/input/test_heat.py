"""The keys of heat and scalars, and what is wrong with them."""

import math
import re
import tomllib

import pytest
from heated import case, channel, couette
from input.cases import FIXTURES, refusal

import rheodg
from rheodg.case.carried import Exchanging, Heat, Scalar
from rheodg.case.fluid import shift_keys
from rheodg.codegen.forms.laws.shifts import SHIFTS

ARRHENIUS = {"type": "arrhenius", "activation_energy": 5e4, "reference_temperature": 473}
WLF = {"type": "wlf", "c1": 8.86, "c2": 101.6, "reference_temperature": 420}
CROSS_WLF = {"law": "cross-wlf", "n": 0.3, "tau_star": 2e4, "D1": 5e12, "D2": 263, "A1": 26, "A2": 51.6}
CROSS_WLF["density"] = 750
BUOYANCY = {"heat.expansion": 1e-3, "heat.reference_temperature": 473, "heat.gravity": [0, -9.81]}
ALL_AT = ("heat.initial_temperature", "boundary.ymin.temperature", "boundary.ymax.temperature")


def melt(changes):
    return case(couette(1), changes).problem()


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"fluid": {"law": "newtonian", "nu": 1}}, "fluid.density", "is missing"),
        ({"fluid": CROSS_WLF | {"density": None}}, "fluid.density", "is missing"),
        (
            {"fluid.shift": ARRHENIUS | {"reference_temperature": 200}},
            "fluid.shift.reference_temperature",
            "473.15",
        ),
        ({"fluid.shift": ARRHENIUS, "heat.initial_temperature": 190}, "heat.initial_temperature", "Celsius"),
        ({"fluid.shift": ARRHENIUS, "boundary.ymin.temperature": 25}, "boundary.ymin.temperature", "298.15"),
        ({"fluid.shift": ARRHENIUS, ALL_AT[0]: "20 + 1e3*y"}, ALL_AT[0], "Celsius"),
        ({"fluid.shift": ARRHENIUS, **dict.fromkeys(ALL_AT, 240)}, ALL_AT[0], "Celsius"),
        ({"fluid": CROSS_WLF, **dict.fromkeys(ALL_AT, 230)}, ALL_AT[0], "Celsius"),
        ({"fluid": CROSS_WLF, **dict.fromkeys(ALL_AT, 280)}, ALL_AT[0], "Celsius"),
        ({"fluid": CROSS_WLF | {"D2": 100}}, "fluid.D2", "Celsius"),
        (dict.fromkeys(ALL_AT, 200), ALL_AT[0], "one seems in Celsius"),
        ({"fluid.shift": WLF, ALL_AT[1]: 300}, ALL_AT[1], "the WLF shift ends"),
        ({"fluid.shift": {"type": "arrhenius", "b": 1}}, "fluid.shift.b", "no such key"),
        ({"fluid.shift": {"type": "wlf", "c1": 1}}, "fluid.shift.c2", "is missing"),
        ({"heat": None}, "boundary.ymin.temperature", r"needs a \[heat\]"),
        ({"heat": None, ALL_AT[1]: None, ALL_AT[2]: None}, "fluid.shift", r"add \[heat\]"),
        ({"heat.gravity": [0, -9.81]}, "heat.expansion", "is missing"),
        ({**BUOYANCY, "heat.gravity": [0, 0, -9.81]}, "heat.gravity", "3 components"),
        ({**BUOYANCY, "mesh.axisymmetric": True}, "heat.gravity", "along the axis"),
        ({"heat.source": "t"}, "heat.source", "varies in time"),
        (
            {"scalar.initial_dye": {}, "boundary.ymin.scalars.initial_dye": "t"},
            "boundary.ymin.scalars.initial_dye",
            "varies in time",
        ),
        ({"heat.source": "z"}, "heat.source", "depends on z"),
        (
            {"boundary.ymin": {"type": "wall", "temperature": 1, "heat_flux": 1}},
            "boundary.ymin.heat_flux",
            "beside",
        ),
        ({"boundary.ymin.heat_transfer_coefficient": 5}, "boundary.ymin.ambient_temperature", "is missing"),
        ({"scalar.dye": {}, "boundary.ymin.scalars.dy": 1}, "boundary.ymin.scalars.dy", "did you mean 'dye'"),
        ({"scalar.dye.diffusivity": -1}, "scalar.dye.diffusivity", "at least 0"),
        ({"scalar.dye.source": "dy"}, "scalar.dye.source", "did you mean 'dye'"),
        ({"scalar.dye.range": [1, 0]}, "scalar.dye.range", "must rise"),
        ({"scalar": {"diffusivity": 1}}, "scalar", "needs a name"),
        ({"scalar.pressure": {}}, "scalar.pressure", "another field"),
        ({'scalar."a b"': {}}, "scalar.a b", "letters, digits"),
        ({"constants.temperature": 1}, "constants.temperature", "rename the constant"),
        ({"flow.body_force": ["temperature", 0]}, "flow.body_force.0", "only a law or a source"),
        ({"exact": {"velocity": [0, 0], "pressure": 0}}, "exact", "give flow.body_force"),
        (
            {
                "fluid": {"law": "expression", "nu": "1 - phi", "density": 1},
                "scalar.phi": {},
                "boundary.ymax.scalars.phi": 2,
            },
            "fluid.nu",
            "with the values of boundary.ymax",
        ),
    ],
)
def test_bad_input_names_its_key_and_its_cause(changes, key, cause):
    message = refusal(melt, changes)
    assert message.startswith(f"case: {key}: ") and re.search(cause, message)


def test_temperatures_that_are_right_pass():
    melt({"fluid.shift.reference_temperature": 200, **dict.fromkeys(ALL_AT, 200)})  # only differences count
    melt({"fluid": CROSS_WLF, ALL_AT[1]: 300})  # a cold mould
    nitrogen = {"type": "arrhenius", "activation_energy": 2e3, "reference_temperature": 77}
    melt({"fluid.shift": nitrogen, **dict.fromkeys(ALL_AT, 77)})


def test_without_heat_its_name_is_free_for_a_constant():
    changes = {"constants.temperature": 2, "fluid": {"law": "expression", "nu": "1 / temperature"}}
    assert case(channel([1, 1]), changes).problem().law.expression == 0.5


def test_a_saved_case_says_the_same():
    changes = {
        **BUOYANCY,
        "fluid": CROSS_WLF | {"shift": WLF},
        "scalar.φ": {"source": "-φ * temperature", "range": [0, 1]},
    }
    changes |= {"boundary.ymin.scalars.φ": 1, "boundary.ymax.heat_flux": "1e3 * x"}
    given = case(couette(1), changes)
    first, again = given.problem(), rheodg.Case.from_dict(tomllib.loads(given.to_toml())).problem()
    for key in ("law", "scalars", "buoyancy", "boundaries"):
        assert getattr(first, key) == getattr(again, key)


TABLES = {"heat": Heat, "scalar.a": Scalar, "boundary.ymin": Exchanging}


@pytest.mark.parametrize(
    ("table", "key"), [(name, key) for name in TABLES for key in TABLES[name].known_keys()]
)
def test_a_value_of_the_wrong_type_is_refused_by_its_key(table, key):
    assert refusal(melt, {f"{table}.{key}": math.nan}).startswith(f"case: {table}.{key}")


def test_the_manual_knows_every_key():
    manual = (FIXTURES.parents[1] / "docs" / "case-file.md").read_text()
    keys = {
        *Heat.known_keys(),
        *Scalar.known_keys(),
        *SHIFTS,
        *(key for kind in SHIFTS for key in shift_keys(kind)),
    }
    assert keys <= set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
